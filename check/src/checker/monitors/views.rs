//! The order that operations' recorded views suggest: see [`Cost::view`](crate::history::Cost).
//!
//! The views of one snapshot form a chain. A read goes with its view, and a change just
//! before the first view that includes it, which is its *stage*. The exception is that of
//! the general construction: a change goes before any that overwrites it and that it did
//! not see.
//!
//! A change that timed out left no view. It is staged as its process's next change would
//! be, and the reads after it decide whether it counts.

use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::ranks::{Broken, Ranks, arrange, follow};
use crate::Limit;
use crate::budget::Budget;
use crate::checker::op::Op;
use crate::checker::rules::{Compiled, Rules};

/// The most states that are followed at once, for the ways in which timed-out changes may count.
const BRANCHES: usize = 1024;
/// When an order fails, this many timed-out changes that overwrite others are reconsidered.
const RECONSIDERED: usize = 12;

fn recorded_view<'a>(op: &Op<'a>) -> Option<&'a [u64]> {
    let view = &op.recorded.cost.as_ref()?.view;
    (op.process() < view.len()).then_some(view)
}

/// What a scan saw.
#[derive(Clone, Copy)]
struct View<'a> {
    counts: &'a [u64],
    /// The process of the change that scanned, whose recorded view counts the change itself.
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

struct Viewed<'a, R: Rules> {
    compiled: &'a Compiled<R>,
    ops: &'a [Op<'a>],
    /// The distinct views, from the smallest up.
    views: Vec<View<'a>>,
    /// For each operation that scanned, the index of its view.
    scans: Vec<Option<usize>>,
}

/// The order that the views lead to, as indices in `ops`, if any were recorded.
pub(super) fn order<R: Rules>(
    compiled: &Compiled<R>,
    ops: &[Op],
    budget: &mut Budget,
) -> Result<Option<Result<Vec<usize>, Broken>>, Limit> {
    if !ops.iter().any(|op| recorded_view(op).is_some()) {
        return Ok(None);
    }
    let viewed = Viewed::new(compiled, ops);
    let mut stages = viewed.stages();
    let mut attempt = |stages: &[Option<usize>]| {
        let mut ranks = viewed.ranks(stages);
        viewed.drop_unwanted(&mut ranks, budget)?;
        Ok(follow(compiled, ops, &ranks))
    };
    let mut best = attempt(&stages)?;
    // A timed-out change that overwrites others has moved them, which is wrong if it was
    // overwritten itself. Leaving out the latest such changes is tried, one at a time.
    'improve: while let Err(Broken { valid, .. }) = &best {
        let count =
            |order: &[usize]| order.iter().filter(|&&index| ops[index].end.is_some()).count();
        let reached = valid.iter().map(|&index| ops[index].start).max().unwrap_or(0);
        let suspect = |&index: &usize| {
            ops[index].end.is_none() && stages[index].is_some() && viewed.overwrites(index, index)
        };
        let mut suspects: Vec<_> = (0..ops.len()).filter(suspect).collect();
        suspects.sort_by_cached_key(|&index| ops[index].start.abs_diff(reached));
        for index in suspects.into_iter().take(RECONSIDERED) {
            let stage = stages[index].take();
            let tried = attempt(&stages)?;
            if tried.as_ref().err().is_none_or(|other| count(&other.valid) > count(valid)) {
                best = tried;
                continue 'improve;
            }
            stages[index] = stage;
        }
        break;
    }
    Ok(Some(best))
}

impl<'a, R: Rules> Viewed<'a, R> {
    fn new(compiled: &'a Compiled<R>, ops: &'a [Op<'a>]) -> Self {
        // Changes that all commute need not have scanned, and what they recorded may be no scan's view.
        let changes_scan =
            ops.iter().any(|op| !compiled.observes(op) && compiled.overwrites(op, op));
        let view = |op: &Op<'a>| match compiled.observes(op) {
            true => Some(View { counts: recorded_view(op)?, changer: None }),
            false => changes_scan
                .then_some(View { counts: recorded_view(op)?, changer: Some(op.process()) }),
        };
        let seen = ops.iter().enumerate().filter_map(|(index, op)| Some((index, view(op)?)));
        let mut seen: Vec<_> = seen.map(|(index, view)| (view.size(), index, view)).collect();
        seen.sort_unstable_by_key(|&(size, index, _)| (size, index));
        let mut views = Vec::new();
        let mut scans = vec![None; ops.len()];
        for alike in seen.chunk_by(|a, b| a.0 == b.0) {
            alike.iter().for_each(|&(_, index, _)| scans[index] = Some(views.len()));
            views.push(alike[0].2);
        }
        Self { compiled, ops, views, scans }
    }

