//! Whether anybody starves when eight processes meet on one object.

use std::cell::Cell;
use std::time::{Duration, Instant};

use slmem_client::{Client, Reason};
use slmem_objects::general::General;
use slmem_objects::types::{Counter, CounterOperation, SnapshotOperation};
use tokio::time::MissedTickBehavior;

use super::cases::value;
use super::{Effort, Figure, Spaces, VALUE_BYTES, closed_loop};
use crate::Result;
use crate::run::percentile;

const PROCESSES: usize = 8;

/// Seven processes update flat out, and the eighth scans this often, if at all.
/// Gives their rate, and each scan's round trips, sorted. A scan that was still
/// starving at the end counts with those it had by then.
async fn storm(
    client: &Client,
    honors_wait_requests: bool,
    scans: Option<Duration>,
    length: Duration,
) -> Result<(f64, Vec<u32>)> {
    let mut spaces = Spaces::new(client);
    let mut handles =
        spaces.snapshot("direct", (PROCESSES, VALUE_BYTES), honors_wait_requests).await?;
    let mut scanner = handles.remove(0);
    let started = Instant::now();
    let mut round_trips = Vec::new();
    let updating = closed_loop(&mut handles, length, async |handle| {
        Ok(handle.call(&SnapshotOperation::Update(value(VALUE_BYTES))).await.map(drop)?)
    });
    let scanning = async {
        let Some(period) = scans else { return Ok(()) };
        let mut ticks = tokio::time::interval(period.max(Duration::from_nanos(1)));
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        while let Some(rest) = length.checked_sub(started.elapsed()) {
            scanner.set_deadline(rest);
            match scanner.call(&SnapshotOperation::Scan).await {
                Err(error) if error.reason != Reason::TimedOut => return Err(error.into()),
                _ => round_trips.push(scanner.cost().round_trips),
            }
            if !period.is_zero() {
                ticks.tick().await;
            }
        }
        Ok(())
    };
    let (updates, ()) = tokio::try_join!(updating, scanning)?;
    round_trips.sort_unstable();
    spaces.clear().await.and(Ok((updates.rate, round_trips)))
}

/// All increment the general counter. Gives their rate, and the least share of it
/// as a fraction of a fair one.
async fn scramble(
    client: &Client,
    honors_wait_requests: bool,
    length: Duration,
) -> Result<(f64, f64)> {
    let mut spaces = Spaces::new(client);
    let handles =
        spaces.seats(PROCESSES, honors_wait_requests, General::<Counter>::new(PROCESSES)).await?;
    let mut counted: Vec<_> = handles.into_iter().map(|handle| (handle, 0)).collect();
    let total = Cell::new(0);
    let sample = closed_loop(&mut counted, length, async |(handle, count)| {
        handle.call(&CounterOperation::Inc).await?;
        *count += 1;
        total.set(total.get() + 1);
        Ok(())
    });
    let rate = sample.await?.rate;
    let least = counted.iter().map(|(_, count)| count * PROCESSES as u32).min().unwrap_or(0);
    spaces.clear().await.and(Ok((rate, f64::from(least) / f64::from(total.get()))))
}

/// Scans against seven updaters, and eight processes on the general counter.
pub async fn contention(
    client: &Client,
    honors_wait_requests: bool,
    Effort { sample, repeats }: Effort,
) -> Result<Vec<Figure>> {
    const NAMES: [&str; 6] = [
        "7 updaters and no scanner: updates/s",
        "with a scan each 10 ms: the share of that rate they keep",
        "with scans flat out: a scan's round trips, p99",
        "with scans flat out: a scan's round trips, most",
        "8 on the general counter: operations/s",
        "8 on the general counter: least share, where 1 is fair",
    ];
    let mut samples = Vec::new();
    for _ in 0..repeats {
        let (alone, _) = storm(client, honors_wait_requests, None, sample).await?;
        let (disturbed, _) =
            storm(client, honors_wait_requests, Some(Duration::from_millis(10)), sample).await?;
        let (_, round_trips) =
            storm(client, honors_wait_requests, Some(Duration::ZERO), sample).await?;
        let (rate, share) = scramble(client, honors_wait_requests, sample).await?;
        let [p99, most] = [0.99, 1.0].map(|rank| percentile(&round_trips, rank).into());
        samples.push([alone, disturbed / alone, p99, most, rate, share]);
    }
    let figure = |(index, name): (usize, &str)| {
        Figure::of(name, samples.iter().map(|sample| sample[index]).collect())
    };
    Ok(NAMES.into_iter().enumerate().map(figure).collect())
}
