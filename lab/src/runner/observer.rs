//! How a caller follows a run while it goes on.

use std::path::Path;

/// What is being done to a run's operations.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// Client processes invoke them.
    Recording,
    /// The checker puts them in order.
    Checking,
}

/// Follows a run while it goes on. The observer `()` ignores everything.
pub trait Observer: Send + Sync {
    /// A phase of so many operations begins, if their number is known. The function that this
    /// gives is told how many are done, and is dropped when the phase ends. A quick check is
    /// not announced.
    fn begin(&self, _phase: Phase, _operations: Option<u64>) -> Box<dyn Fn(u64) + Send + Sync> {
        Box::new(|_| {})
    }

    /// A run without a folder was stopped, and its history so far was saved in this file.
    fn history_kept(&self, _file: &Path) {}
}

impl Observer for () {}
