//! The logs of Violin and LiMo: `# @object atomic-queue`, `[1] call add(5)` and `[1] return`.
//!
//! Violin numbers the operations, and LiMo the threads.

use rustc_hash::FxHashSet;
use serde_json::Value;

use super::History;
use super::lanes::assign_processes;
use super::pairing::{Event, Pairing, Process};
use super::position::{cut_off, is_remark, lines};
use crate::{Error, Result};

/// The object that a line such as `# @object atomic-queue` names.
fn object(line: &str) -> Option<&str> {
    let name = line.trim().strip_prefix('#')?.trim_start().strip_prefix("@object")?.trim();
    Some(name.strip_prefix("atomic-").unwrap_or(name))
}

/// The number in brackets, the word after it, and the rest.
fn split(line: &str) -> Option<(&str, &str, &str)> {
    let (id, rest) = line.strip_prefix('[')?.split_once(']')?;
    let rest = rest.trim_start();
    let (word, rest) = rest.split_once(char::is_whitespace).unwrap_or((rest, ""));
    Some((id.trim(), word, rest.trim_start()))
}

/// Whether a file is in this format, by its opening remarks and its first other line.
pub(super) fn is_its(preamble: &str, first: &str) -> bool {
    let is_event = |(id, word, _): (&str, _, _)| {
        id.parse::<u64>().is_ok() && matches!(word, "call" | "return")
    };
    preamble.lines().any(|line| object(line).is_some()) || split(first).is_some_and(is_event)
}

/// No value, one, or a list of several.
fn values(text: &str) -> Value {
    let value = |word: &str| match word.trim() {
        "" | "nil" => Value::Null,
        // A number that is not an integer stays a word, so that none is rounded.
        word => {
            word.parse().ok().filter(|value: &Value| !value.is_f64()).unwrap_or_else(|| word.into())
        }
    };
    if text.contains(',') { text.split(',').map(value).collect() } else { value(text) }
}

fn event(line: &str) -> Option<Event<'_>> {
    let line = line.split_once(" #").map_or(line, |(event, _)| event.trim_end());
    let (id, word, rest) = split(line).filter(|(id, ..)| !id.is_empty() && *id != "nemesis")?;
    let (kind, f, value) = match word {
        "return" if rest == "empty" => ("ok", None, Value::Null),
        "return" => ("ok", None, values(rest)),
        "call" => {
            let end = rest.find(|c: char| c == '(' || c.is_whitespace()).unwrap_or(rest.len());
            let (f, arguments) = rest.split_at(end);
            let arguments = match arguments.trim_start().strip_prefix('(') {
                Some(enclosed) => enclosed.strip_suffix(')')?,
                None => arguments,
            };
            ("invoke", Some(Some(f).filter(|f| !f.is_empty())?), values(arguments))
        }
        _ => return None,
    };
    Some(Event { kind, process: Process::from_word(id), f, value, ..Event::default() })
}

pub(super) fn parse(text: &str) -> Result<History> {
    let mut pairing = Pairing::default();
    for line in lines(text) {
        let (number, line, ended) = line?;
        if let Some(name) = object(line) {
            if pairing.history.header.model.replace(name.into()).is_some() {
                return Err(Error::at_line(
                    number,
                    "another history begins here; give each its own file",
                ));
            }
        } else if let Some(event) = event(line) {
            pairing.add(number, event)?;
        } else if !is_remark(line) {
            let expected = "expected `[ID] call NAME(VALUE)` or `[ID] return VALUE`";
            let is_cut = !ended && line.starts_with('[');
            return Err(if is_cut { cut_off(number) } else { Error::at_line(number, expected) });
        }
    }
    let mut history = pairing.finish();
    let mut ids = FxHashSet::default();
    if history.operations.iter().all(|operation| ids.insert(operation.process)) {
        assign_processes(&mut history.operations);
        history.names.clear();
    }
    Ok(history)
}
