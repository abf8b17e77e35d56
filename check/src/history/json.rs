//! Events as JSON objects: one a line as slmem writes them, or in an array as elle-cli
//! takes them.

use std::borrow::Cow;

use serde::Deserialize;
use serde_json::Value;

use super::pairing::{Event, Pairing, Process};
use super::position::{LineCounter, check_length, cut_off, lines, unclosed};
use super::{Cost, Fault, Header, History, NESTING, VERSION};
use crate::{Error, Result};

/// A string that is borrowed from the file unless it has escapes.
#[derive(Deserialize)]
struct Word<'a>(#[serde(borrow)] Cow<'a, str>);

/// A header, an event or a fault. Fields that nobody knows are ignored.
#[derive(Deserialize)]
#[serde(expecting = "a JSON object")]
struct Record<'a> {
    slmem_history: Option<u32>,
    model: Option<String>,
    implementation: Option<String>,
    processes: Option<usize>,

    #[serde(rename = "type", borrow)]
    kind: Option<Word<'a>>,
    #[serde(default)]
    process: Value,
    #[serde(borrow)]
    f: Option<Word<'a>>,
    #[serde(default)]
    key: Value,
    #[serde(default)]
    value: Value,
    time: Option<u64>,
    #[serde(default)]
    index: Value,
    cost: Option<Cost>,

    what: Option<String>,
    until: Option<u64>,
}

pub(super) fn parse(text: &str) -> Result<History> {
    let mut pairing = Pairing::default();
    let (first, rest) = text.trim().split_once('\n').unwrap_or((text.trim(), ""));
    if !first.starts_with('[') && (first.trim_end().ends_with('}') || rest.is_empty()) {
        read_lines(&mut pairing, text)?;
    } else {
        read_stream(&mut pairing, text)?;
    }
    Ok(pairing.finish())
}

fn read_lines(pairing: &mut Pairing, text: &str) -> Result<()> {
    for line in lines(text) {
        let (number, text, ended) = line?;
        let record = serde_json::from_str(text).map_err(|cause| match cause.is_eof() && ended {
            true => {
                Error::at_line(number, "it is cut off: each line must hold one whole JSON object")
            }
            false => locate(number, &cause),
        })?;
        add(pairing, number, record, text)?;
    }
    Ok(())
}

/// Reads objects that are in an array, or spread over several lines.
fn read_stream(pairing: &mut Pairing, text: &str) -> Result<()> {
    let mut rest = text;
    let mut lines = LineCounter::new(text);
    let mut enclosed = false;
    loop {
        rest = rest.trim_start_matches(|c: char| c == ',' || c.is_whitespace());
        let line = lines.line_at(text.len() - rest.len());
        if let Some(after) = rest.strip_prefix(if enclosed { ']' } else { '[' }) {
            rest = after;
            enclosed = !enclosed;
            continue;
        }
        let mut records = serde_json::Deserializer::from_str(rest).into_iter::<Record>();
        let Some(record) = records.next() else {
            return if enclosed { Err(unclosed(line)) } else { Ok(()) };
        };
        let mut record = record.map_err(|cause| locate(line, &cause))?;
        check_length(line, records.byte_offset())?;
        let source;
        (source, rest) = rest.split_at(records.byte_offset());
        // Jepsen numbers its events, and its checkers go by their order and not their times.
        if enclosed && !record.index.is_null() {
            record.time = None;
        }
        add(pairing, line, record, source)?;
    }
}

/// The error for an object that starts on `line`.
fn locate(line: usize, cause: &serde_json::Error) -> Error {
    let message = cause.to_string();
    let line = line + cause.line().saturating_sub(1);
    if cause.is_eof() {
        cut_off(line)
    } else if message.starts_with("recursion") {
        Error::at_line(line, format!("values nest deeper than the limit of {NESTING}"))
    } else {
        Error::at_line(line, message.replace(&format!(" at line {} ", cause.line()), " at "))
    }
}

/// Only a number that is read as a float can have been rounded.
fn has_float(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().any(has_float),
        Value::Object(fields) => fields.values().any(has_float),
        other => other.is_f64(),
    }
}

/// A keyword that was turned into a string may have kept its colon.
fn name<'a>(word: Option<&'a Word>) -> Option<&'a str> {
    word.map(|Word(word)| word.trim_start_matches(':')).filter(|word| !word.is_empty())
}

fn add(pairing: &mut Pairing, line: usize, record: Record, source: &str) -> Result<()> {
    if has_float(&record.value) && pairing.history.warnings.is_empty() {
        let inexact = slmem_objects::json::parse(source).err();
        let warn =
            |cause| format!("values that differ may pass for equal: on line {line}, {cause}");
        pairing.history.warnings.extend(inexact.map(warn));
    }
    let bad = |cause: &str| Error::at_line(line, cause);
    let Record { model, implementation, processes, key, value, time, cost, until, .. } = record;
    let process = Process::from_json(&record.process);
    match (record.slmem_history, name(record.kind.as_ref())) {
        (Some(VERSION), _) => {
            pairing.history.header.merge(Header { model, implementation, processes }).map_err(bad)
        }
        (Some(other), _) => {
            Err(bad(&format!("the history has version {other}, and this slmem reads {VERSION}")))
        }
        (None, None) => Err(bad("it has neither `type` nor `slmem_history`")),
        (None, Some("fault")) => {
            let what = record.what.ok_or_else(|| bad("a fault needs a `what`"))?;
            let process =
                if let Some(Process::Number(number)) = process { Some(number) } else { None };
            match time {
                Some(time) => pairing.history.faults.push(Fault { process, what, time, until }),
                None => pairing.add_fault(what, None),
            }
            Ok(())
        }
        (None, Some(kind)) => {
            let process = process.ok_or_else(|| bad("an event needs a `process`"))?;
            let f = name(record.f.as_ref());
            let index = record.index.as_u64();
            pairing.add(line, Event { kind, process, f, key, value, time, index, cost })
        }
    }
}
