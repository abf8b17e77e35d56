//! Sets that are never cleared, and in which no element is inserted twice.
//!
//! An element is absent, then present, and then perhaps absent again. The shorter it is present,
//! the more operations can find it absent. So it is inserted as late as those that find it
//! allow, and removed as early.

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;
use serde_json::Value;

use super::timeline::{Ties, Timeline};
use crate::checker::op::Op;

/// The order within one slot.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Phase {
    NotYet,
    Inserted,
    Present,
    Removed,
    Gone,
}

/// For each operation, its place in the order, or `None` to leave it out.
type Places = Vec<Option<(u32, Phase)>>;

/// The operations on one element, by index.
#[derive(Default)]
struct Element {
    insert: Option<usize>,
    present: Vec<usize>,
    absent: Vec<usize>,
    /// The removals that said that they removed it.
    sure_removals: Vec<usize>,
    other_removals: Vec<usize>,
}

/// An order to try, as indices in `ops`. Without a `read`, it is valid if any is, ties aside.
pub(super) fn order(ops: &[Op], ties: Ties) -> Option<Vec<usize>> {
    let elements = elements(ops)?;
    let timeline = Timeline::new(ops, ties);
    let mut places = vec![None; ops.len()];
    for (index, _) in ops.iter().enumerate().filter(|(_, op)| op.f == "read") {
        places[index] = Some((timeline.spans[index].first, Phase::Present));
    }
    for element in &elements {
        element.place(&timeline, &mut places)?;
    }
    let mut order: Vec<_> = (0..ops.len()).filter(|&index| places[index].is_some()).collect();
    order.sort_by_cached_key(|&index| places[index]);
    Some(order)
}

/// Whether the operations on some element have no valid order.
pub(super) fn refutes(ops: &[Op]) -> bool {
    let Some(elements) = elements(ops) else { return false };
    let timeline = Timeline::new(ops, Ties::Loose);
    let mut places = vec![None; ops.len()];
    elements.iter().any(|element| element.place(&timeline, &mut places).is_none())
}

/// The elements, if the set is of this kind. A `read` counts only for those that it lists.
fn elements(ops: &[Op]) -> Option<Vec<Element>> {
    let mut elements = IndexMap::<&Value, Element, FxBuildHasher>::default();
    for (index, op) in ops.iter().enumerate() {
        if op.f == "read" {
            for listed in op.result?.as_array()? {
                elements.entry(listed).or_default().present.push(index);
            }
            continue;
        }
        let element = elements.entry(op.argument).or_default();
        match (op.f, op.result.and_then(Value::as_bool)) {
            ("contains", Some(true)) | ("insert", Some(false)) => element.present.push(index),
            ("contains" | "remove", Some(false)) => element.absent.push(index),
            ("insert", _) if element.insert.is_none() => element.insert = Some(index),
            ("remove", Some(true)) if op.end.is_some() => element.sure_removals.push(index),
            ("remove", _) => element.other_removals.push(index),
            _ => return None,
        }
    }
    Some(elements.into_values().collect())
}

impl Element {
    /// Places its operations, or gives `None` if they have no valid order.
    fn place(&self, timeline: &Timeline, places: &mut Places) -> Option<()> {
        let Timeline { spans, never } = timeline;
        let seen = || self.present.iter().chain(&self.sure_removals).map(|&index| spans[index]);
        let is_seen = seen().next().is_some();
        let mut inserted = *never;
        let mut removed = *never;
        let mut removal = None;
        match self.insert.filter(|&insert| is_seen || spans[insert].last < *never) {
            None if is_seen => return None,
            None => {}
            Some(insert) => {
                let last_start = seen().map(|span| span.first).fold(spans[insert].first, u32::max);
                let late_enough = |&index: &usize| spans[index].last >= last_start;
                removal = match self.sure_removals[..] {
                    [] => {
                        let able = self.other_removals.iter().copied().filter(late_enough);
                        able.min_by_key(|&index| spans[index].first)
                    }
                    [only] if late_enough(&only) => Some(only),
                    _ => return None,
                };
                let following = seen().chain(removal.map(|index| spans[index]));
                inserted = following.map(|span| span.last).fold(spans[insert].last, u32::min);
                if inserted < spans[insert].first {
                    return None;
                }
                places[insert] = Some((inserted, Phase::Inserted));
                if let Some(removal) = removal {
                    removed = last_start.max(inserted).max(spans[removal].first);
                    places[removal] = Some((removed, Phase::Removed));
                }
            }
        }
        for &index in &self.present {
            let place = (spans[index].first.max(inserted), Phase::Present);
            places[index] = places[index].max(Some(place));
        }
        let idle = self.other_removals.iter().filter(|&&index| Some(index) != removal);
        for &index in self.absent.iter().chain(idle).filter(|&&index| spans[index].last < *never) {
            let span = spans[index];
            if span.first > inserted && span.last < removed {
                return None;
            }
            places[index] = Some(match span.first <= inserted {
                true => (span.first, Phase::NotYet),
                false => (span.first.max(removed), Phase::Gone),
            });
        }
        Some(())
    }
}
