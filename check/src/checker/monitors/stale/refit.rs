//! One observer that does not fit an order of all the other steps: is there an order with it?
//!
//! Both answers are looked for near that observer, in ever larger windows.
//!
//! - A stretch of the order is searched again with the observer in it. If that ends in the same
//!   state as before, the rest of the order still holds.
//! - The changes are searched with only a few observers. If those have no order, nor have all.

use super::accumulator::{Accumulator, Role, Sight, Step};
use super::solver::{Pace, Solver};
use crate::Limit;
use crate::checker::search::Found;
use crate::checker::shrink::shrink;

/// The positions that each search may visit, round after round.
const EFFORTS: [usize; 4] = [2_000, 20_000, 200_000, 2_000_000];
/// How many steps of the order are reordered, on each side of those that overlap the observer.
const MARGINS: [usize; 5] = [0, 16, 48, 128, 384];
/// How many of the nearest other observers are kept.
const COMPANIES: [usize; 7] = [0, 2, 6, 14, 30, 62, 126];

/// How many of the nearest other observers are compared with it, each alone.
const RIVALS: usize = 256;

/// What became of the observer.
pub(super) enum Refit {
    /// A valid order that has it.
    Order(Vec<usize>),
    /// There is no order with all of these observers.
    Conflict(Vec<usize>),
    Undecided,
}

/// A history of an accumulator.
pub(super) struct Accumulation {
    pub accumulator: Accumulator,
    pub initial: u128,
    pub steps: Vec<Step>,
}

impl Accumulation {
    /// Looks for a place for `misfit` in a valid order of other steps, or for a conflict.
    pub(super) fn refit(&self, order: &[usize], misfit: usize, pace: Pace) -> Result<Refit, Limit> {
        let mut ranks = vec![usize::MAX; self.steps.len()];
        for (rank, &step) in order.iter().enumerate() {
            ranks[step] = rank;
        }
        let nearest = self.nearest_observers(order, misfit);
        let mut others = nearest.iter().take(RIVALS);
        if let Some(&other) = others.find(|&&other| self.contradict(misfit, other)) {
            return Ok(Refit::Conflict(vec![misfit, other]));
        }
        // A window that has been searched to its end is not searched again.
        let mut margins = MARGINS.to_vec();
        let mut companies = COMPANIES.to_vec();
        for effort in EFFORTS {
            for company in std::mem::take(&mut companies) {
                let observers = [&[misfit], &nearest[..company.min(nearest.len())]].concat();
                match self.search_with(&observers, &ranks, effort, pace)? {
                    Found::Impasse(_) => {
                        return Ok(Refit::Conflict(self.fewest(observers, &ranks, effort, pace)));
                    }
                    Found::Nothing => companies.push(company),
                    Found::Order(_) => companies.clear(),
                }
            }
            for margin in std::mem::take(&mut margins) {
                match self.reorder(order, misfit, margin, effort, pace)? {
                    Found::Order(order) => return Ok(Refit::Order(order)),
                    Found::Nothing => margins.push(margin),
                    Found::Impasse(_) => margins.clear(),
                }
            }
        }
        Ok(Refit::Undecided)
    }

    /// Whether two observers follow each other with no reset between them, and the additions
    /// between them cannot lead from the one result to the other.
    fn contradict(&self, one: usize, other: usize) -> bool {
        let mut pair = [self.steps[one], self.steps[other]];
        pair.sort_by_key(|step| step.start);
        let [earlier, later] = pair;
        let from = earlier.sight().filter(|sight| *sight == Sight::whole(sight.value));
        let (Some(from), Some(to)) = (from, later.sight()) else { return false };
        let perhaps = self.steps.iter();
        let perhaps = perhaps
            .filter(|step| step.deadline() >= earlier.start && step.start <= later.deadline());
        let perhaps: Vec<_> = perhaps.collect();
        let surely = perhaps.iter().copied();
        let surely =
            surely.filter(|step| step.start > earlier.deadline() && step.deadline() < later.start);
        let least = self.accumulator.add(from.value, self.accumulator.total(surely));
        let most =
            self.accumulator.add(from.value, self.accumulator.total(perhaps.iter().copied()));
        earlier.deadline() < later.start
            && perhaps.iter().all(|step| step.role != Role::Reset)
            && !self.accumulator.allows(least, most, to)
    }

    fn search(
        &self,
        state: u128,
        steps: &[Step],
        effort: usize,
        pace: Pace,
    ) -> Result<Found, Limit> {
        let Some(solver) = Solver::new(self.accumulator, steps) else { return Ok(Found::Nothing) };
        solver.solve(state, effort + 2 * steps.len(), pace)
    }

