//! The states of a model: along a valid order, and where a violation's culprit took effect.

use std::cell::RefCell;
use std::io::Cursor;

use indexmap::IndexSet;
use rustc_hash::{FxHashMap, FxHashSet};
use serde::Serialize;
use serde_json::Value;

use super::interpret::Op;
use super::rules::{Compiled, Own, Rules};
use super::search::{Entry, Found, Search};
use super::{Alternatives, Checked};
use crate::budget::Budget;
use crate::{Limits, Result, Specification};

/// How much of a state's JSON is kept along an order.
const STATE_BYTES: usize = 200;
/// The most states that are given for a culprit.
const STATES: usize = 64;
/// Before a culprit with more operations than this, not every order is tried.
const EXHAUSTIVE_OPERATIONS: usize = 2000;
/// Otherwise this many of those that returned before it began are still reordered.
const REORDERED: usize = 8;
/// What a search for the culprit's states may take, in steps times operations open at once.
const WORK: u64 = 400_000;

/// For each of a history's `count` operations that is in an order, the state after it.
pub fn along_orders<S: Specification>(
    specification: &mut S,
    parts: &[Vec<Op>],
    checked: &Checked,
    count: usize,
) -> Result<Vec<Option<String>>> {
    let by_id: FxHashMap<_, _> = parts.iter().flatten().map(|op| (op.id, op)).collect();
    let mut states = vec![None; count];
    for order in checked.orders.iter().chain(checked.violation.iter().map(|one| &one.longest)) {
        let mut state = specification.initial();
        for op in order.iter().filter_map(|id| by_id.get(id)) {
            change(specification, &mut state, op)?;
            states[op.id] = Some(beginning(&state));
        }
    }
    Ok(states)
}

fn change<S: Specification>(specification: &mut S, state: &mut S::State, op: &Op) -> Result<()> {
    let call = op.call();
    if !specification.is_read(&call) {
        specification.apply(state, op.recorded.process, &call)?;
    }
    Ok(())
}

/// The start of a state's JSON. Writing stops there, since a state may be large.
fn beginning(state: &impl Serialize) -> String {
    let mut buffer = Cursor::new([0; STATE_BYTES]);
    let whole = serde_json::to_writer(&mut buffer, state).is_ok();
    let text = String::from_utf8_lossy(&buffer.get_ref()[..buffer.position() as usize]);
    format!("{text}{}", if whole { "" } else { "…" })
}

/// The states in which a violation's culprit can have taken effect, and its result in each.
pub fn alternatives<S: Specification>(
    specification: &mut S,
    parts: &[Vec<Op>],
    checked: &Checked,
) -> Result<Option<Alternatives>> {
    let Some(violation) = &checked.violation else { return Ok(None) };
    let find = |id| parts.iter().find_map(|part| Some((part, place_of(part, id)?)));
    let Some((part, culprit)) = find(violation.culprit) else { return Ok(None) };
    let longest = violation.longest.iter().filter_map(|&id| place_of(part, id));
    let (culprit, longest): (_, Vec<_>) = (&part[culprit], longest.map(|at| &part[at]).collect());

    // Two starts of the longest order: up to a little before the culprit began, and all of it.
    let overlaps = |op: &&Op| op.end.is_some_and(|end| end >= culprit.start);
    let early =
        longest.iter().position(overlaps).unwrap_or(longest.len()).saturating_sub(REORDERED);
    let mut starts = Vec::new();
    let mut state = specification.initial();
    for (from, to) in [(0, early), (early, longest.len())] {
        longest[from..to].iter().try_for_each(|op| change(specification, &mut state, op))?;
        starts.push((to, state.clone()));
    }

    let compiled = Own::compile(specification, part);
    let prefix = compiled.until(part, culprit);
    let probe = Probe { own: &compiled.rules, found: RefCell::default() };
    let complete = prefix.len() <= EXHAUSTIVE_OPERATIONS
        && probe.search(&compiled, &prefix, culprit, compiled.rules.initial());
    for (length, state) in starts.into_iter().rev().filter(|_| !complete) {
        let fixed: FxHashSet<_> = longest[..length].iter().map(|op| op.place).collect();
        let rest: Vec<_> = prefix.iter().filter(|op| !fixed.contains(&op.place)).copied().collect();
        probe.search(&compiled, &rest, culprit, compiled.rules.number(state));
    }

    let (found, call) = (probe.found.take(), compiled.action(culprit).map_or(0, |action| action.0));
    let outcomes =
        found.iter().take(STATES).filter_map(|&state| compiled.rules.outcome(state, call));
    let (states, results): (Vec<_>, Vec<_>) = outcomes.unzip();
    let complete = complete && states.len() == found.len();
    let alternatives = Alternatives { states: tidy(states), results: tidy(results), complete };
    compiled
        .rules
        .failure()
        .map_or(Ok(Some(alternatives).filter(|one| !one.states.is_empty())), Err)
}

