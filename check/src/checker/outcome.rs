//! What a check found.

use std::fmt::{self, Write};

use serde::Serialize;
use serde_json::Value;
use slmem_objects::catalog::Kind;

use super::interpret::{Interpretation, Setting};
use super::plain::Plain;
use super::{Model, states};
use crate::history::History;
use crate::text::{counted, excerpt};
use crate::{Limit, Verdict};

/// What the checker found. Operations go by their index in the history.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Checked {
    /// The verdict.
    pub verdict: Verdict,
    /// The model that was used.
    pub model: Model,
    /// How many keys there are, if the values were taken for `[KEY VALUE]` pairs.
    pub keys: Option<usize>,
    /// A valid order for each independent part of the history that has one.
    pub orders: Vec<Vec<usize>>,
    /// Why it is not linearizable, if it is not.
    pub violation: Option<Violation>,
    /// Why the verdict is unknown, if it is, in words.
    pub limit: Option<String>,
    /// The limit that made the verdict unknown. There is none if the history leaves it open.
    pub reached: Option<Limit>,
    /// What the verdict does not cover, such as results that the model has no use for.
    pub warnings: Vec<String>,
    pub(super) setting: Setting,
    /// The states and the alternatives, if the model is the caller's own.
    pub(super) own: Option<(Vec<Option<String>>, Option<Alternatives>)>,
}

/// Operations that cannot be ordered.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Violation {
    /// An operation whose return no order can get past. It is the first such, unless
    /// the history before it is too hard to decide.
    pub culprit: usize,
    /// The observers that contradict it, and the changes around them.
    pub involved: Vec<usize>,
    /// The longest valid order that was found.
    pub longest: Vec<usize>,
    /// The culprit's key, if the history was checked key by key.
    pub key: Option<Value>,
    /// Options under which the history may mean something else.
    pub advice: Vec<String>,
}

/// What the culprit of a violation could have seen instead.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Alternatives {
    /// States that the object can have been in when the culprit took effect.
    pub states: Vec<Value>,
    /// The results that it would have had in those states.
    pub results: Vec<Value>,
    /// Whether there are no others.
    pub complete: bool,
}

impl Checked {
    pub(super) fn new(interpretation: &Interpretation) -> Self {
        Self {
            verdict: Verdict::Linearizable,
            model: interpretation.setting.model,
            keys: interpretation.keys(),
            orders: Vec::new(),
            violation: None,
            limit: None,
            reached: None,
            warnings: interpretation.warnings.clone(),
            setting: interpretation.setting.clone(),
            own: None,
        }
    }

    pub(super) fn stopped_at(self, limit: Limit) -> Self {
        let words = limit.to_string();
        Self { verdict: Verdict::Unknown, limit: Some(words), reached: Some(limit), ..self }
    }

    /// What the operations were taken to be on, such as `a counter`.
    pub fn subject(&self) -> String {
        let object = match self.model {
            Model::Own => "the program's own type".into(),
            Model::Object(Kind::Aba) => "an aba".into(),
            model => format!("a {model}"),
        };
        match self.keys {
            None => object,
            Some(keys) => {
                format!("{object}, keyed by [KEY VALUE] pairs with {}", counted(keys, "key"))
            }
        }
    }

    /// What would have been legal in place of the violation, if there is one in `history`,
    /// which was checked. This takes a short search of its own.
    pub fn alternatives(&self, history: &History) -> Option<Alternatives> {
        if let Some((_, alternatives)) = &self.own {
            return alternatives.clone();
        }
        self.violation.as_ref()?;
        let parts = Interpretation::under(history, &self.setting).ok()?.parts;
        states::alternatives(&mut Plain::new(&self.setting, &parts), &parts, self).ok()?
    }

    /// For each operation of `history` that is in one of the orders found, the model's
    /// state after it, as the start of its JSON.
    pub fn states(&self, history: &History) -> Vec<Option<String>> {
        if let Some((states, _)) = &self.own {
            return states.clone();
        }
        let count = history.operations.len();
        let replayed = Interpretation::under(history, &self.setting).and_then(|interpretation| {
            let parts = interpretation.parts;
            states::along_orders(&mut Plain::new(&self.setting, &parts), &parts, self, count)
        });
        replayed.unwrap_or_else(|_| vec![None; count])
    }
}

impl Violation {
    /// The operations in a table, one a line, with the culprit marked.
    pub fn describe(&self, history: &History) -> String {
        let mut named = [&self.involved[..], &[self.culprit]].concat();
        named.sort_by_key(|&id| history.operations[id].start);
        let origin = history.origin();
        let mut table = String::new();
        for id in named {
            let operation = &history.operations[id];
            let mark = if id == self.culprit { '✗' } else { ' ' };
            let mut place = String::new();
            if operation.line > 0 {
                place = format!("line {:<5} ", operation.line);
            }
            let [start, end] = [operation.start - origin, operation.end - origin];
            let span = match history.timed {
                true => format!("{:>9.3} to {:>9.3} ms", start as f64 / 1e6, end as f64 / 1e6),
                false => format!("events {start:>4} to {end:<4}"),
            };
            let process = history.process_name(operation.process);
            let _ = writeln!(table, "  {mark} {place}{span}  process {process:<2} {operation}");
        }
        table
    }
}

impl fmt::Display for Alternatives {
    /// Such as `The state could only be 2, so it could only return 2.`
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let list = |values: &[Value]| {
            let mut words: Vec<_> = values.iter().take(8).map(|one| excerpt(one, 120)).collect();
            while words.len() > 1 && words.concat().len() > 120 {
                words.pop();
            }
            if values.len() > words.len() {
                words.push(format!("{} more", values.len() - words.len()));
            }
            let last = words.pop().unwrap_or_default();
            if words.is_empty() { last } else { format!("{} or {last}", words.join(", ")) }
        };
        let (states, results) = (list(&self.states), list(&self.results));
        let results = match self.results == self.states && self.states.len() > 1 {
            true => "one of those".into(),
            false => results,
        };
        match self.complete {
            true => {
                write!(f, "The state could only be {states}, so it could only return {results}.")
            }
            false => write!(
                f,
                "The state could be {states}, so it could return {results}. Not every order was tried."
            ),
        }
    }
}
