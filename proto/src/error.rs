//! Errors that say whether the request took effect.

use std::error::Error as _;

use tonic::metadata::MetadataValue;
use tonic::{Code, Status};

use crate::v1::Reason;

const OUTCOME_KEY: &str = "slmem-outcome";
const REASON_KEY: &str = "slmem-reason";

/// The result of a request or an operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What became of a request that failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// It did not take effect, and never will.
    NotDone,
    /// It may have taken effect, or may yet. Asking again may do it twice.
    Unknown,
}

/// Why a request failed, and whether it may have taken effect all the same.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct Error {
    /// The cause, for programs. Only `Unavailable` is worth waiting out.
    pub reason: Reason,
    /// Whether it may have taken effect.
    pub outcome: Outcome,
    /// The cause, for people.
    pub message: String,
}

impl Error {
    /// A failure that left everything as it was.
    pub fn not_done(reason: Reason, message: impl Into<String>) -> Self {
        Self { reason, outcome: Outcome::NotDone, message: message.into() }
    }

    /// A failure that may have taken effect.
    pub fn unknown(reason: Reason, message: impl Into<String>) -> Self {
        Self::not_done(reason, message).with_outcome(Outcome::Unknown)
    }

    /// A refusal of something that makes no sense.
    pub fn invalid(message: impl Into<String>) -> Self {
        Self::not_done(Reason::Invalid, message)
    }

    /// The same failure, from someone who knows more of its outcome.
    #[must_use]
    pub fn with_outcome(self, outcome: Outcome) -> Self {
        Self { outcome, ..self }
    }
}

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        let code = match error.reason {
            Reason::Invalid | Reason::TooLarge => Code::InvalidArgument,
            Reason::SeatTaken => Code::AlreadyExists,
            Reason::Mismatch | Reason::Owned => Code::FailedPrecondition,
            Reason::Fenced | Reason::ReplyGone => Code::Aborted,
            Reason::StoreChanged | Reason::Undecodable => Code::DataLoss,
            Reason::Exhausted => Code::ResourceExhausted,
            Reason::Unavailable => Code::Unavailable,
            Reason::Unauthenticated => Code::Unauthenticated,
            Reason::NotFound => Code::NotFound,
            Reason::TimedOut => Code::DeadlineExceeded,
            Reason::Unspecified => Code::Unknown,
        };
        let outcome = match error.outcome {
            Outcome::NotDone => "not-done",
            Outcome::Unknown => "unknown",
        };
        let mut status = Self::new(code, error.message);
        let metadata = status.metadata_mut();
        metadata.insert(OUTCOME_KEY, MetadataValue::from_static(outcome));
        metadata.insert(REASON_KEY, MetadataValue::from_static(error.reason.as_str_name()));
        status
    }
}

impl From<Status> for Error {
    fn from(status: Status) -> Self {
        let entry = |key| status.metadata().get(key).and_then(|value| value.to_str().ok());
        if let Some(reason) = entry(REASON_KEY) {
            let reason = Reason::from_str_name(reason).unwrap_or(Reason::Unspecified);
            return match entry(OUTCOME_KEY) {
                Some("not-done") => Self::not_done(reason, status.message()),
                _ => Self::unknown(reason, status.message()),
            };
        }
        // Only the innermost cause of a transport error says anything.
        let causes = || std::iter::successors(status.source(), |&cause| cause.source());
        let message = causes().last().map_or(status.message().to_owned(), ToString::to_string);
        match status.code() {
            Code::OutOfRange => Self::unknown(Reason::TooLarge, message),
            Code::Unimplemented => Self::invalid("that address serves something else"),
            _ if causes().any(|cause| cause.is::<tonic::ConnectError>()) => {
                Self::not_done(Reason::Unavailable, message)
            }
            _ => Self::unknown(Reason::Unavailable, message),
        }
    }
}
