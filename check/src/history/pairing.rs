//! Invocations and completions, paired into operations.

use rustc_hash::FxHashMap;
use serde_json::Value;
use slmem_objects::catalog::Call;

use super::{Cost, Ending, Fault, History, Operation};
use crate::text::excerpt;
use crate::{Error, Result};

/// One line of any format.
#[derive(Default)]
pub struct Event<'a> {
    /// `invoke`, `ok`, `fail` or `info`.
    pub kind: &'a str,
    pub process: u32,
    pub f: Option<&'a str>,
    pub key: Value,
    pub value: Value,
    pub time: Option<u64>,
    pub cost: Option<Cost>,
}

#[derive(Default)]
pub struct Pairing {
    pub history: History,
    /// Each process's open operation.
    open: FxHashMap<u32, usize>,
    events: u64,
}

impl Pairing {
    pub fn add(&mut self, line: usize, event: Event) -> Result<()> {
        self.pair(line, event).map_err(|cause| Error::at_line(line, cause))
    }

    fn pair(&mut self, line: usize, event: Event) -> Result<(), String> {
        let Event { kind, process, f, key, value, time, cost } = event;
        if self.events == 0 {
            self.history.timed = time.is_some();
        } else if self.history.timed != time.is_some() {
            return Err("either every event has a `time`, or none has".into());
        }
        self.events += 1;
        let (time, operations) = (time.unwrap_or(self.events), &mut self.history.operations);

        let ending = match kind {
            "ok" => Ending::Ok(value),
            "fail" => Ending::Failed,
            "info" => Ending::Unknown,
            "invoke" => {
                if let Some(earlier) = self.open.insert(process, operations.len()) {
                    let earlier = operations[earlier].line;
                    return Err(format!(
                        "process {process} invokes again, with its operation of line {earlier} still open"
                    ));
                }
                let call = Call::new(f.ok_or("an invocation needs an `f`")?, value);
                let key = (!key.is_null()).then(|| Box::new(key));
                let operation = Operation::new(process, call, Ending::Unknown, time, time);
                operations.push(Operation { key, line, ..operation });
                return Ok(());
            }
            other => {
                return Err(format!(
                    "the type {:?} is not invoke, ok, fail or info",
                    excerpt(other, 40)
                ));
            }
        };
        let open = self.open.remove(&process).map(|index| &mut operations[index]);
        let open =
            open.ok_or_else(|| format!("process {process} completes, but has invoked nothing"))?;
        if let Some(f) = f.filter(|&f| f != open.call.f) {
            let (f, invoked, line) = (excerpt(f, 40), excerpt(&open.call.f, 40), open.line);
            return Err(format!(
                "process {process} completes `{f}`, but invoked `{invoked}` on line {line}"
            ));
        }
        if time < open.start {
            return Err(format!(
                "this completion is earlier than its invocation on line {}",
                open.line
            ));
        }
        (open.ending, open.end, open.cost) = (ending, time, cost.map(Box::new));
        Ok(())
    }

    /// Notes a fault that has no time but its place among the events.
    pub fn add_fault(&mut self, what: String) {
        self.history.faults.push(Fault { process: None, what, time: self.events, until: None });
    }

    pub fn finish(mut self) -> History {
        let last = self.history.operations.iter().map(|operation| operation.end).max();
        for &index in self.open.values() {
            self.history.operations[index].end = last.unwrap_or_default();
        }
        self.history
    }
}

/// The error for a last line that makes no sense and has no newline.
pub fn cut_off(line: usize) -> Error {
    Error::at_line(
        line,
        "the history is cut off in mid-line, as by a crash; remove this line to check the rest",
    )
}

/// The lines that are not blank, each with its number and whether it is ended.
pub fn lines(text: &str) -> impl Iterator<Item = Result<(usize, &str, bool)>> {
    let numbered = (1..).zip(text.split_inclusive('\n'));
    numbered.filter(|(_, line)| !line.trim().is_empty()).map(|(number, line)| {
        if line.len() > super::LINE_BYTES {
            return Err(Error::at_line(number, "it is over the limit of 16 MiB"));
        }
        Ok((number, line.trim().trim_start_matches('\u{feff}'), line.ends_with('\n')))
    })
}
