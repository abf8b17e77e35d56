//! From a monitor's suggestion to an order that is verified.

use rustc_hash::FxHashSet;

use crate::checker::op::Op;
use crate::checker::rules::{Compiled, Rules};

/// For each operation, roughly where it goes in the order, or `None` to leave it out.
pub(super) type Ranks = Vec<Option<u64>>;

/// An order that is not valid. Operations go by their index.
pub(super) struct Broken {
    /// Its valid start.
    pub valid: Vec<usize>,
    /// The operation that cannot come next, or else one that is missing.
    pub misfit: usize,
}

/// The order that the ranks suggest, as indices in `ops`.
pub(super) fn follow<R: Rules>(
    compiled: &Compiled<R>,
    ops: &[Op],
    ranks: &Ranks,
) -> Result<Vec<usize>, Broken> {
    let mut order = arrange(ops, ranks);
    order.retain(|&index| compiled.action(&ops[index]).is_some());
    let valid = count_valid(compiled, ops, &order);
    let Some(misfit) = order.get(valid).copied().or_else(|| miscounted(ops, &order)) else {
        return Ok(order);
    };
    order.truncate(valid);
    Err(Broken { valid: order, misfit })
}

/// Whether an order of indices in `ops` is whole, and agrees with the model and with real time.
pub(super) fn is_valid<R: Rules>(compiled: &Compiled<R>, ops: &[Op], order: &[usize]) -> bool {
    miscounted(ops, order).is_none() && count_valid(compiled, ops, order) == order.len()
}

/// An operation that is in the order twice, or that returned and is not in it.
fn miscounted(ops: &[Op], order: &[usize]) -> Option<usize> {
    let mut is_listed = vec![false; ops.len()];
    let repeated =
        order.iter().copied().find(|&index| std::mem::replace(&mut is_listed[index], true));
    repeated.or_else(|| (0..ops.len()).find(|&index| !is_listed[index] && ops[index].end.is_some()))
}

/// How many operations at the start of an order agree with the model and with real time.
fn count_valid<R: Rules>(compiled: &Compiled<R>, ops: &[Op], order: &[usize]) -> usize {
    let rules = &compiled.rules;
    let mut now = 0;
    let mut state = rules.initial();
    let mut overtaken = FxHashSet::default();
    let valid = order.iter().map(|&index| &ops[index]).take_while(|op| {
        now = op.start.max(now);
        overtaken.extend(op.after);
        op.end.is_none_or(|end| now <= end && !overtaken.contains(&op.place))
            && compiled.action(op).is_some_and(|action| rules.advance(&mut state, action))
    });
    valid.count()
}

/// Sorts by rank, after raising each rank to those of the operations that returned earlier.
pub(super) fn arrange(ops: &[Op], ranks: &Ranks) -> Vec<usize> {
    let mut ranks = ranks.clone();
    let mut order: Vec<_> = (0..ops.len()).filter(|&index| ranks[index].is_some()).collect();
    order.sort_by_cached_key(|&index| ops[index].start);
    let mut returns: Vec<_> =
        order.iter().filter_map(|&index| Some((ops[index].end?, index))).collect();
    returns.sort_unstable();

    let mut returns = returns.into_iter().peekable();
    let mut floor = None;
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
    order.sort_by_cached_key(|&index| ranks[index]);
    order
}
