//! Invocations and completions, paired into operations.

use std::borrow::Cow;
use std::fmt;

use indexmap::IndexSet;
use rustc_hash::FxHashMap;
use serde_json::Value;

use super::{Call, Cost, Ending, Fault, History, Operation, is_transaction};
use crate::text::excerpt;
use crate::{Error, Result};

/// Whose event it is.
pub(super) enum Process<'a> {
    Number(u32),
    Name(Cow<'a, str>),
}

/// One event of any format.
#[derive(Default)]
pub(super) struct Event<'a> {
    /// `invoke`, `ok`, `fail` or `info`.
    pub kind: &'a str,
    pub process: Process<'a>,
    pub f: Option<&'a str>,
    pub key: Value,
    pub value: Value,
    pub time: Option<u64>,
    /// The number that Jepsen gave it.
    pub index: Option<u64>,
    pub cost: Option<Cost>,
}

/// Builds a history from its events.
#[derive(Default)]
pub(super) struct Pairing {
    pub history: History,
    /// Each process's open operation.
    open: FxHashMap<u32, usize>,
    /// Until the highest numbered process is known, these count down from `u32::MAX`.
    names: IndexSet<String>,
    events: u64,
    /// The time of the last event that had one.
    now: Option<u64>,
    last_index: Option<u64>,
    /// The first line whose index is below that of the event before it.
    disorder: Option<usize>,
}

impl<'a> Process<'a> {
    /// Higher numbers are treated as names, which leaves room to number the names.
    const HIGHEST: u32 = u32::MAX / 2;

    pub(super) fn from_word(word: &'a str) -> Self {
        let word = word.trim_start_matches(':').trim_matches('"');
        let number = word.parse().ok().filter(|&number| number <= Self::HIGHEST);
        number.map_or(Self::Name(word.into()), Self::Number)
    }

    pub(super) fn from_json(value: &'a Value) -> Option<Self> {
        let number = value.as_u64().filter(|&number| number <= Self::HIGHEST.into());
        match (value, number) {
            (Value::Null, _) => None,
            (Value::String(word), _) => Some(Self::from_word(word)),
            (_, Some(number)) => Some(Self::Number(number as u32)),
            (other, None) => Some(Self::Name(other.to_string().into())),
        }
    }

    pub(super) fn is_nemesis(&self) -> bool {
        matches!(self, Self::Name(name) if name == "nemesis")
    }
}

impl Default for Process<'_> {
    fn default() -> Self {
        Self::Number(0)
    }
}

impl fmt::Display for Process<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => write!(f, "process {number}"),
            Self::Name(name) => write!(f, "process {}", excerpt(name, 40)),
        }
    }
}

/// Whether a change was invoked with nil, or with `[KEY nil]`, and its timeout says what it sent.
fn completes_argument(call: &Call, reported: &Value) -> bool {
    let fills_in = match (call.value.as_array().map(Vec::as_slice), reported.as_array()) {
        (Some([key, Value::Null]), Some(pair)) => pair.len() == 2 && pair[0] == *key,
        // Early versions of Jepsen put the cause of a timeout in its value.
        _ => call.value.is_null() && *reported != "timed-out",
    };
    fills_in && matches!(call.f.as_str(), "write" | "put" | "add")
}

impl Pairing {
    pub(super) fn add(&mut self, line: usize, event: Event) -> Result<()> {
        if event.index.is_some() && event.index < self.last_index {
            self.disorder.get_or_insert(line);
        }
        self.last_index = event.index;

        // Jepsen's other sources of faults are named, and never invoke anything.
        let is_fault = matches!(&event.process, Process::Name(name)
            if event.kind == "info" && !self.names.contains(&**name));
        if is_fault || event.process.is_nemesis() {
            self.events += 1;
            self.add_fault(excerpt(event.f.unwrap_or("nemesis"), 80), event.time);
            return Ok(());
        }
        self.pair(line, event).map_err(|cause| Error::at_line(line, cause))
    }

