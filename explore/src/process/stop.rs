//! Why a search ends early.

use crate::Error;

/// Why a search ends early.
pub enum Stop {
    /// A limit was reached, which this names.
    Undecided(String),
    /// The share of the work that was set aside for this search is used up.
    Paused,
    /// The code did something that a reduction had assumed it never does. The graph
    /// is built again, knowing better.
    Stale,
    Error(Error),
}

impl Stop {
    /// The limit that was reached, unless there was an error.
    pub fn limit(self) -> Result<String, Error> {
        match self {
            Self::Undecided(limit) => Ok(limit),
            Self::Paused | Self::Stale => Ok("the search was cut short".into()),
            Self::Error(error) => Err(error),
        }
    }
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        match error {
            Error::Limit(limit) => Self::Undecided(limit.to_string()),
            other => Self::Error(other),
        }
    }
}