fn place_of(part: &[Op], id: usize) -> Option<usize> {
    part.binary_search_by_key(&id, |op| op.id).ok()
}

fn tidy(mut values: Vec<Value>) -> Vec<Value> {
    values.sort_by_cached_key(|value| (value.as_i64(), value.to_string()));
    values.dedup();
    values
}

/// A model in which the culprit may have any result, and the state that it met is carried along.
///
/// A last observer notes that state and never fits, so the search goes through every order.
struct Probe<'a, R: Rules> {
    own: &'a R,
    found: RefCell<IndexSet<R::State>>,
}

#[derive(PartialEq, Eq, Hash)]
enum Role<A> {
    Other(A),
    Culprit(A),
    Last,
}

impl<'a, 'b, S: Specification> Probe<'a, Own<'b, S>> {
    /// Searches the orders of `ops` from a state, and says whether it got through all.
    fn search(
        &self,
        compiled: &Compiled<Own<'b, S>>,
        ops: &[Op],
        culprit: &Op,
        from: usize,
    ) -> bool {
        let entries = compiled.entries(ops);
        let role = |entry: &Entry<(usize, Option<&'b Value>)>| match entry.place == culprit.place {
            true => Role::Culprit((entry.action.0, None)),
            false => Role::Other(*entry.action),
        };
        let roles: Vec<_> = entries.iter().map(role).collect();
        let cast =
            entries.iter().zip(&roles).map(|(&Entry { place, start, end, after, .. }, action)| {
                Entry { place, action, start, end, after }
            });
        let start = culprit.recorded.end.saturating_add(1);
        let last =
            Entry { place: usize::MAX, action: &Role::Last, start, end: Some(start), after: None };
        let entries: Vec<_> = cast.chain([last]).collect();

        let open = ops.iter().filter(|op| op.end.is_none_or(|end| end >= culprit.start)).count();
        let effort = WORK / (open as u64 + 8);
        let found = Search::new(self, &entries, (from, None))
            .run(effort, &mut Budget::new(Limits::default()));
        matches!(found, Ok(Found::Impasse(_)))
    }
}

impl<R: Rules<State: Copy>> Rules for Probe<'_, R> {
    /// The state, and the one that the culprit met.
    type State = (R::State, Option<R::State>);
    type Action = Role<R::Action>;

    fn initial(&self) -> Self::State {
        (self.own.initial(), None)
    }

    fn step(&self, &(state, met): &Self::State, role: &Self::Action) -> Option<Self::State> {
        let (action, met) = match role {
            Role::Other(action) => (action, met),
            Role::Culprit(action) => (action, Some(state)),
            Role::Last => {
                self.found.borrow_mut().extend(met);
                return None;
            }
        };
        if met.is_some_and(|met| self.found.borrow().contains(&met)) {
            return None;
        }
        Some((self.own.step(&state, action)?, met))
    }

    fn observes(&self, role: &Self::Action) -> bool {
        match role {
            Role::Other(action) => self.own.observes(action),
            Role::Culprit(_) => false,
            Role::Last => true,
        }
    }
}