    fn state_after(&self, state: u128, steps: &[usize]) -> u128 {
        steps
            .iter()
            .fold(state, |state, &step| self.accumulator.apply(state, self.steps[step].role))
    }

    /// Searches the stretch of the order in which `misfit` has to be, and a margin around it.
    fn reorder(
        &self,
        order: &[usize],
        misfit: usize,
        margin: usize,
        effort: usize,
        pace: Pace,
    ) -> Result<Found, Limit> {
        let own = self.steps[misfit];
        let first = order.iter().position(|&step| self.steps[step].deadline() >= own.start);
        let last = order.iter().rposition(|&step| self.steps[step].start <= own.deadline());
        let end = last.map_or(0, |last| last + 1);
        let from = first.unwrap_or(order.len()).min(end).saturating_sub(margin);
        let to = order.len().min(end + margin);

        // The observer is tried just after the last step that precedes it.
        let mut stretch = order[from..to].to_vec();
        let preceding = stretch.iter().rposition(|&step| self.steps[step].deadline() < own.start);
        stretch.insert(preceding.map_or(0, |last| last + 1), misfit);
        let mut steps: Vec<_> = stretch.iter().map(|&step| self.steps[step]).collect();
        let before = self.state_after(self.initial, &order[..from]);
        let mut rest = order[to..].iter().map(|&step| self.steps[step].role);
        if let Some(Role::Sees(_)) = rest.find(|role| !matches!(role, Role::Add(_))) {
            let role = Role::Sees(Sight::whole(self.state_after(before, &stretch)));
            steps.push(Step { role, start: u64::MAX, end: Some(u64::MAX) });
        }
        Ok(match self.search(before, &steps, effort, pace)? {
            Found::Order(found) => {
                let found = found.iter().filter_map(|&index| stretch.get(index));
                Found::Order(
                    order[..from].iter().chain(found).chain(&order[to..]).copied().collect(),
                )
            }
            other => other,
        })
    }

    /// The observers of an order, from the one whose interval is most like that of `misfit`.
    fn nearest_observers(&self, order: &[usize], misfit: usize) -> Vec<usize> {
        let own = self.steps[misfit];
        let mut observers = order.to_vec();
        observers.retain(|&step| self.steps[step].sight().is_some());
        observers.sort_by_cached_key(|&step| {
            let step = self.steps[step];
            step.start.abs_diff(own.start).min(step.deadline().abs_diff(own.start))
        });
        observers
    }

    /// Searches the changes that can matter to some observers, with only those observers.
    fn search_with(
        &self,
        observers: &[usize],
        ranks: &[usize],
        effort: usize,
        pace: Pace,
    ) -> Result<Found, Limit> {
        let first = observers.iter().map(|&step| self.steps[step].start).min().unwrap_or(0);
        let last = observers.iter().map(|&step| self.steps[step].deadline()).max().unwrap_or(0);
        let mut kept: Vec<_> = (0..self.steps.len()).collect();
        kept.retain(|&step| self.steps[step].sight().is_none() && self.steps[step].start <= last);
        let resets = kept.iter().map(|&step| self.steps[step]);
        let resets: Vec<_> = resets.filter(|step| step.role == Role::Reset).collect();

        // What precedes a reset that precedes the observers is erased. And additions that precede
        // the observers and every reset are part of the initial state.
        let erasing = resets.iter().filter(|reset| reset.deadline() < first);
        let since = erasing
            .map(|reset| reset.start)
            .max()
            .unwrap_or_else(|| resets.iter().map(|reset| reset.start).fold(first, u64::min));
        let (past, mut kept): (Vec<_>, Vec<_>) =
            kept.into_iter().partition(|&step| self.steps[step].deadline() < since);
        kept.extend(observers);
        kept.sort_by_cached_key(|&step| ranks[step]);
        let steps: Vec<_> = kept.iter().map(|&step| self.steps[step]).collect();
        self.search(self.state_after(self.initial, &past), &steps, effort, pace)
    }

    /// Leaves out the observers that a conflict is found without, but never the first.
    fn fewest(
        &self,
        mut observers: Vec<usize>,
        ranks: &[usize],
        effort: usize,
        pace: Pace,
    ) -> Vec<usize> {
        shrink(&mut observers, 1, |rest| {
            matches!(self.search_with(rest, ranks, effort, pace), Ok(Found::Impasse(_)))
        });
        observers
    }
}
