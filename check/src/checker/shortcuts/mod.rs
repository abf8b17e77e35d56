//! Verdicts in polynomial time, for histories that are too wide to search.
//!
//! A shortcut either suggests an order, which is then verified against the model and real
//! time, or tests a condition that every valid order would meet. So one that does not
//! apply, or a wrong hint, costs time and never changes a verdict.
//!
//! | Module | Suggests an order | Refutes |
//! |---|---|---|
//! | `cells` | Registers whose values are written once | Those, and stale reads of any register, map or set |
//! | `growth` | Objects that only grow, and snapshots | The same |
//! | `counter` | | A count that is out of reach |
//! | `hints` | Whatever recorded its views | |

mod cells;
mod counter;
mod growth;
mod hints;

use rustc_hash::FxHashSet;
use slmem_objects::catalog::Kind;

use super::Model;
use super::interpret::{Op, Setting};
use super::rules::{Compiled, Rules};
use crate::Limit;
use crate::budget::Budget;

/// With more operations than this open at once, a search is unlikely to end.
const CROWD: usize = 12;

/// For each operation, roughly where it goes in the order, or `None` to leave it out.
type Ranks = Vec<Option<u64>>;

/// The shortcuts for one part. Each method takes some of its operations, in order of place.
pub struct Shortcuts<'a, R: Rules> {
    pub compiled: &'a Compiled<R>,
    pub setting: &'a Setting,
}

impl<R: Rules> Shortcuts<'_, R> {
    /// A valid order of places, if one is suggested.
    pub fn order(&self, ops: &[Op], budget: &mut Budget) -> Result<Option<Vec<usize>>, Limit> {
        let ranks = match self.setting.model {
            Model::Object(Kind::Register | Kind::Aba) => cells::ranks(self.setting, ops),
            model => growth::ranks(model, ops),
        };
        let order = match ranks.and_then(|ranks| self.follow(ops, &ranks).ok()) {
            None => hints::order(self, ops, budget)?,
            order => order,
        };
        Ok(order.map(|order| order.into_iter().map(|index| ops[index].place).collect()))
    }

    /// True only if there is no valid order.
    pub fn refute(&self, ops: &[Op]) -> bool {
        let model = self.setting.model;
        if model == Model::Object(Kind::Counter) {
            return counter::refutes(self.setting.initial().as_i64().unwrap_or(0), ops);
        }
        let exact = growth::unambiguous(model, ops);
        match growth::ranks(model, &exact).map(|ranks| self.follow(&exact, &ranks)) {
            Some(Err(_)) => true,
            Some(Ok(_)) if exact.len() == ops.len() => false,
            _ => cells::refutes(self.setting, ops),
        }
    }

    /// Whether to try `refute` before any search: the history is wide, or its states are large.
    pub fn beat_search(&self, ops: &[Op]) -> bool {
        match self.setting.model {
            Model::Object(Kind::Set) => return true,
            Model::Kv | Model::Mutex | Model::Own => return false,
            _ => {}
        }
        let mut ends: Vec<_> = ops.iter().filter_map(|op| op.end).collect();
        let mut starts: Vec<_> = ops.iter().filter_map(|op| op.end.and(Some(op.start))).collect();
        ends.sort_unstable();
        starts.sort_unstable();
        starts.iter().skip(CROWD).zip(ends).any(|(&start, end)| start <= end)
    }

    /// The order that the ranks suggest, as indices in `ops`. If it is not valid, the error is
    /// its valid start.
    fn follow(&self, ops: &[Op], ranks: &Ranks) -> Result<Vec<usize>, Vec<usize>> {
        let mut order = arrange(ops, ranks);
        order.retain(|&index| self.compiled.action(&ops[index]).is_some());
        let valid = self.count_valid(ops, &order);
        let returned = |op: &Op| op.end.is_some();
        let whole = order.iter().filter(|&&index| returned(&ops[index])).count()
            == ops.iter().filter(|op| returned(op)).count();
        if whole && valid == order.len() {
            return Ok(order);
        }
        order.truncate(valid);
        Err(order)
    }

    /// How many operations at the start of an order agree with the model and with real time.
    fn count_valid(&self, ops: &[Op], order: &[usize]) -> usize {
        let (rules, mut now) = (&self.compiled.rules, 0);
        let (mut state, mut overtaken) = (rules.initial(), FxHashSet::default());
        let valid = order.iter().map(|&index| &ops[index]).take_while(|op| {
            now = op.start.max(now);
            overtaken.extend(op.after);
            op.end.is_none_or(|end| now <= end && !overtaken.contains(&op.place))
                && self.compiled.action(op).is_some_and(|action| rules.advance(&mut state, action))
        });
        valid.count()
    }
}

/// Sorts by rank, after raising each rank to those of the operations that returned earlier.
fn arrange(ops: &[Op], ranks: &Ranks) -> Vec<usize> {
    let mut ranks = ranks.clone();
    let mut order: Vec<_> = (0..ops.len()).filter(|&index| ranks[index].is_some()).collect();
    order.sort_by_key(|&index| ops[index].start);
    let mut returns: Vec<_> =
        order.iter().filter_map(|&index| Some((ops[index].end?, index))).collect();
    returns.sort_unstable();

    let (mut returns, mut floor) = (returns.into_iter().peekable(), None);
    for &index in &order {
        while let Some((_, earlier)) = returns.next_if(|&(end, _)| end < ops[index].start) {
            floor = floor.max(ranks[earlier]);
        }
        let tied =
            ops[index].after.and_then(|place| ops.binary_search_by_key(&place, |op| op.place).ok());
        let tied =
            tied.filter(|&earlier| ops[earlier].end.is_some()).and_then(|earlier| ranks[earlier]);
        ranks[index] = ranks[index].max(floor).max(tied);
    }
    order.sort_by_key(|&index| ranks[index]);
    order
}
