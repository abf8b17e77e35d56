//! An operation, as every stage of a check takes it.

use std::fmt::Display;

use serde_json::Value;

use crate::Error;
use crate::history::{Call, Operation};
use crate::text::excerpt;

pub(super) static NULL: Value = Value::Null;
pub(super) static TRUE: Value = Value::Bool(true);
pub(super) static FALSE: Value = Value::Bool(false);

/// An operation that did not fail, in its model's own terms.
#[derive(Clone, Copy)]
pub(super) struct Op<'a> {
    pub recorded: &'a Operation,
    /// Its index in the history.
    pub id: usize,
    /// Its index in its part.
    pub place: usize,
    /// The key of its `[KEY VALUE]` pair.
    pub key: Option<&'a Value>,
    pub f: &'a str,
    pub argument: &'a Value,
    /// What it must return. That is null for a plain change, and `None` if it is not known.
    pub result: Option<&'a Value>,
    pub start: u64,
    /// When it returned, or `None` if it need never take effect.
    pub end: Option<u64>,
    /// The place of its process's previous operation, if that returned at the very time
    /// at which this was invoked. Times alone would make the two concurrent.
    pub after: Option<usize>,
}

impl<'a> Op<'a> {
    pub(super) fn new((id, recorded): (usize, &'a Operation)) -> Self {
        let Call { f, value: argument } = &recorded.call;
        let result = recorded.result();
        let start = recorded.start;
        let end = result.map(|_| recorded.end);
        Self { recorded, id, place: 0, key: None, f, argument, result, start, end, after: None }
    }

    pub(super) fn process(&self) -> usize {
        self.recorded.process as usize
    }

    pub(super) fn call(&self) -> Call {
        Call::new(self.f, self.argument.clone())
    }

    /// An error that names its line.
    pub(super) fn refuse(&self, cause: impl Display) -> Error {
        Error::at_line(self.recorded.line, excerpt(cause, 400))
    }

    /// The error for an operation that is none of the `known` ones.
    pub(super) fn unknown(&self, known: &str) -> Error {
        self.refuse(format!(
            "this model has no operation {:?}; it has {known}",
            excerpt(self.f, 40)
        ))
    }
}
