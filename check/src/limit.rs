//! Why a search ended without an answer.

use std::fmt;
use std::time::Duration;

use crate::plural::counted;

/// What ended a search of the checker or the explorer before it had an answer.
///
/// It is shown as a clause, such as `the time limit of 5m was reached`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Limit {
    /// It ran for this long: see [`Limits::time`](crate::Limits::time).
    Time(Duration),
    /// The process grew by this many bytes: see [`Limits::memory`](crate::Limits::memory).
    Memory(u64),
    /// It found this many states: see [`Limits::states`](crate::Limits::states).
    States(u32),
    /// A schedule never ends. The text says which process goes on, and where.
    Endless(String),
    /// Floating point cannot bring two bounds closer together.
    Precision,
    /// Its caller stopped it.
    Interrupted,
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Time(time) => {
                write!(f, "the time limit of {} was reached", humantime::format_duration(*time))
            }
            Self::Memory(bytes) => write!(f, "the memory limit of {} MiB was reached", bytes >> 20),
            Self::States(states) => {
                write!(f, "the limit of {} was reached", counted(states, "state"))
            }
            Self::Endless(place) => write!(f, "a schedule never ends: {place}"),
            Self::Precision => f.write_str("floating point cannot narrow the bounds further"),
            Self::Interrupted => f.write_str("the check was interrupted"),
        }
    }
}

impl std::error::Error for Limit {}