    fn pair(&mut self, line: usize, event: Event) -> Result<(), String> {
        let Event { kind, process, f, key, value, time, cost, .. } = event;
        if self.history.operations.is_empty() {
            self.history.timed = time.is_some();
        } else if self.history.timed != time.is_some() {
            return Err("either every event has a `time`, or none has".into());
        }
        self.events += 1;
        self.now = time;
        let number = match &process {
            Process::Number(number) => *number,
            Process::Name(name) => u32::MAX - self.names.insert_full(name.to_string()).0 as u32,
        };
        let time = time.unwrap_or(self.events);
        let operations = &mut self.history.operations;
        let key = (!key.is_null()).then(|| Box::new(key));

        let (ending, reported) = match kind {
            "ok" => (Ending::Ok(value), Value::Null),
            "fail" => (Ending::Failed, Value::Null),
            "info" => (Ending::Unknown, value),
            "invoke" => {
                if let Some(earlier) = self.open.insert(number, operations.len()) {
                    let earlier = operations[earlier].line;
                    return Err(format!(
                        "{process} invokes again, with its operation of line {earlier} still open"
                    ));
                }
                // Elle's histories often leave `f` out.
                let f = f.or_else(|| is_transaction(&value).then_some("txn"));
                let call = Call::new(f.ok_or("an invocation needs an `f`")?, value);
                let operation = Operation::new(number, call, Ending::Unknown, time, time);
                operations.push(Operation { key, line, ..operation });
                return Ok(());
            }
            other => {
                let other = excerpt(other, 40);
                return Err(format!("the type {other:?} is not invoke, ok, fail or info"));
            }
        };
        let open = self.open.remove(&number).map(|index| &mut operations[index]);
        let open = open.ok_or_else(|| format!("{process} completes, but has invoked nothing"))?;
        let line = open.line;
        if let Some(f) = f.filter(|&f| f != open.call.f) {
            let f = excerpt(f, 40);
            let invoked = excerpt(&open.call.f, 40);
            return Err(format!(
                "{process} completes `{f}`, but invoked `{invoked}` on line {line}"
            ));
        }
        if key.is_some() && open.key.is_some() && key != open.key {
            return Err(format!(
                "this completion has another key than its invocation on line {line}"
            ));
        }
        if time < open.start {
            return Err(format!("this completion is earlier than its invocation on line {line}"));
        }
        if completes_argument(&open.call, &reported) {
            open.call.value = reported;
        }
        open.key = open.key.take().or(key);
        open.ending = ending;
        open.end = time;
        open.cost = cost.map(Box::new);
        Ok(())
    }

    /// Notes a fault. Without a time, it has that of the last event.
    pub(super) fn add_fault(&mut self, what: String, time: Option<u64>) {
        let counts_events = !self.history.timed && !self.history.operations.is_empty();
        let time = time.filter(|_| !counts_events).or(self.now).unwrap_or(self.events);
        self.history.faults.push(Fault::new(None, what, time, None));
    }

    pub(super) fn finish(self) -> History {
        let Self { mut history, open, names, disorder, .. } = self;
        let last = history.operations.iter().map(|operation| operation.end).max();
        for &index in open.values() {
            history.operations[index].end = last.unwrap_or_default();
        }
        let numbers = history.operations.iter().map(|operation| operation.process);
        let highest = numbers.filter(|&number| number <= Process::HIGHEST).max();
        let first = highest.map_or(0, |highest| highest + 1);
        for operation in history.operations.iter_mut().filter(|one| one.process > Process::HIGHEST)
        {
            operation.process = first + (u32::MAX - operation.process);
        }
        history.names = (first..).zip(names).collect();
        if let Some(line) = disorder.filter(|_| !history.timed) {
            history.warnings.push(format!(
                "line {line} has a lower index than the event before it; the order of the lines was taken for the order in time"
            ));
        }
        history
    }
}
