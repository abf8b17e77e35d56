//! From the operations that a monitor suspects to the first return that no order gets past, and
//! the few operations that cause it.

use rustc_hash::FxHashSet;

use super::attempt::attempt;
use super::contents::Attempt;
use crate::budget::Budget;
use crate::checker::op::Op;
use crate::checker::rules::{Collection, Compiled, Transfer};
use crate::checker::shrink::shrink;
use crate::checker::violation::Violation;

/// This many times, the history just before a culprit is tried. After that it is bisected.
const DESCENTS: usize = 3;
/// One in so many of all returns count as being just before a culprit.
const NEARBY: usize = 32;
/// The most work to find which suspects are needed, in attempts times operations.
const SHRINKING: usize = 50_000;
/// The most operations that are named beside the culprit.
const NAMED: usize = 40;

/// What can be left out of a history, so that it only gets easier to order.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Part {
    /// All the operations on a value.
    Value(u32),
    /// The peek or the empty result in this place.
    Observer(usize),
}

/// Operations that have no valid order.
struct Conflict<'a> {
    /// Those under suspicion, and the wildcards, in order of place.
    ops: Vec<Op<'a>>,
    /// The place of the first whose return no order gets past.
    culprit: usize,
    /// Whether they have no order even alone. If not, the culprit may be none of them.
    is_sufficient: bool,
}

pub(super) struct Inquiry<'a> {
    pub compiled: &'a Compiled<Collection>,
    /// The whole part.
    pub ops: &'a [Op<'a>],
    pub budget: &'a mut Budget,
}

/// The operations that return, in that order.
fn returns<'a, 'b>(ops: &'b [Op<'a>]) -> Vec<&'b Op<'a>> {
    let mut returns: Vec<_> = ops.iter().filter(|op| op.end.is_some()).collect();
    returns.sort_by_cached_key(|op| op.end);
    returns
}

/// The index of an operation among those that return.
fn turn(returns: &[&Op], own: &Op) -> usize {
    returns.partition_point(|op| (op.end, op.place) < (own.end, own.place))
}

impl<'a> Inquiry<'a> {
    /// The violation in a part in which the monitor found a conflict.
    pub(super) fn explain(&mut self, suspects: &[usize]) -> Violation {
        let ops = self.ops;
        let returns = returns(ops);
        let first = self.narrow(suspects.to_vec(), returns[returns.len() - 1]);
        // An earlier conflict is most likely among the values just before this one, where it is
        // cheap to look. The whole part then seldom has to be tried more than once.
        let turn = turn(&returns, &ops[first.culprit]);
        let recent = &returns[turn.saturating_sub(returns.len() / NEARBY)..=turn];
        let nearby = self.select(ops, recent.iter().flat_map(|op| self.parts(op)));
        let (near, _) = self.descend(first, &nearby, &returns);
        let (conflict, longest) = self.descend(near, ops, &returns);
        let culprit = &ops[conflict.culprit];
        let longest = longest.iter().take_while(|&&place| place != culprit.place);
        Violation {
            culprit: culprit.id,
            involved: self.involved(&conflict.ops, culprit),
            longest: longest.map(|&place| ops[place].id).collect(),
            key: None,
            advice: Vec::new(),
        }
    }

    /// Looks among some operations for an earlier conflict. Gives the earliest, and the longest
    /// order of their places that was found before it. `returns` are those of the whole part.
    fn descend(
        &mut self,
        mut conflict: Conflict<'a>,
        ops: &[Op],
        returns: &[&Op],
    ) -> (Conflict<'a>, Vec<usize>) {
        let whole = self.ops;
        let turn = |one: &Conflict| turn(returns, &whole[one.culprit]);
        let mut longest = Vec::new();
        // No conflict was found at the returns before this one.
        let mut cleared = 0;
        let mut refuted = turn(&conflict);
        for round in 0.. {
            if refuted <= cleared || (round > 0 && self.budget.check().is_err()) {
                break;
            }
            let tried = if round < DESCENTS { refuted - 1 } else { cleared.midpoint(refuted) };
            let prefix = self.compiled.until(ops, returns[tried]);
            let places = |indices: Vec<usize>| indices.iter().map(|&at| prefix[at].place).collect();
            match attempt(self.compiled, &prefix, self.budget) {
                Ok(Attempt::Conflict(suspects)) => {
                    let other = self.narrow(places(suspects), returns[tried]);
                    refuted = tried.min(turn(&other));
                    conflict = std::cmp::min_by_key(conflict, other, |one| {
                        (!one.is_sufficient, turn(one))
                    });
                    continue;
                }
                Ok(Attempt::Order(order)) => longest = places(order),
                Ok(Attempt::Undecided) | Err(_) => {}
            }
            cleared = tried + 1;
        }
        (conflict, longest)
    }

