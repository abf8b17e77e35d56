//! What each kind of operation took.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Serialize;

use crate::history::{History, Operation};

/// The operations of one name that succeeded.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// Their name.
    pub operation: String,
    /// How many there were.
    pub count: usize,
    /// The median latency, in microseconds.
    pub p50_us: f64,
    /// The 99th percentile.
    pub p99_us: f64,
    /// The longest.
    pub max_us: f64,
    /// The mean number of register steps.
    pub steps: f64,
    /// The mean number of round trips.
    pub round_trips: f64,
}

/// The value below which this fraction of a sorted list lies.
pub(crate) fn percentile<T: Copy + Default>(sorted: &[T], fraction: f64) -> T {
    let rank = (sorted.len() as f64 * fraction).ceil() as usize;
    sorted.get(rank.saturating_sub(1)).copied().unwrap_or_default()
}

impl Summary {
    /// One for each name, in order of name.
    pub fn of(history: &History) -> Vec<Self> {
        let mut named = BTreeMap::<&str, Vec<&Operation>>::new();
        for operation in history.operations.iter().filter(|operation| operation.result().is_some())
        {
            named.entry(&operation.call.f).or_default().push(operation);
        }
        let summarize = |(name, operations): (&str, Vec<&Operation>)| {
            let mut latencies: Vec<_> =
                operations.iter().map(|operation| operation.latency()).collect();
            latencies.sort_unstable();
            let [p50_us, p99_us, max_us] =
                [0.5, 0.99, 1.0].map(|rank| percentile(&latencies, rank) as f64 / 1e3);
            let costs = || operations.iter().filter_map(|operation| operation.cost.as_deref());
            let mean =
                |total: u64| (100.0 * total as f64 / operations.len() as f64).round() / 100.0;
            let steps = mean(costs().map(|cost| u64::from(cost.steps)).sum());
            let round_trips = mean(costs().map(|cost| u64::from(cost.round_trips)).sum());
            Self {
                operation: name.into(),
                count: operations.len(),
                p50_us,
                p99_us,
                max_us,
                steps,
                round_trips,
            }
        };
        named.into_iter().map(summarize).collect()
    }

    /// The summaries as a table of text.
    pub fn table(summaries: &[Self]) -> String {
        let time = |micros: f64| format!("{:.1?}", Duration::from_secs_f64(micros / 1e6));
        let mut table =
            "  operation    count       p50       p99       max    steps  round trips\n".to_owned();
        for Self { operation, count, p50_us, p99_us, max_us, steps, round_trips } in summaries {
            let [p50, p99, max] = [*p50_us, *p99_us, *max_us].map(time);
            table += &format!(
                "  {operation:<9} {count:>8} {p50:>9} {p99:>9} {max:>9} {steps:>8.1} {round_trips:>12.1}\n"
            );
        }
        table
    }
}
