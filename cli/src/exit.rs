//! How a command ends.

use std::process::ExitCode;

/// What every command returns.
pub type Outcome = Result<Finding, Failure>;

/// The answer of a command that ran to its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Finding {
    /// The property holds, or there was none to decide.
    Holds = 0,
    /// The property does not hold.
    Violated = 1,
    /// The limits were reached first.
    Undecided = 3,
}

/// Why a command could not run to its end.
#[derive(Debug)]
pub struct Failure {
    code: u8,
    cause: anyhow::Error,
}

impl Failure {
    /// Bad usage or input.
    pub fn input(cause: impl Into<anyhow::Error>) -> Self {
        let cause = cause.into();
        Self { code: 2, cause }
    }

    /// A server or an operation failed.
    pub fn service(cause: impl Into<anyhow::Error>) -> Self {
        let cause = cause.into();
        Self { code: 4, cause }
    }
}

/// Prints a failure, and gives the exit code.
pub fn conclude(outcome: Outcome) -> ExitCode {
    ExitCode::from(match outcome {
        Ok(finding) => finding as u8,
        Err(Failure { code, cause }) => {
            eprintln!("error: {cause:#}");
            code
        }
    })
}
