//! Settles one part of a history, by the cheapest means that will do.

use slmem_objects::catalog::Kind;
use slmem_objects::types::{Clock, Counter, Map, Max, Set};

use super::explain::{Proof, explain};
use super::interpret::{Op, Setting};
use super::rules::{Aba, Compiled, Entries, Kv, MultiRegister, Register, Rules, Simple};
use super::search::{Found, Search};
use super::shortcuts::Shortcuts;
use super::{Model, Options, Progress, Violation};
use crate::budget::Budget;
use crate::{Error, Limit, Result};

/// A search reports its progress, and may be stopped, after this many steps.
const SLICE: u64 = 512;

/// What became of a part. Operations go by their index in the history.
pub enum Decision {
    Ordered(Vec<usize>),
    Violated(Violation),
    /// The effort allowed was not enough.
    Undecided,
}

/// Decides the parts of one history, within one budget.
pub struct Decider<'a> {
    setting: &'a Setting,
    budget: Budget,
    progress: &'a Progress,
    /// How many operations the parts that were found valid have.
    ordered: usize,
}

/// The steps in which a search finishes if it seldom has to go back.
fn brief_effort(ops: &[Op]) -> u64 {
    4 * ops.len() as u64 + 2000
}

impl<'a> Decider<'a> {
    pub fn new(setting: &'a Setting, options: &'a Options) -> Self {
        let budget = Budget::new(options.limits);
        Self { setting, budget, progress: &options.progress, ordered: 0 }
    }

    pub fn decide_built_in(&mut self, ops: &[Op], effort: u64) -> Result<Result<Decision, Limit>> {
        let (setting, initial) = (self.setting, self.setting.initial());
        macro_rules! by {
            ($compiled:expr) => {
                self.decide(&$compiled, ops, effort)
            };
        }
        Ok(match setting.model {
            Model::Object(Kind::Register) | Model::CasRegister => {
                by!(Register::compile(ops, setting)?)
            }
            Model::MultiRegister => by!(MultiRegister::compile(ops, setting)),
            Model::Kv => by!(Kv::compile(ops, initial)?),
            Model::Mutex => by!(Register::compile_mutex(ops)?),
            Model::Object(Kind::Snapshot) => by!(Entries::compile(ops, setting.processes)?),
            Model::Object(Kind::Aba) => by!(Aba::compile(ops, setting.processes)?),
            Model::Object(kind @ Kind::Counter) => {
                by!(Simple::compile(kind, ops, Counter(initial.as_i64().unwrap_or(0)))?)
            }
            Model::Object(kind @ Kind::Max) => {
                by!(Simple::compile(kind, ops, Max(initial.as_u64().unwrap_or(0)))?)
            }
            Model::Object(kind @ Kind::Set) => by!(Simple::compile(kind, ops, <Set>::default())?),
            Model::Object(kind @ Kind::Map) => by!(Simple::compile(kind, ops, <Map>::default())?),
            Model::Object(kind @ Kind::Clock) => by!(Simple::compile(kind, ops, Clock::default())?),
            Model::Object(kind) => {
                return Err(Error::Input(format!("there is no model of {kind}")));
            }
            Model::Own => return Err(Error::input("its model is a program's own: give --command")),
        })
    }

    /// Tries the orders that shortcuts suggest, a brief search, the shortcuts' proofs of a
    /// violation, and last a search of `effort` steps.
    pub fn decide<R: Rules>(
        &mut self,
        compiled: &Compiled<R>,
        ops: &[Op],
        effort: u64,
    ) -> Result<Decision, Limit> {
        let shortcuts = Shortcuts { compiled, setting: self.setting };
        if let Some(order) = shortcuts.order(ops, &mut self.budget)? {
            return Ok(self.accept(ops, &order));
        }
        let entries = compiled.entries(ops);
        let mut search = Search::new(&compiled.rules, &entries, compiled.rules.initial());
        let brief = if shortcuts.beat_search(ops) { 0 } else { brief_effort(ops).min(effort) };
        let mut found = self.run(&mut search, brief)?;
        if found == Found::Nothing {
            if shortcuts.refute(ops) {
                return Ok(Decision::Violated(self.locate(&shortcuts, ops)));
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
    fn locate<R: Rules>(&mut self, shortcuts: &Shortcuts<R>, ops: &[Op]) -> Violation {
        let compiled = shortcuts.compiled;
        let mut returns: Vec<_> = ops.iter().filter(|op| op.end.is_some()).collect();
        returns.sort_by_key(|op| op.end);
        // The part is refuted as it stood at the return `high`, at every stage.
        let (mut low, mut high) = (0, returns.len() - 1);
        while low < high && self.budget.check().is_ok() {
            let middle = low.midpoint(high);
            match shortcuts.refute(&compiled.until(ops, returns[middle])) {
                true => high = middle,
                false => low = middle + 1,
            }
        }
        let before =
            high.checked_sub(1).map_or(Vec::new(), |last| compiled.until(ops, returns[last]));
        let longest = shortcuts.order(&before, &mut self.budget).ok().flatten();
        let entries = compiled.entries(&before);
        let mut search = Search::new(&compiled.rules, &entries, compiled.rules.initial());
        let longest = match longest.map_or_else(
            || self.run(&mut search, brief_effort(&before)),
            |order| Ok(Found::Order(order)),
        ) {
            Ok(Found::Order(order)) => order,
            // The shortcuts do not notice every violation, so there may be an earlier one.
            Ok(Found::Impasse(earlier)) => {
                let proof = Proof::Search(&mut self.budget);
                return explain(compiled, ops, earlier, &search.longest(), proof);
            }
            Ok(Found::Nothing) | Err(_) => search.longest(),
        };
        explain(compiled, ops, returns[high].place, &longest, Proof::Shortcuts(shortcuts))
    }
}
