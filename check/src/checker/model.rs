//! The models by name, and how each splits a history.

use std::fmt;
use std::str::FromStr;

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;
use serde_json::Value;
use slmem_objects::catalog::Kind;

use crate::history::{Ending, History, Operation};
use crate::text::excerpt;
use crate::{Error, Result};

/// What a history's operations mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Model {
    /// One of slmem's own types, `register` among them.
    Object(Kind),
    /// A register with `read`, `write V` and `cas [FROM, TO]`.
    CasRegister,
    /// Strings by key, with `get`, `put` and `append`. Each starts empty.
    Kv,
    /// Registers with `txn [[read|write, KEY, VALUE], …]`.
    MultiRegister,
    /// A lock with `acquire` and `release`. It starts free.
    Mutex,
    /// A [`Specification`](crate::Specification) that was given to [`check_with`](crate::check_with).
    Own,
}

impl Model {
    fn all() -> impl Iterator<Item = Self> {
        let others = [Self::CasRegister, Self::Kv, Self::MultiRegister, Self::Mutex];
        Kind::ALL.iter().copied().map(Self::Object).chain(others)
    }

    /// The model that a history names, or else the one that its operations give away.
    pub(super) fn of(history: &History) -> Result<Self> {
        if let Some(name) = &history.header.model {
            return name.parse();
        }
        let telling = |operation: &Operation| match operation.call.f.as_str() {
            "cas" => Some(Self::CasRegister),
            "get" | "put" | "append" if operation.key.is_some() => Some(Self::Kv),
            "txn" => Some(Self::MultiRegister),
            "acquire" | "release" => Some(Self::Mutex),
            "scan" | "update" => Some(Self::Object(Kind::Snapshot)),
            "inc" => Some(Self::Object(Kind::Counter)),
            _ => None,
        };
        let plain = |operation: &Operation| matches!(operation.call.f.as_str(), "read" | "write");
        let register =
            || history.operations.iter().all(plain).then_some(Self::Object(Kind::Register));
        let found = history.operations.iter().find_map(telling).or_else(register);
        found.ok_or_else(|| Error::Input(format!("say which --model it is: {}", names())))
    }

    /// The operations that did not fail, in groups that cannot affect each other.
    pub(super) fn split(self, history: &History) -> Vec<Vec<usize>> {
        let counted = || {
            let operations = history.operations.iter().enumerate();
            operations.filter(|(_, operation)| operation.ending != Ending::Failed)
        };
        let separable = counted().all(|(_, operation)| self.inner_key(operation).is_some());
        let mut groups = IndexMap::<_, Vec<_>, FxBuildHasher>::default();
        for (index, operation) in counted() {
            let inner = self.inner_key(operation).filter(|_| separable);
            groups.entry((operation.key.as_deref(), inner)).or_default().push(index);
        }
        groups.into_values().collect()
    }

    /// The one part of the state that an operation touches, if there is just one.
    fn inner_key(self, operation: &Operation) -> Option<&Value> {
        let value = &operation.call.value;
        match (self, operation.call.f.as_str()) {
            (Self::Object(Kind::Map), "put") => value.get(0),
            (Self::Object(Kind::Map), "get" | "remove") => Some(value),
            (Self::Object(Kind::Set), "insert" | "contains") => Some(value),
            (Self::MultiRegister, "txn") => {
                let steps = operation.result().unwrap_or(value).as_array()?;
                let key = steps.first()?.get(1)?;
                steps.iter().all(|step| step.get(1) == Some(key)).then_some(key)
            }
            _ => None,
        }
    }
}

fn names() -> String {
    Model::all().map(|model| model.to_string()).collect::<Vec<_>>().join(", ")
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Object(kind) => kind.name(),
            Self::CasRegister => "cas-register",
            Self::Kv => "kv",
            Self::MultiRegister => "multi-register",
            Self::Mutex => "mutex",
            Self::Own => "own",
        })
    }
}

impl FromStr for Model {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::all().chain([Self::Own]).find(|model| model.to_string() == name).ok_or_else(|| {
            Error::Input(format!(
                "there is no model {:?}; choose from {}",
                excerpt(name, 40),
                names()
            ))
        })
    }
}
