//! When a search gives up.

use std::time::{Duration, Instant};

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
pub struct Spent(pub String);

/// Watches the time and the memory, cheaply enough to ask at every step.
pub struct Budget {
    limits: Limits,
    started: Instant,
    /// The process's size at the first look, which short searches never take.
    baseline: Option<u64>,
    looked: Duration,
    ticks: u32,
}

impl Budget {
    const TICKS_PER_LOOK: u32 = 128;
    const MEMORY_INTERVAL: Duration = Duration::from_millis(20);

    /// A budget whose time starts now.
    pub fn new(limits: Limits) -> Self {
        Self { limits, started: Instant::now(), baseline: None, looked: Duration::ZERO, ticks: 0 }
    }

    /// Counts one step of a search, and looks at the limits every so many steps.
    #[inline]
    pub fn tick(&mut self) -> Result<(), Spent> {
        self.ticks = self.ticks.wrapping_add(1);
        if self.ticks.is_multiple_of(Self::TICKS_PER_LOOK) { self.look() } else { Ok(()) }
    }

    /// Looks at the limits now.
    pub fn look(&mut self) -> Result<(), Spent> {
        let elapsed = self.started.elapsed();
        if elapsed > self.limits.time {
            let limit = humantime::format_duration(self.limits.time);
            return Err(Spent(format!("the time limit of {limit} was reached")));
        }
        if elapsed > self.looked + Self::MEMORY_INTERVAL {
            self.looked = elapsed;
            let size = memory_stats::memory_stats().map_or(0, |usage| usage.physical_mem as u64);
            if size.saturating_sub(*self.baseline.get_or_insert(size)) > self.limits.memory {
                let limit = self.limits.memory >> 20;
                return Err(Spent(format!("the memory limit of {limit} MiB was reached")));
            }
        }
        Ok(())
    }
}
