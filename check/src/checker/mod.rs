//! Splits a history into independent parts, and searches each with its model.

mod explain;
mod kv;
mod model;
mod objects;
mod own;
mod registers;
mod search;
mod values;

use std::fmt::{Display, Write};

use serde_json::Value;
use slmem_objects::catalog::Kind;
use slmem_objects::types::{Clock, Counter, Map, Max, Set};

use crate::budget::{Budget, Spent};
use crate::history::{History, Operation};
use crate::text::excerpt;
use crate::{Error, Limits, Result, Specification, Verdict};
use kv::Kv;
pub use model::Model;
use objects::{Aba, Entries, Simple};
use own::Own;
use registers::{MultiRegister, Register};
use search::{Entry, Found, Rules, search};

/// How to check. Start from `Options::default()`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The model, if not the one that the history names or gives away.
    pub model: Option<Model>,
    /// What a register, a key, a counter or a max-register starts as.
    pub initial: Option<Value>,
    /// When to give up.
    pub limits: Limits,
}

/// What the checker found. Operations go by their index in the history.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Checked {
    /// The verdict.
    pub verdict: Verdict,
    /// The model that was used.
    pub model: Model,
    /// A valid order for each independent part of the history that has one.
    pub orders: Vec<Vec<usize>>,
    /// Why it is not linearizable, if it is not.
    pub violation: Option<Violation>,
    /// The limit that was reached, if the verdict is unknown.
    pub limit: Option<String>,
}

/// Operations that cannot be ordered.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Violation {
    /// The first operation whose return no order can get past.
    pub culprit: usize,
    /// The observers that contradict it, and the changes around them.
    pub involved: Vec<usize>,
    /// A valid order that gets as far as any.
    pub longest: Vec<usize>,
}

/// Each operation's action, or `None` if it can be left out.
type Actions<R> = Vec<Option<<R as Rules>::Action>>;

/// Each part is first given this many steps an operation, so that a hard part
/// cannot hide a plain violation in another.
const FIRST_EFFORT: u64 = 256;

/// Checks a history. An operation that its model does not have is an error.
pub fn check(history: &History, options: &Options) -> Result<Checked> {
    let model = options.model.map_or_else(|| Model::of(history), Ok)?;
    check_parts(history, model, options, |job, part, effort| job.decide(part, effort))
}

/// Checks a history against a model of one's own.
pub fn check_with(
    history: &History,
    specification: &mut impl Specification,
    options: &Options,
) -> Result<Checked> {
    check_parts(history, Model::Own, options, |job, part, effort| {
        let operations: Vec<_> = part.iter().map(|&id| &history.operations[id]).collect();
        let (rules, actions) = Own::compile(specification, &operations);
        let found = job.run(part, effort, &rules, &actions);
        rules.failure().map_or(Ok(found), Err)
    })
}

fn check_parts(
    history: &History,
    model: Model,
    options: &Options,
    mut decide: impl FnMut(&mut Job, &[usize], u64) -> Result<Result<Part, Spent>>,
) -> Result<Checked> {
    let mut job = Job {
        history,
        model,
        initial: options.initial.as_ref(),
        budget: Budget::new(options.limits),
    };
    let mut checked = Checked {
        verdict: Verdict::Linearizable,
        model,
        orders: Vec::new(),
        violation: None,
        limit: None,
    };
    let mut parts = model.split(history);
    let first_effort = if parts.len() > 1 { FIRST_EFFORT } else { u64::MAX };
    for effort in [first_effort, u64::MAX] {
        for part in std::mem::take(&mut parts) {
            match decide(&mut job, &part, effort.saturating_mul(part.len() as u64))? {
                Ok(Part::Ordered(order)) => checked.orders.push(order),
                Ok(Part::Undecided) => parts.push(part),
                Ok(Part::Violated(violation)) => {
                    return Ok(Checked {
                        verdict: Verdict::NotLinearizable,
                        violation: Some(violation),
                        ..checked
                    });
                }
                Err(Spent(limit)) => {
                    return Ok(Checked {
                        verdict: Verdict::Unknown,
                        limit: Some(limit),
                        ..checked
                    });
                }
            }
        }
    }
    Ok(checked)
}

enum Part {
    Ordered(Vec<usize>),
    Violated(Violation),
    Undecided,
}

struct Job<'a> {
    history: &'a History,
    model: Model,
    initial: Option<&'a Value>,
    budget: Budget,
}

