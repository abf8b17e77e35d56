//! slmem's own format: one JSON object a line.

use std::borrow::Cow;
use std::io::{self, Write};

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::pairing::{Event, Pairing, cut_off, lines};
use super::{Cost, Ending, Fault, Header, History, NESTING};
use crate::{Error, Result};

const VERSION: u32 = 1;

/// A header, an event or a fault. Fields that nobody knows are ignored.
#[derive(Deserialize)]
struct Line<'a> {
    slmem_history: Option<u32>,
    model: Option<String>,
    implementation: Option<String>,
    processes: Option<usize>,

    #[serde(rename = "type", borrow, default)]
    kind: Cow<'a, str>,
    process: Option<u32>,
    #[serde(borrow, default)]
    f: Cow<'a, str>,
    #[serde(default)]
    key: Value,
    #[serde(default)]
    value: Value,
    time: Option<u64>,
    cost: Option<Cost>,

    what: Option<String>,
    until: Option<u64>,
}

pub fn parse(text: &str) -> Result<History> {
    let mut pairing = Pairing::default();
    for line in lines(text) {
        let (number, text, ended) = line?;
        let bad = |cause: &str| Error::at_line(number, cause);
        let line: Line = serde_json::from_str(text).map_err(|cause| match cause.to_string() {
            _ if cause.is_eof() && !ended => cut_off(number),
            _ if cause.is_eof() => bad("it is cut off: each line must hold one whole JSON object"),
            message if message.starts_with("recursion") => {
                bad(&format!("values nest deeper than the limit of {NESTING}"))
            }
            message => bad(&message.replace(" at line 1 ", " at ")),
        })?;
        let Line { model, implementation, processes, process, key, value, time, cost, .. } = line;
        match (line.slmem_history, &*line.kind) {
            (Some(VERSION), _) => {
                pairing
                    .history
                    .header
                    .merge(Header { model, implementation, processes })
                    .map_err(bad)?;
            }
            (Some(other), _) => {
                return Err(bad(&format!(
                    "the history has version {other}, and this slmem reads {VERSION}"
                )));
            }
            (None, "") => return Err(bad("it has neither `type` nor `slmem_history`")),
            (None, "fault") => {
                let what = line.what.ok_or_else(|| bad("a fault needs a `what`"))?;
                match time {
                    Some(time) => pairing.history.faults.push(Fault {
                        process,
                        what,
                        time,
                        until: line.until,
                    }),
                    None => pairing.add_fault(what),
                }
            }
            (None, kind) => {
                let process = process.ok_or_else(|| bad("an event needs a `process`"))?;
                let f = Some(&*line.f).filter(|f| !f.is_empty());
                pairing.add(number, Event { kind, process, f, key, value, time, cost })?;
            }
        }
    }
    Ok(pairing.finish())
}

#[derive(Serialize)]
struct Written<'a> {
    #[serde(rename = "type")]
    kind: &'a str,
    process: u32,
    f: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<&'a Value>,
    #[serde(skip_serializing_if = "Value::is_null")]
    value: &'a Value,
    #[serde(skip_serializing_if = "Option::is_none")]
    time: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cost: Option<&'a Cost>,
}

/// A line that begins with one field and goes on with those of `rest`.
#[derive(Serialize)]
struct Tagged<'a, T> {
    #[serde(skip_serializing_if = "Option::is_none")]
    slmem_history: Option<u32>,
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    kind: Option<&'a str>,
    #[serde(flatten)]
    rest: T,
}

impl History {
    /// Writes the history as JSON Lines, in order of time.
    pub fn write(&self, mut out: impl Write) -> io::Result<()> {
        fn line(out: &mut impl Write, line: impl Serialize) -> io::Result<()> {
            serde_json::to_writer(&mut *out, &line)?;
            out.write_all(b"\n")
        }
        line(&mut out, Tagged { slmem_history: Some(VERSION), kind: None, rest: &self.header })?;

        // Widened intervals of one process may overlap, but its lines must alternate.
        let mut latest = FxHashMap::<u32, u64>::default();
        let mut events = Vec::with_capacity(2 * self.operations.len());
        for operation in &self.operations {
            let latest = latest.entry(operation.process).or_default();
            for (time, ends) in [(operation.start, false), (operation.end, true)] {
                *latest = time.max(*latest);
                events.push((*latest, time, ends, operation));
            }
        }
        events.sort_by_key(|(place, ..)| *place);
        for (_, time, ends, operation) in events {
            let (kind, value) = match &operation.ending {
                _ if !ends => ("invoke", &operation.call.value),
                Ending::Ok(result) => ("ok", result),
                Ending::Failed => ("fail", &Value::Null),
                Ending::Unknown => ("info", &Value::Null),
            };
            let (process, f, time) =
                (operation.process, &operation.call.f, self.timed.then_some(time));
            let key = operation.key.as_deref().filter(|_| !ends);
            let cost = operation.cost.as_deref().filter(|_| ends);
            line(&mut out, Written { kind, process, f, key, value, time, cost })?;
        }
        for rest in &self.faults {
            line(&mut out, Tagged { slmem_history: None, kind: Some("fault"), rest })?;
        }
        Ok(())
    }
}
