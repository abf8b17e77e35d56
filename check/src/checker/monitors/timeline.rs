//! Time as a row of *slots*. The operations that share a slot may take effect in any order in it,
//! and one precedes another if its last slot is before the other's first.

use rustc_hash::FxHashMap;

use crate::checker::op::Op;

/// The slots in which an operation may take effect.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub first: u32,
    pub last: u32,
}

/// What to make of a process that invokes an operation at the very time of its last return.
///
/// Slots can keep such operations in order, exactly, while only one process does so at a time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ties {
    /// Where several do, their order is dropped. If that leaves no valid order, there is none.
    Loose,
    /// Where several do, all their events are ordered as the file has their invocations. An order
    /// that is valid in spite of that is valid.
    Strict,
}

pub(super) struct Timeline {
    /// By index among the operations.
    pub spans: Vec<Span>,
    /// The slot after all events. It is the last of each operation that need never take effect.
    pub never: u32,
}

impl Timeline {
    pub(super) fn new(ops: &[Op], ties: Ties) -> Self {
        // Each event is a time, a place among the events of that time, and an operation.
        let mut starts: Vec<_> = (0_u32..).zip(ops).map(|(at, op)| (op.start, 0, at)).collect();
        let mut ends: Vec<_> =
            (0_u32..).zip(ops).map(|(at, op)| (op.end.unwrap_or(0), u32::MAX, at)).collect();
        for (earlier, later) in links(ops, ties) {
            starts[later].1 = 2 * later as u32;
            ends[earlier].1 = ends[earlier].1.min(2 * later as u32 - 1);
        }
        ends.retain(|&(_, _, index)| ops[index as usize].end.is_some());
        starts.sort_unstable();
        ends.sort_unstable();

        let mut spans = vec![Span { first: 0, last: u32::MAX }; ops.len()];
        let mut ends = ends.into_iter().peekable();
        let mut slot = 0;
        for start in starts {
            let mut has_ended = false;
            while let Some((_, _, index)) = ends.next_if(|&end| end < start) {
                spans[index as usize].last = slot;
                has_ended = true;
            }
            slot += u32::from(has_ended);
            spans[start.2 as usize].first = slot;
        }
        for (_, _, index) in ends {
            spans[index as usize].last = slot;
        }
        let never = slot + 1;
        for span in &mut spans {
            span.last = span.last.min(never);
        }
        Self { spans, never }
    }
}

/// The pairs of indices whose order is to be kept although their times touch.
fn links(ops: &[Op], ties: Ties) -> Vec<(usize, usize)> {
    let link = |(later, op): (usize, &Op)| {
        let place = op.after?;
        let earlier = ops.binary_search_by_key(&place, |op| op.place).ok()?;
        ops[earlier].end.map(|_| (earlier, later))
    };
    let mut links: Vec<_> = ops.iter().enumerate().filter_map(link).collect();
    if ties == Ties::Loose {
        // For each time, the last operation of its chain of links, if there is only one chain.
        let mut chains = FxHashMap::default();
        for &(earlier, later) in &links {
            let last = chains.entry(ops[later].start).or_insert(Some(earlier));
            *last = (*last == Some(earlier)).then_some(later);
        }
        links.retain(|&(_, later)| chains[&ops[later].start].is_some());
    }
    links
}
