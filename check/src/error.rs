//! Why there is no answer.

/// The result of anything in the checker, the explorer and the lab.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why there is no answer. A verdict, even a bad one, is not an error.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file, a program or a setting makes no sense.
    #[error("{0}")]
    Input(String),
    /// A server, a client process or an operation failed.
    #[error("{0}")]
    Failed(String),
    /// A wait for a user's program reached a limit. A search or a check that has come some
    /// way gives the verdict "unknown" instead.
    #[error("{0}")]
    Limit(crate::Limit),
}

impl Error {
    /// An [`Error::Input`].
    pub fn input(cause: impl ToString) -> Self {
        Self::Input(cause.to_string())
    }

    /// An [`Error::Failed`].
    pub fn failed(cause: impl ToString) -> Self {
        Self::Failed(cause.to_string())
    }

    /// Bad input on one line of a file.
    #[doc(hidden)]
    pub fn at_line(line: usize, cause: impl std::fmt::Display) -> Self {
        Self::Input(format!("line {line}: {cause}"))
    }

    /// Refuses a count that is over its limit.
    #[doc(hidden)]
    pub fn check_count(what: &str, count: usize, limit: usize) -> Result<()> {
        if count > limit {
            return Err(Self::Input(format!("too many {what}: {count}, and the limit is {limit}")));
        }
        Ok(())
    }

    /// The same error, saying where it arose.
    #[must_use]
    pub fn within(self, place: impl std::fmt::Display) -> Self {
        match self {
            Self::Input(cause) => Self::Input(format!("{place}: {cause}")),
            Self::Failed(cause) => Self::Failed(format!("{place}: {cause}")),
            Self::Limit(_) => self,
        }
    }
}

#[cfg(feature = "proto-errors")]
impl From<slmem_proto::Error> for Error {
    fn from(error: slmem_proto::Error) -> Self {
        use slmem_proto::Reason::{Invalid, Mismatch, NotFound, Owned, TooLarge};
        match error.reason {
            Invalid | TooLarge | Mismatch | Owned | NotFound => Self::input(error),
            _ => Self::failed(error),
        }
    }
}

impl From<slmem_objects::Error> for Error {
    fn from(error: slmem_objects::Error) -> Self {
        if error.is_refusal() { Self::input(error) } else { Self::failed(error) }
    }
}
