//! Why the lab could not answer.

/// The result of anything in the lab.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why the lab could not answer. A verdict, even a bad one, is not an error.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file, a program or a setting makes no sense.
    #[error("{0}")]
    Input(String),
    /// A server, a client process or an operation failed.
    #[error("{0}")]
    Failed(String),
}

impl Error {
    pub(crate) fn input(cause: impl ToString) -> Self {
        Self::Input(cause.to_string())
    }

    pub(crate) fn failed(cause: impl ToString) -> Self {
        Self::Failed(cause.to_string())
    }

    pub(crate) fn at_line(line: usize, cause: impl std::fmt::Display) -> Self {
        Self::Input(format!("line {line}: {cause}"))
    }

    /// The same error, saying where it arose.
    #[must_use]
    pub fn within(self, place: impl std::fmt::Display) -> Self {
        match self {
            Self::Input(cause) => Self::Input(format!("{place}: {cause}")),
            Self::Failed(cause) => Self::Failed(format!("{place}: {cause}")),
        }
    }
}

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
