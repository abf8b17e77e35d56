//! What a caller may say about a check.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use serde_json::Value;

use super::Model;
use crate::Limits;

/// How to check. Start from `Options::default()`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The model, if not the one that the history names or gives away.
    pub model: Option<Model>,
    /// What a register, a key, a counter or a max-register starts as.
    pub initial: Option<Value>,
    /// Whether values are `[KEY VALUE]` pairs, as `jepsen.independent` writes them.
    /// If this is not said and the content leaves it open, the check is an error.
    pub keyed: Option<bool>,
    /// What a read that returned nil saw.
    pub nil_reads: NilReads,
    /// When to give up.
    pub limits: Limits,
    /// Lets another thread follow the check, and stop it.
    pub progress: Arc<Progress>,
}

/// What a read that returned nil saw.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum NilReads {
    /// That nothing had been written, or nil had.
    #[default]
    Nil,
    /// Anything at all, as Knossos has it.
    Unknown,
}

/// How far a check has come.
#[derive(Debug, Default)]
pub struct Progress {
    ordered: AtomicU64,
    stopped: AtomicBool,
}

impl Progress {
    /// How many operations have been put in a valid order so far.
    pub fn ordered(&self) -> u64 {
        self.ordered.load(Relaxed)
    }

    /// Makes the check answer "unknown" soon, unless it has its verdict first.
    pub fn stop(&self) {
        self.stopped.store(true, Relaxed);
    }

    pub(super) fn set(&self, ordered: usize) {
        self.ordered.store(ordered as u64, Relaxed);
    }

    pub(super) fn is_stopped(&self) -> bool {
        self.stopped.load(Relaxed)
    }
}
