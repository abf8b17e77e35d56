//! The order that operations' recorded views suggest: see [`Cost::view`](crate::history::Cost).
//!
//! The views of one snapshot form a chain. A read goes with its view, and a change just
//! before the first view that includes it, which is its *stage*. The exception is that of
//! the general construction: a change goes before any that overwrites it and that it did
//! not see.

use rustc_hash::FxHashMap;

use super::{Ranks, Shortcuts};
use crate::budget::{Budget, Spent};
use crate::checker::interpret::Op;
use crate::checker::rules::{Compiled, Rules};

/// When an order fails, this many of the latest changes without a hint are reconsidered.
const RECONSIDERED: usize = 12;

fn hint<'a>(op: &Op<'a>) -> Option<&'a [u64]> {
    let view = &op.recorded.cost.as_ref()?.view;
    (op.process() < view.len()).then_some(view)
}

/// What a scan saw.
#[derive(Clone, Copy)]
struct View<'a> {
    counts: &'a [u64],
    /// The process of the change that scanned, whose hint counts the change itself.
    changer: Option<usize>,
}

impl View<'_> {
    fn count(&self, process: usize) -> u64 {
        let count = self.counts.get(process).copied().unwrap_or(0);
        count.saturating_sub((self.changer == Some(process)).into())
    }

    fn size(&self) -> u128 {
        (0..self.counts.len()).map(|process| u128::from(self.count(process))).sum()
    }
}

struct Hinted<'a, R: Rules> {
    compiled: &'a Compiled<R>,
    ops: &'a [Op<'a>],
    /// The distinct views, from the smallest up.
    views: Vec<View<'a>>,
    /// For each operation that scanned, the index of its view.
    scans: Vec<Option<usize>>,
}

/// A valid order, as indices in `ops`, if the hints lead to one.
pub fn order<R: Rules>(
    shortcuts: &Shortcuts<R>,
    ops: &[Op],
    budget: &mut Budget,
) -> Result<Option<Vec<usize>>, Spent> {
    if !ops.iter().any(|op| hint(op).is_some()) {
        return Ok(None);
    }
    let hinted = Hinted::new(shortcuts.compiled, ops);
    let attempt = |omitted: &[bool]| shortcuts.follow(ops, &hinted.ranks(omitted));
    let mut omitted = hinted.guess_omitted();
    let mut best = attempt(&omitted);
    // A change that timed out left no hint, so whether it counts is found by trial.
    'improve: while let Err(valid) = &best {
        let count =
            |order: &[usize]| order.iter().filter(|&&index| ops[index].end.is_some()).count();
        let reached = valid.iter().map(|&index| ops[index].start).max().unwrap_or(0);
        let unsure = |&index: &usize| ops[index].end.is_none() && hint(&ops[index]).is_none();
        let mut nearest: Vec<_> = (0..ops.len()).filter(unsure).collect();
        nearest.sort_by_key(|&index| ops[index].start.abs_diff(reached));
        for index in nearest.into_iter().take(RECONSIDERED) {
            budget.look()?;
            omitted[index] ^= true;
            let tried = attempt(&omitted);
            if tried.as_ref().err().is_none_or(|other| count(other) > count(valid)) {
                best = tried;
                continue 'improve;
            }
            omitted[index] ^= true;
        }
        break;
    }
    Ok(best.ok())
}

impl<'a, R: Rules> Hinted<'a, R> {
    fn new(compiled: &'a Compiled<R>, ops: &'a [Op<'a>]) -> Self {
        // Changes that all commute need not have scanned, and their hints may hold no view.
        let changes_scan =
            ops.iter().any(|op| !compiled.observes(op) && compiled.overwrites(op, op));
        let view = |op: &Op<'a>| match compiled.observes(op) {
            true => Some(View { counts: hint(op)?, changer: None }),
            false => {
                changes_scan.then_some(View { counts: hint(op)?, changer: Some(op.process()) })
            }
        };
        let seen = ops.iter().enumerate().filter_map(|(index, op)| Some((index, view(op)?)));
        let mut seen: Vec<_> = seen.map(|(index, view)| (view.size(), index, view)).collect();
        seen.sort_unstable_by_key(|&(size, index, _)| (size, index));
        let (mut views, mut scans) = (Vec::new(), vec![None; ops.len()]);
        for alike in seen.chunk_by(|a, b| a.0 == b.0) {
            alike.iter().for_each(|&(_, index, _)| scans[index] = Some(views.len()));
            views.push(alike[0].2);
        }
        Self { compiled, ops, views, scans }
    }

