//! Settles one part of a history, by the cheapest means that will do.

use super::explain::{Proof, explain};
use super::monitors::{Finding, Misfits, Monitors, collections};
use super::op::Op;
use super::options::CheckHandle;
use super::rules::{Collection, Compiled, Rules};
use super::search::{Found, Search};
use super::setting::Setting;
use super::violation::Violation;
use crate::Limit;
use crate::budget::Budget;

/// A search reports its progress, and may be stopped, after this many steps.
const SLICE: u64 = 512;

/// What became of a part. Operations go by their index in the history.
pub(super) enum Decision {
    Ordered(Vec<usize>),
    Violated(Violation),
    /// The effort allowed was not enough.
    Undecided,
}

/// Decides the parts of one history, within one budget.
pub(super) struct Decider<'a> {
    pub setting: &'a Setting,
    budget: Budget,
    progress: &'a CheckHandle,
    /// How many operations the parts that were found valid have.
    ordered: usize,
    /// An observer that contradicts its view, and that may or may not have a valid order.
    pub misfit: Option<usize>,
}

/// The steps in which a search finishes if it seldom has to go back.
fn brief_effort(ops: &[Op]) -> u64 {
    4 * ops.len() as u64 + 2000
}

impl<'a> Decider<'a> {
    pub(super) fn new(setting: &'a Setting, budget: Budget, progress: &'a CheckHandle) -> Self {
        Self { setting, budget, progress, ordered: 0, misfit: None }
    }

    /// Counts the operations that are in order from 0 again, within the same budget.
    pub(super) fn start_again(&mut self) {
        self.ordered = 0;
    }

    /// Tries the orders that monitors suggest, a brief search, the monitors' proofs of a
    /// violation, the surroundings of observers that contradict their views, and last a search of `effort` steps.
    pub(super) fn decide<R: Rules>(
        &mut self,
        compiled: &Compiled<R>,
        ops: &[Op],
        effort: u64,
    ) -> Result<Decision, Limit> {
        let monitors = Monitors { compiled, setting: self.setting };
        if let Some(order) = monitors.order(ops, &mut self.budget)? {
            return Ok(self.accept(ops, &order));
        }
        let entries = compiled.entries(ops);
        let mut search = Search::new(&compiled.rules, &entries, compiled.rules.initial());
        let brief = if monitors.beat_search(ops) { 0 } else { brief_effort(ops).min(effort) };
        let mut found = self.run(&mut search, brief)?;
        if found == Found::Nothing {
            if monitors.refute(ops) {
                return Ok(Decision::Violated(self.locate(&monitors, ops)));
            }
            if let Some(misfits) = Misfits::find(compiled, self.setting, ops, &mut self.budget)? {
                self.misfit = misfits.observers.first().map(|&place| ops[place].id);
                let finding = misfits.examine(compiled, ops, &mut self.budget, self.progress)?;
                if let Some(decision) = self.settle(compiled, ops, finding) {
                    self.misfit = None;
                    return Ok(decision);
                }
            }
            found = self.run(&mut search, effort - brief)?;
        }
        Ok(match found {
            Found::Order(order) => self.accept(ops, &order),
            Found::Nothing => Decision::Undecided,
            Found::Impasse(culprit) => {
                let proof = Proof::Search(&mut self.budget);
                Decision::Violated(explain(compiled, ops, culprit, &search.longest(), proof))
            }
        })
    }

    /// Tries a queue's or a stack's own monitor before all that.
    pub(super) fn decide_collection(
        &mut self,
        compiled: &Compiled<Collection>,
        ops: &[Op],
        effort: u64,
    ) -> Result<Decision, Limit> {
        let finding = collections::examine(compiled, ops, &mut self.budget)?;
        self.settle(compiled, ops, finding).map_or_else(|| self.decide(compiled, ops, effort), Ok)
    }

    fn settle<R: Rules>(
        &mut self,
        compiled: &Compiled<R>,
        ops: &[Op],
        finding: Finding,
    ) -> Option<Decision> {
        Some(match finding {
            Finding::Order(order) => self.accept(ops, &order),
            Finding::Violation(violation) => Decision::Violated(violation),
            Finding::Clash { observers, longest } => {
                let culprit = *observers.iter().max_by_key(|&&place| (ops[place].end, place))?;
                Decision::Violated(explain(
                    compiled,
                    ops,
                    culprit,
                    &longest,
                    Proof::Observers(&observers),
                ))
            }
            Finding::Nothing => return None,
        })
    }

    fn accept(&mut self, ops: &[Op], order: &[usize]) -> Decision {
        self.ordered += ops.len();
        self.progress.set(self.ordered);
        Decision::Ordered(order.iter().map(|&place| ops[place].id).collect())
    }

    fn run<R: Rules>(&mut self, search: &mut Search<R>, mut effort: u64) -> Result<Found, Limit> {
        let mut found = Found::Nothing;
        while found == Found::Nothing && effort > 0 {
            if self.progress.is_stopped() {
                return Err(Limit::Interrupted);
            }
            found = search.run(effort.min(SLICE), &mut self.budget)?;
            effort = effort.saturating_sub(SLICE);
            self.progress.set(self.ordered + search.ordered());
        }
        Ok(found)
    }

    /// Finds the return at which a refuted part goes wrong, by bisection, and an order up to it.
    fn locate<R: Rules>(&mut self, monitors: &Monitors<R>, ops: &[Op]) -> Violation {
        let compiled = monitors.compiled;
        let mut returns: Vec<_> = ops.iter().filter(|op| op.end.is_some()).collect();
        returns.sort_by_cached_key(|op| op.end);
        // The part is refuted as it stood at the return `high`, at every stage.
        let mut low = 0;
        let mut high = returns.len() - 1;
        while low < high && self.budget.check().is_ok() {
            let middle = low.midpoint(high);
            match monitors.refute(&compiled.until(ops, returns[middle])) {
                true => high = middle,
                false => low = middle + 1,
            }
        }
        let before =
            high.checked_sub(1).map_or(Vec::new(), |last| compiled.until(ops, returns[last]));
        let longest = monitors.order(&before, &mut self.budget).ok().flatten();
        let entries = compiled.entries(&before);
        let mut search = Search::new(&compiled.rules, &entries, compiled.rules.initial());
        let longest = match longest.map_or_else(
            || self.run(&mut search, brief_effort(&before)),
            |order| Ok(Found::Order(order)),
        ) {
            Ok(Found::Order(order)) => order,
            // The monitors do not notice every violation, so there may be an earlier one.
            Ok(Found::Impasse(earlier)) => {
                let proof = Proof::Search(&mut self.budget);
                return explain(compiled, ops, earlier, &search.longest(), proof);
            }
            Ok(Found::Nothing) | Err(_) => search.longest(),
        };
        explain(compiled, ops, returns[high].place, &longest, Proof::Monitors(monitors))
    }
}
