//! Time on one host, and how far another host's is from it.

use std::time::Duration;

use nix::time::{ClockId, clock_gettime};

/// The most that NTP slews a clock, both ways together: one part in a thousand.
const DRIFT_DIVISOR: i64 = 1000;

/// Nanoseconds since an origin, the same in every process of a host.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    /// The origin, on the system's monotonic clock.
    pub origin: u64,
}

impl Clock {
    /// A clock that starts now.
    pub fn start() -> Self {
        Self { origin: Self { origin: 0 }.now() }
    }

    /// The time.
    pub fn now(self) -> u64 {
        let now = clock_gettime(ClockId::CLOCK_MONOTONIC).map_or(Duration::ZERO, Duration::from);
        (now.as_nanos() as u64).saturating_sub(self.origin)
    }
}

/// Bounds on what to add to another host's time to get ours.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Offset {
    pub least: i64,
    pub most: i64,
}

impl Offset {
    /// From one exchange: the other clock read `theirs` between our two readings.
    pub(crate) fn measured(asked: u64, theirs: u64, answered: u64) -> Self {
        Self {
            least: (asked as i64).saturating_sub(theirs as i64),
            most: (answered as i64).saturating_sub(theirs as i64),
        }
    }

    /// What holds throughout a run that lasted `length`, given this measurement from
    /// before it. With one from after it too, the offset is taken to have moved
    /// steadily between them. Without, it may have drifted as fast as a clock can.
    pub(crate) fn throughout(self, after: Option<Self>, length: u64) -> Self {
        let drift = length as i64 / DRIFT_DIVISOR;
        let after = after.unwrap_or(Self { least: self.least - drift, most: self.most + drift });
        Self { least: self.least.min(after.least), most: self.most.max(after.most) }
    }

    pub(crate) fn uncertainty(self) -> u64 {
        self.most.abs_diff(self.least)
    }

    /// An interval of our time that surely holds this one of theirs.
    pub(crate) fn widen(self, start: u64, end: u64) -> (u64, u64) {
        (start.saturating_add_signed(self.least), end.saturating_add_signed(self.most))
    }
}