    /// Takes a change without a hint not to have happened if its process's next hint has
    /// no room for it.
    fn guess_omitted(&self) -> Vec<bool> {
        let mut omitted = vec![false; self.ops.len()];
        let mut processes = FxHashMap::<usize, (u64, Vec<usize>)>::default();
        for (index, op) in self.ops.iter().enumerate() {
            let (last, unhinted) = processes.entry(op.process()).or_default();
            match hint(op).map(|view| view[op.process()]) {
                Some(own) => {
                    let room = own
                        .saturating_sub(*last)
                        .saturating_sub((!self.compiled.observes(op)).into());
                    for (number, index) in (0..).zip(unhinted.drain(..)) {
                        omitted[index] = number >= room && self.ops[index].end.is_none();
                    }
                    *last = own;
                }
                None => unhinted.push(index),
            }
        }
        omitted
    }

    fn ranks(&self, omitted: &[bool]) -> Ranks {
        let mut ranks = vec![None; self.ops.len()];
        let mut stages = vec![Vec::new(); self.views.len() + 1];
        let mut numbers = FxHashMap::<usize, u64>::default();
        for (index, op) in self.ops.iter().enumerate().filter(|&(index, _)| !omitted[index]) {
            let number = numbers.entry(op.process()).or_default();
            *number = hint(op).map_or(number.saturating_add(1), |view| view[op.process()]);
            if self.compiled.observes(op) {
                ranks[index] = self.scans[index].map(|view| rank(2 * view + 1, 0));
                continue;
            }
            let stage = self.views.partition_point(|view| view.count(op.process()) < *number);
            if stage < self.views.len() || op.end.is_some() {
                stages[stage].push(index);
            }
        }
        self.move_overwritten(&mut stages);
        for (stage, changes) in stages.iter().enumerate() {
            let overwriting: Vec<_> =
                changes.iter().filter(|&&one| self.overwrites(one, one)).collect();
            for &index in changes {
                ranks[index] = Some(rank(2 * stage, 0));
            }
            for &index in overwriting {
                let level = changes.iter().filter(|&&other| self.dominates(index, other)).count();
                ranks[index] = Some(rank(2 * stage, level));
            }
        }
        ranks
    }

    /// Moves each change back to the stage of the first that dominates it and that it did not see.
    fn move_overwritten(&self, stages: &mut [Vec<usize>]) {
        for stage in 0..stages.len() {
            for index in std::mem::take(&mut stages[stage]) {
                let unseen = self.scans[index].map_or(stage, |view| view + 1)..stage;
                let hides = |&earlier: &usize| {
                    stages[earlier].iter().any(|&other| self.dominates(other, index))
                };
                let first = unseen.into_iter().find(hides).unwrap_or(stage);
                stages[first].push(index);
            }
        }
    }

    fn overwrites(&self, later: usize, earlier: usize) -> bool {
        self.compiled.overwrites(&self.ops[later], &self.ops[earlier])
    }

    /// Whether `a` overwrites `b`, and if that is mutual, belongs to the higher process.
    fn dominates(&self, a: usize, b: usize) -> bool {
        self.overwrites(a, b)
            && (self.ops[a].process() > self.ops[b].process() || !self.overwrites(b, a))
    }
}

fn rank(major: usize, minor: usize) -> u64 {
    ((major as u64) << 32) | minor as u64
}
