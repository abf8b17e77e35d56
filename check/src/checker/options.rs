//! What a caller may say about a check.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use serde_json::Value;

use super::model::Model;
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
    pub progress: Arc<CheckHandle>,
    /// What errors, warnings and advice call these options.
    pub spelling: Spelling,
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

/// Something that a message asks its reader to say.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Remedy {
    /// Which built-in model it is.
    Model,
    /// A model of the reader's own.
    OwnModel,
    /// That the object starts as this value, which is written for people.
    Initial(String),
    /// Whether the values are `[KEY VALUE]` pairs.
    Keyed(bool),
    /// That a read of nil may have seen anything.
    UnknownNilReads,
}

impl fmt::Display for Remedy {
    /// How a Rust program says it.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Model => f.write_str("`Options::model`"),
            Self::OwnModel => f.write_str("a `Specification`"),
            Self::Initial(value) => write!(f, "`Options::initial = {value}`"),
            Self::Keyed(keyed) => write!(f, "`Options::keyed = {keyed}`"),
            Self::UnknownNilReads => f.write_str("`NilReads::Unknown`"),
        }
    }
}

/// Puts a [`Remedy`] in the terms of the program that shows the message, such as its flags.
/// By default these are Rust's.
#[derive(Clone, Copy, Debug)]
pub struct Spelling(pub fn(&Remedy) -> String);

impl Default for Spelling {
    fn default() -> Self {
        Self(Remedy::to_string)
    }
}

impl Spelling {
    pub(super) fn of(self, remedy: Remedy) -> String {
        (self.0)(&remedy)
    }
}

/// Tells how far a check has come, and stops it.
#[derive(Debug, Default)]
pub struct CheckHandle {
    ordered: AtomicU64,
    stopped: AtomicBool,
}

/// The former name of [`CheckHandle`].
#[deprecated(since = "0.1.2", note = "renamed to `CheckHandle`")]
pub type Progress = CheckHandle;

impl CheckHandle {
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
