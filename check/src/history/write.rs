//! Writes a history in slmem's own format.

use std::io::{self, Write};

use rustc_hash::FxHashMap;
use serde::Serialize;
use serde_json::Value;

use super::{Cost, Ending, History, VERSION};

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
        events.sort_by_cached_key(|(place, ..)| *place);
        for (_, time, ends, operation) in events {
            let (kind, value) = match &operation.ending {
                _ if !ends => ("invoke", &operation.call.value),
                Ending::Ok(result) => ("ok", result),
                Ending::Failed => ("fail", &Value::Null),
                Ending::Unknown => ("info", &Value::Null),
            };
            let process = operation.process;
            let f = &operation.call.f;
            let time = self.timed.then_some(time);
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
