//! Why a search ends early.

use crate::schedule::{Action, Tree};
use crate::{Error, Limit};

/// Why a search ends early.
pub(crate) enum Stop {
    Undecided(Limit),
    /// The share of the work that was set aside for this search is used up.
    Paused,
    /// The code did something that a reduction had assumed it never does. The graph
    /// is built again, knowing better.
    Stale,
    Failed(Failure),
}

/// An error, and the schedule that leads to it if the code under test has failed.
pub struct Failure {
    pub error: Error,
    pub schedule: Option<Box<Tree>>,
}

impl Stop {
    /// The limit that was reached, unless there was an error.
    pub(crate) fn limit(self) -> Result<Limit, Failure> {
        match self {
            Self::Undecided(limit) => Ok(limit),
            // A last share is all that 32 bits can number.
            Self::Paused | Self::Stale => Ok(Limit::States(u32::MAX)),
            Self::Failed(failure) => Err(failure),
        }
    }
}

/// Turns a pause into `None`.
pub(crate) fn unless_paused<T>(outcome: Result<T, Stop>) -> Result<Option<T>, Stop> {
    match outcome {
        Err(Stop::Paused) => Ok(None),
        other => other.map(Some),
    }
}

/// Turns a pause or a limit into `None`.
pub(crate) fn unless_undecided<T>(outcome: Result<T, Stop>) -> Result<Option<T>, Stop> {
    match outcome {
        Err(Stop::Undecided(_)) => Ok(None),
        other => unless_paused(other),
    }
}

impl From<Limit> for Stop {
    fn from(limit: Limit) -> Self {
        Self::Undecided(limit)
    }
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        match error {
            Error::Limit(limit) => Self::Undecided(limit),
            other => Self::Failed(other.into()),
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self { error, schedule: None }
    }
}

/// The error's message ends with the schedule, if any step was taken.
impl From<Failure> for Error {
    fn from(Failure { error, schedule }: Failure) -> Self {
        match schedule {
            Some(tree) if tree.moves.iter().any(|one| one.action() != Some(Action::Local)) => {
                Self::Input(format!("{error}\n\n{}", tree.to_string().trim_end()))
            }
            _ => error,
        }
    }
}
