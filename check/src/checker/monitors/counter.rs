//! Bounds on what a counter's read can return.

use crate::checker::op::Op;

/// Sums of amounts, by time.
struct Totals(Vec<(u64, i128)>);

impl Totals {
    fn new(mut amounts: Vec<(u64, i128)>) -> Self {
        amounts.sort_unstable();
        let mut total = 0;
        for (_, amount) in &mut amounts {
            total += *amount;
            *amount = total;
        }
        Self(amounts)
    }

    /// The sum of the amounts before `time`.
    fn before(&self, time: u64) -> i128 {
        self.0[..self.0.partition_point(|&(at, _)| at < time)].last().map_or(0, |last| last.1)
    }
}

/// The sizes of the additions of one sign.
struct Additions {
    invoked: Totals,
    returned: Totals,
    /// The start, end and size of each that returned, in order of start.
    spans: Vec<(u64, u64, i128)>,
}

impl Additions {
    /// How many additions after a reset are looked at, to see which surely count.
    const REACH: usize = 1024;

    fn new(ops: &[Op], sign: i128) -> Self {
        let size = |op: &Op| match op.f {
            "inc" => sign,
            "add" => sign * i128::from(op.argument.as_i64().unwrap_or(0)),
            _ => 0,
        };
        let sized = || ops.iter().map(|op| (op, size(op))).filter(|&(_, size)| size > 0);
        let mut spans: Vec<_> =
            sized().filter_map(|(op, size)| Some((op.start, op.end?, size))).collect();
        spans.sort_unstable();
        Self {
            invoked: Totals::new(sized().map(|(op, size)| (op.start, size)).collect()),
            returned: Totals::new(spans.iter().map(|&(_, end, size)| (end, size)).collect()),
            spans,
        }
    }

    /// The least and the most that they add after `base` and before `read`.
    fn between(&self, base: Option<Span>, read: Span) -> (i128, i128) {
        let most = self.invoked.before(read.1.saturating_add(1));
        let Some((start, end)) = base else { return (self.returned.before(read.0), most) };
        let later = &self.spans[self.spans.partition_point(|span| span.0 <= end)..];
        let later = later.iter().take(Self::REACH).take_while(|span| span.0 < read.0);
        let least = later.filter(|span| span.1 < read.0).map(|span| span.2).sum();
        (least, most - self.returned.before(start))
    }
}

/// The earliest and the latest time at which something takes effect.
type Span = (u64, u64);

/// Whether some read's count is out of reach from the last reset, or from an earlier read.
pub(super) fn refutes(initial: i64, ops: &[Op]) -> bool {
    let up = Additions::new(ops, 1);
    let down = Additions::new(ops, -1);
    // The counter wraps around, and then no bound holds.
    let extent = up.invoked.before(u64::MAX).max(down.invoked.before(u64::MAX));
    if extent + i128::from(initial).abs() > i128::from(i64::MAX)
        || ops.iter().any(|op| op.start == u64::MAX)
    {
        return false;
    }
    let reaches = |base: Option<Span>, from: i128, read: Span, count: i128| {
        let (least_up, most_up) = up.between(base, read);
        let (least_down, most_down) = down.between(base, read);
        (from + least_up - most_down..=from + most_up - least_down).contains(&count)
    };
    let span = |op: &Op| (op.start, op.end.unwrap_or(u64::MAX));
    let mut resets: Vec<_> = ops.iter().filter(|op| op.f == "reset").map(span).collect();
    resets.sort_unstable();
    // For each reset, the latest end of it and those that began before it.
    let ends = resets.iter().scan(0, |latest, reset| {
        *latest = reset.1.max(*latest);
        Some(*latest)
    });
    let ends: Vec<_> = ends.collect();
    let reads = ops.iter().filter(|op| op.f == "read");
    let mut reads: Vec<_> =
        reads.map(|op| (span(op), op.result.and_then(|count| count.as_i64()))).collect();
    reads.sort_unstable_by_key(|&((_, end), _)| end);

    reads.iter().any(|&(read, count)| {
        let Some(count) = count.map(i128::from) else { return true };
        let begun = resets.partition_point(|reset| reset.0 <= read.1);
        let latest_end = begun.checked_sub(1).map(|last| ends[last]);
        // The last reset before the read is no earlier than one that had surely happened.
        let sure = resets[..begun].iter().rfind(|reset| reset.1 < read.0);
        let last_reset = latest_end.map(|end| (sure.map_or(0, |reset| reset.0), end));
        let from_reset = last_reset.is_some() && reaches(last_reset, 0, read, count);
        let from_start = sure.is_none() && reaches(None, initial.into(), read, count);

        let earlier = &reads[..reads.partition_point(|&((_, end), _)| end < read.0)];
        let mut unbroken =
            earlier.iter().rev().take(8).filter(|(span, _)| latest_end < Some(span.0));
        !(from_reset || from_start)
            || unbroken.any(|&(span, from)| {
                from.is_some_and(|from| !reaches(Some(span), from.into(), read, count))
            })
    })
}