    fn action(&self, op: &Op) -> Transfer {
        self.compiled.action(op).copied().unwrap_or(Transfer::RemoveAny)
    }

    /// Whether some operations have no order as they stood when `last` returned.
    fn refutes(&mut self, ops: &[Op], last: &Op) -> bool {
        let prefix = self.compiled.until(ops, last);
        matches!(attempt(self.compiled, &prefix, self.budget), Ok(Attempt::Conflict(_)))
    }

    /// The parts without which an operation is left out. A wildcard never is.
    fn parts(&self, op: &Op) -> impl Iterator<Item = Part> + use<> {
        let action = self.action(op);
        let value = match action {
            Transfer::Add(value) | Transfer::Remove(value) | Transfer::Peek(value) => Some(value),
            Transfer::Empty | Transfer::RemoveAny => None,
        };
        let observer = self.compiled.observes(op).then_some(Part::Observer(op.place));
        value.map(Part::Value).into_iter().chain(observer)
    }

    fn select(&self, ops: &[Op<'a>], parts: impl Iterator<Item = Part>) -> Vec<Op<'a>> {
        let kept: FxHashSet<_> = parts.collect();
        ops.iter().filter(|op| self.parts(op).all(|part| kept.contains(&part))).copied().collect()
    }

    /// The conflict among the suspects at these places, which was found at the return of `last`.
    fn narrow(&mut self, suspects: Vec<usize>, last: &Op) -> Conflict<'a> {
        let ops =
            self.select(self.ops, suspects.iter().flat_map(|&place| self.parts(&self.ops[place])));
        let returns = returns(&ops);
        let first = returns.partition_point(|op| !self.refutes(&ops, op));
        let culprit = returns.get(first).filter(|op| self.refutes(&ops, op));
        let is_sufficient = culprit.is_some();
        Conflict { culprit: culprit.map_or(last.place, |op| op.place), is_sufficient, ops }
    }

    /// The operations that the culprit conflicts with, by their index in the history.
    fn involved(&mut self, ops: &[Op<'a>], culprit: &Op) -> Vec<usize> {
        let mut seen = FxHashSet::default();
        let own = self.parts(culprit).count();
        let parts = [culprit].into_iter().chain(ops).flat_map(|op| self.parts(op));
        let mut parts: Vec<_> = parts.filter(|&part| seen.insert(part)).collect();
        let mut attempts = SHRINKING / ops.len().max(1);
        // What comes after the culprit may show that no wildcard took a value, which is shorter.
        for last in [Some(culprit), returns(ops).pop()].into_iter().flatten() {
            if attempts == 0 {
                break;
            }
            shrink(&mut parts, own, |rest| {
                attempts = attempts.saturating_sub(1);
                attempts > 0 && self.refutes(&self.select(ops, rest.iter().copied()), last)
            });
        }
        let mut named = self.select(ops, parts.into_iter());
        named.retain(|op| op.place != culprit.place);

        // Wildcards are named if it is for want of them that some value stays.
        let is_wildcard = |op: &Op| self.action(op) == Transfer::RemoveAny;
        let removed: FxHashSet<_> =
            named.iter().chain([culprit]).map(|op| self.action(op)).collect();
        let has_leftovers = named.iter().any(|op| {
            matches!(self.action(op), Transfer::Add(value) if !removed.contains(&Transfer::Remove(value)))
        });
        named.retain(|op| !is_wildcard(op) || (has_leftovers && Some(op.start) <= culprit.end));
        named.sort_by_cached_key(|op| (is_wildcard(op), op.start.abs_diff(culprit.start)));
        named.truncate(NAMED);
        named.sort_by_cached_key(|op| (op.start, op.id));
        named.iter().map(|op| op.id).collect()
    }
}
