//! Why an operation failed.

use crate::Key;

/// The result of an operation or a step.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The object has no such operation, or cannot take its argument.
    #[error("{0}")]
    Invalid(String),

    /// The argument does not fit.
    #[error("a value of {size} bytes is over this object's limit of {limit}")]
    TooLarge {
        /// Its size in bytes.
        size: usize,
        /// The most that fits.
        limit: usize,
    },

    /// A register holds something that this object would never have written.
    #[error("register {key:?} cannot be decoded: {cause}")]
    Undecodable {
        /// The register.
        key: Key,
        /// What is wrong with it.
        cause: String,
    },

    /// A step failed, with the [`Link`](crate::Link)'s own error.
    #[error(transparent)]
    Link(Box<dyn std::error::Error + Send + Sync>),
}

impl Error {
    /// Whether the operation was refused before it could take effect. After any
    /// other error its outcome is unknown, unless the link knows better.
    pub fn is_refusal(&self) -> bool {
        matches!(self, Self::Invalid(_) | Self::TooLarge { .. })
    }

    pub(crate) fn undecodable(key: &Key, cause: impl ToString) -> Self {
        Self::Undecodable { key: key.clone(), cause: cause.to_string() }
    }

    pub(crate) fn check_size(size: usize, limit: usize) -> Result<()> {
        if size > limit {
            return Err(Self::TooLarge { size, limit });
        }
        Ok(())
    }
}
