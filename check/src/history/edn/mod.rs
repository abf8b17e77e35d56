//! Jepsen's EDN: maps, one after another or inside one vector or list.

mod reader;

use serde_json::Value;

use super::History;
use super::pairing::{Event, Pairing, Process};
use super::position::{LineCounter, check_length, cut_off, unclosed};
use crate::{Error, Result};
use reader::{Flaw, Reader};

pub(super) fn parse(text: &str) -> Result<History> {
    let mut pairing = Pairing::default();
    let mut reader = Reader::new(text);
    let mut lines = LineCounter::new(text);
    let mut enclosed = false;
    loop {
        let next = reader.peek(0);
        let start = reader.at;
        let line = lines.line_at(reader.at);
        let locate = |flaw| match flaw {
            Flaw::Unfinished => cut_off(line),
            Flaw::Invalid(cause) => Error::at_line(line, cause),
        };
        match next.map_err(locate)? {
            None if enclosed => return Err(unclosed(line)),
            None => return Ok(pairing.finish()),
            Some(b'[' | b'(') if !enclosed => (enclosed, reader.at) = (true, start + 1),
            Some(b']' | b')') if enclosed => (enclosed, reader.at) = (false, start + 1),
            Some(_) => {
                let event = reader.value(0).map_err(locate)?;
                check_length(line, reader.at - start)?;
                add(&mut pairing, line, event)?;
            }
        }
    }
}

fn add(pairing: &mut Pairing, line: usize, event: Value) -> Result<()> {
    let bad = |cause: &str| Error::at_line(line, cause);
    let Value::Object(mut map) = event else {
        return Err(bad("expected a map such as {:process 0, :type :invoke, …}"));
    };
    let [key, value] = ["key", "value"].map(|name| map.remove(name).unwrap_or_default());
    let word = |name| map.get(name).and_then(Value::as_str);
    let process = map.get("process").and_then(Process::from_json);
    let event = Event {
        kind: word("type").ok_or_else(|| bad("an event needs a :type"))?,
        process: process.ok_or_else(|| bad("an event needs a :process, a number or a name"))?,
        f: word("f"),
        key,
        value,
        index: map.get("index").and_then(Value::as_u64),
        ..Event::default()
    };
    pairing.add(line, event)
}

/// Reads the first value in `text`, if it is whole.
pub(super) fn value(text: &str, line: usize) -> Result<Option<Value>> {
    match Reader::new(text).value(0) {
        Ok(value) => Ok(Some(value)),
        Err(Flaw::Unfinished) => Ok(None),
        Err(Flaw::Invalid(cause)) => Err(Error::at_line(line, cause)),
    }
}
