//! When a search gives up.

use std::time::{Duration, Instant};

use crate::Limit;

/// What a search may spend before it answers "unknown".
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// Wall-clock time, 5 minutes at first.
    pub time: Duration,
    /// Bytes by which this process may grow, 4 GiB at first.
    pub memory: u64,
    /// States of the explorer, 50 million at first.
    pub states: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self { time: Duration::from_secs(300), memory: 4 << 30, states: 50_000_000 }
    }
}

/// The limit that was reached, in words.
#[derive(Clone, Debug)]
#[deprecated(since = "0.1.2", note = "use `Limit`")]
pub struct Spent(pub String);

/// Watches the time and the memory, cheaply enough to ask at every step.
pub struct Budget {
    limits: Limits,
    started: Instant,
    /// The process's size at the first measurement, which short searches never take.
    baseline: Option<u64>,
    measured: Duration,
    steps: u32,
}

impl Budget {
    const STEPS_PER_CHECK: u32 = 128;
    const MEMORY_INTERVAL: Duration = Duration::from_millis(20);

    /// A budget whose time starts now.
    pub fn new(limits: Limits) -> Self {
        Self { limits, started: Instant::now(), baseline: None, measured: Duration::ZERO, steps: 0 }
    }

    /// When the time is up, unless the limit is too far off for the clock.
    pub fn deadline(&self) -> Option<Instant> {
        self.started.checked_add(self.limits.time)
    }

    /// Counts one step of a search, and checks the limits every so many steps.
    #[inline]
    pub fn step(&mut self) -> Result<(), Limit> {
        self.steps = self.steps.wrapping_add(1);
        if self.steps.is_multiple_of(Self::STEPS_PER_CHECK) { self.check() } else { Ok(()) }
    }

    /// Checks the limits now.
    pub fn check(&mut self) -> Result<(), Limit> {
        let elapsed = self.started.elapsed();
        if elapsed > self.limits.time {
            return Err(Limit::Time(self.limits.time));
        }
        if elapsed > self.measured + Self::MEMORY_INTERVAL {
            self.measured = elapsed;
            let size = memory_stats::memory_stats().map_or(0, |usage| usage.physical_mem as u64);
            if size.saturating_sub(*self.baseline.get_or_insert(size)) > self.limits.memory {
                return Err(Limit::Memory(self.limits.memory));
            }
        }
        Ok(())
    }

    /// [`step`](Self::step), with the limit in words.
    #[deprecated(since = "0.1.2", note = "use `step`, which gives a `Limit`")]
    #[allow(deprecated)]
    pub fn tick(&mut self) -> Result<(), Spent> {
        self.step().map_err(|limit| Spent(limit.to_string()))
    }

    /// [`check`](Self::check), with the limit in words.
    #[deprecated(since = "0.1.2", note = "use `check`, which gives a `Limit`")]
    #[allow(deprecated)]
    pub fn look(&mut self) -> Result<(), Spent> {
        self.check().map_err(|limit| Spent(limit.to_string()))
    }
}
