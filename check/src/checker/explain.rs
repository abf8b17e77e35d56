//! The few operations that show why there is no order.

use super::monitors::Monitors;
use super::op::Op;
use super::rules::{Compiled, Rules};
use super::search::{Found, Search};
use super::shrink::shrink;
use super::violation::Violation;
use crate::budget::Budget;

/// How many changes are named of those that overlap the observers, and of those before.
const CHANGES: usize = 12;
/// If more changes than this come before the culprit, no observers are looked for.
const PREFIX_LIMIT: usize = 100_000;
/// The steps that a search may take to show that fewer observers still have no order.
const EFFORT: u64 = 200_000;

/// How a violation was shown, and so how a smaller one can be.
pub(super) enum Proof<'a, R: Rules> {
    Search(&'a mut Budget),
    Monitors(&'a Monitors<'a, R>),
    /// The observers in these places are known to be the few that are needed.
    Observers(&'a [usize]),
}

impl<R: Rules> Proof<'_, R> {
    /// How many of the latest observers are considered.
    fn reach(&self) -> usize {
        if let Self::Search(_) = self { 24 } else { 256 }
    }

    fn refutes(&mut self, compiled: &Compiled<R>, ops: &[Op]) -> bool {
        match self {
            Self::Observers(_) => false,
            Self::Monitors(monitors) => monitors.refute(ops),
            Self::Search(budget) => {
                let entries = compiled.entries(ops);
                let mut search = Search::new(&compiled.rules, &entries, compiled.rules.initial());
                matches!(search.run(EFFORT, budget), Ok(Found::Impasse(_)))
            }
        }
    }
}

/// The violation at the operation whose place in `ops` is `culprit`.
pub(super) fn explain<R: Rules>(
    compiled: &Compiled<R>,
    ops: &[Op],
    culprit: usize,
    longest: &[usize],
    proof: Proof<R>,
) -> Violation {
    let culprit = &ops[culprit];
    let mut prefix = compiled.until(ops, culprit);
    prefix.retain(|op| op.place != culprit.place && compiled.action(op).is_some());
    let (observers, changes): (Vec<_>, Vec<_>) =
        prefix.iter().partition(|op| compiled.observes(op));
    let witnesses = witnesses(compiled, culprit, observers, &changes, proof);

    let since = witnesses.iter().map(|op| op.start).fold(culprit.start, u64::min);
    let (earlier, overlapping): (Vec<_>, Vec<_>) =
        changes.iter().partition(|op| op.end.is_some_and(|end| end < since));
    let seen = culprit.result.filter(|seen| !seen.is_null());
    let source = changes.iter().rfind(|op| Some(op.argument) == seen);
    let overlapping = overlapping.into_iter().rev().take(CHANGES);
    let mut involved: Vec<&Op> =
        overlapping.chain(lasting(compiled, earlier)).chain(source).chain(&witnesses).collect();
    involved.sort_by_cached_key(|op| (op.start, op.id));
    involved.dedup_by_key(|op| op.id);
    Violation {
        culprit: culprit.id,
        involved: involved.iter().map(|op| op.id).collect(),
        longest: longest.iter().map(|&place| ops[place].id).collect(),
        key: None,
        advice: Vec::new(),
    }
}

/// The observers without any one of which the culprit could be ordered.
fn witnesses<'a, R: Rules>(
    compiled: &Compiled<R>,
    culprit: &Op<'a>,
    mut observers: Vec<Op<'a>>,
    changes: &[Op<'a>],
    mut proof: Proof<R>,
) -> Vec<Op<'a>> {
    if let Proof::Observers(needed) = proof {
        observers.retain(|op| needed.contains(&op.place));
        return observers;
    }
    observers.sort_by_cached_key(|op| op.end);
    let mut suspects = observers.split_off(observers.len().saturating_sub(proof.reach()));
    // Leaving out an observer can only make a history easier to order.
    let mut still_fails = |suspects: &[Op]| {
        let mut kept = [changes, suspects, &[*culprit]].concat();
        kept.sort_by_cached_key(|op| op.place);
        proof.refutes(compiled, &kept)
    };
    if changes.len() > PREFIX_LIMIT || still_fails(&[]) || !still_fails(&suspects) {
        return Vec::new();
    }
    shrink(&mut suspects, 0, still_fails);
    suspects
}

/// Of some changes that have returned, the latest that no later one has overwritten.
fn lasting<'a, R: Rules>(compiled: &Compiled<R>, mut changes: Vec<&'a Op<'a>>) -> Vec<&'a Op<'a>> {
    changes.sort_by_cached_key(|op| std::cmp::Reverse(op.end));
    changes.truncate(4 * CHANGES);
    let hides = |later: &Op, op: &Op| op.end < Some(later.start) && compiled.overwrites(later, op);
    let lasts = |op: &&Op| !changes.iter().any(|later| hides(later, op));
    changes.iter().copied().filter(lasts).take(CHANGES).collect()
}