impl Job<'_> {
    fn decide(&mut self, part: &[usize], effort: u64) -> Result<Result<Part, Spent>> {
        let (history, model) = (self.history, self.model);
        let operations = &part.iter().map(|&id| &history.operations[id]).collect::<Vec<_>>();
        let (initial, processes) = (self.initial.unwrap_or(&Value::Null), history.header.processes);
        let unfit = || Error::Input(format!("a {model} cannot start as {}", excerpt(initial, 40)));
        macro_rules! run {
            ($compiled:expr) => {{
                let (rules, actions) = $compiled?;
                Ok(self.run(part, effort, &rules, &actions))
            }};
        }
        match (model, self.initial) {
            (Model::Object(Kind::Register), _) => {
                run!(Register::compile(operations, initial, false))
            }
            (Model::CasRegister, _) => run!(Register::compile(operations, initial, true)),
            (Model::MultiRegister, _) => run!(MultiRegister::compile(operations, initial)),
            (Model::Kv, _) => run!(Kv::compile(operations, initial)),
            (Model::Object(kind @ Kind::Counter), initial) => {
                let count = initial.map_or(Some(0), Value::as_i64).ok_or_else(unfit)?;
                run!(Simple::compile(kind, operations, Counter(count)))
            }
            (Model::Object(kind @ Kind::Max), initial) => {
                let largest = initial.map_or(Some(0), Value::as_u64).ok_or_else(unfit)?;
                run!(Simple::compile(kind, operations, Max(largest)))
            }
            (Model::Own, _) => Err(Error::input("its model is a program's own: give --command")),
            (_, Some(_)) => Err(unfit()),
            (Model::Mutex, _) => run!(Register::compile_mutex(operations)),
            (Model::Object(Kind::Snapshot), _) => run!(Entries::compile(operations, processes)),
            (Model::Object(Kind::Aba), _) => run!(Aba::compile(operations, processes)),
            (Model::Object(kind @ Kind::Set), _) => {
                run!(Simple::<Set>::compile(kind, operations, Set::default()))
            }
            (Model::Object(kind @ Kind::Map), _) => {
                run!(Simple::<Map>::compile(kind, operations, Map::default()))
            }
            (Model::Object(kind @ Kind::Clock), _) => {
                run!(Simple::compile(kind, operations, Clock::default()))
            }
            (Model::Object(kind), _) => Err(Error::Input(format!("there is no model of {kind}"))),
        }
    }

    fn run<R: Rules>(
        &mut self,
        part: &[usize],
        effort: u64,
        rules: &R,
        actions: &[Option<R::Action>],
    ) -> Result<Part, Spent> {
        let entries: Vec<_> = part
            .iter()
            .zip(actions)
            .filter_map(|(&id, action)| {
                let operation = &self.history.operations[id];
                let end = operation.result().map(|_| operation.end);
                Some(Entry { id, action: action.as_ref()?, start: operation.start, end })
            })
            .collect();
        Ok(match search(rules, &entries, effort, &mut self.budget)? {
            Found::Order(order) => Part::Ordered(order),
            Found::Nothing => Part::Undecided,
            Found::Impasse { culprit, longest } => Part::Violated(explain::explain(
                self.history,
                (rules, &entries),
                (culprit, longest),
                &mut self.budget,
            )),
        })
    }
}

impl Violation {
    /// The operations in a table, one a line, with the culprit marked.
    pub fn describe(&self, history: &History) -> String {
        let mut named = [&self.involved[..], &[self.culprit]].concat();
        named.sort_by_key(|&id| history.operations[id].start);
        let origin = history.operations.iter().map(|operation| operation.start).min().unwrap_or(0);
        let mut table = String::new();
        for id in named {
            let operation = &history.operations[id];
            let mark = if id == self.culprit { '✗' } else { ' ' };
            let mut place = String::new();
            if operation.line > 0 {
                place = format!("line {:<6}", operation.line);
            }
            let [start, end] = [operation.start, operation.end];
            let span = match history.timed {
                true => format!(
                    "{:>9.3} to {:>9.3} ms",
                    (start - origin) as f64 / 1e6,
                    (end - origin) as f64 / 1e6
                ),
                false => format!("events {start:>4} to {end:<4}"),
            };
            let _ = writeln!(
                table,
                "  {mark} {place}{span}  process {:<2} {operation}",
                operation.process
            );
        }
        table
    }
}

fn complain(operation: &Operation, cause: impl Display) -> Error {
    Error::at_line(operation.line, excerpt(cause, 300))
}

fn unknown_function(operation: &Operation, known: &str) -> Error {
    let f = excerpt(&operation.call.f, 40);
    complain(operation, format!("this model has no operation {f:?}; it has {known}"))
}