    /// The stage of each change, or `None` for one that timed out and that no view includes.
    fn stages(&self) -> Vec<Option<usize>> {
        let mut changes = FxHashMap::<_, Vec<_>>::default();
        for (index, op) in self.ops.iter().enumerate().filter(|(_, op)| !self.compiled.observes(op))
        {
            changes
                .entry(op.process())
                .or_default()
                .push((index, recorded_view(op).map(|view| view[op.process()])));
        }
        let mut stages = vec![None; self.ops.len()];
        for (process, changes) in changes {
            let stage = |number| self.views.partition_point(|view| view.count(process) < number);
            // The number of the process's last change so far, and its stage if it had no view.
            let mut last = 0_u64;
            let mut unseen_stage = None;
            for (at, &(index, number)) in changes.iter().enumerate() {
                if let Some(number) = number {
                    stages[index] = Some(stage(number));
                    last = number;
                    unseen_stage = None;
                    continue;
                }
                let first = stage(last.saturating_add(1));
                let next = changes[at..].iter().find_map(|&(_, number)| number);
                let number = self.views.get(first).map(|view| view.count(process));
                if let Some(number) = number.filter(|&number| next.is_none_or(|next| number < next))
                {
                    last = number;
                    unseen_stage = Some(first);
                }
                stages[index] = unseen_stage;
            }
        }
        stages
    }

    /// Leaves out those timed-out changes without which the order gets furthest.
    fn drop_unwanted(&self, ranks: &mut Ranks, budget: &mut Budget) -> Result<(), Limit> {
        if self.ops.iter().all(|op| op.end.is_some()) {
            return Ok(());
        }
        let rules = &self.compiled.rules;
        // Each state that the order can be in so far, with the changes left out to get there.
        let mut branches = IndexMap::<_, Vec<usize>, FxBuildHasher>::default();
        branches.insert(rules.initial(), Vec::new());
        for index in arrange(self.ops, ranks) {
            budget.step()?;
            let Some(action) = self.compiled.action(&self.ops[index]) else { continue };
            let steps =
                branches.iter().map(|(state, dropped)| (rules.step(state, action), dropped));
            let taken = steps.filter_map(|(next, dropped)| Some((next?, dropped.clone())));
            let mut next: IndexMap<_, _, FxBuildHasher> = taken.collect();
            if self.ops[index].end.is_none() {
                for (state, dropped) in &branches {
                    next.entry(state.clone()).or_insert_with(|| [dropped, &[index][..]].concat());
                }
            }
            if next.is_empty() {
                break;
            }
            next.truncate(BRANCHES);
            branches = next;
        }
        branches.values().take(1).flatten().for_each(|&index| ranks[index] = None);
        Ok(())
    }

    fn ranks(&self, staged: &[Option<usize>]) -> Ranks {
        let mut ranks = vec![None; self.ops.len()];
        let mut stages = vec![Vec::new(); self.views.len() + 1];
        for (index, op) in self.ops.iter().enumerate() {
            if self.compiled.observes(op) {
                ranks[index] = self.scans[index].map(|view| rank(2 * view + 1, 0));
            } else if let Some(stage) = staged[index] {
                stages[stage].push(index);
            }
        }
        self.move_overwritten(&mut stages);
        for (stage, changes) in stages.iter().enumerate() {
            for &index in changes {
                let dominated = changes.iter().filter(|&&other| self.dominates(index, other));
                let level = if self.overwrites(index, index) { dominated.count() } else { 0 };
                // A change without a view may have seen all the others. If it did not, and was
                // overwritten, that is the same as leaving it out.
                let level = if recorded_view(&self.ops[index]).is_some() {
                    level
                } else {
                    2 * changes.len() - level
                };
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
