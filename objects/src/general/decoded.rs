//! Operations and states as this process reads them, and what it fails to read.
//!
//! Whatever is decoded is encoded again and compared with what was stored. That
//! shows when our type drops something that another process's type wrote.

use ciborium::Value;
use serde::{Serialize, Serializer};

use super::collection::{Entries, UntypedOperation};
use crate::cbor::{self, Untyped};
use crate::types::SimpleType;
use crate::{Error, Key, Result};

/// An operation of some process. At least one of its forms is there.
#[derive(Clone, Debug, Hash)]
pub(super) struct Operation<T: SimpleType> {
    /// Absent if it puts an entry that our type cannot read in a set or a map.
    typed: Option<T::Operation>,
    /// Absent if `typed` says exactly the same.
    stored: Option<Box<Untyped>>,
}

impl<T: SimpleType> Operation<T> {
    pub(super) fn exact(operation: T::Operation) -> Self {
        Self { typed: Some(operation), stored: None }
    }

    /// Reads an operation that was stored in the register `key`.
    pub(super) fn read(key: &Key, stored: Value) -> Result<Self> {
        let stored = Untyped::new(stored);
        let typed = match cbor::decode(key, &cbor::encode(&stored)?) {
            Ok(typed) if Untyped::of(&typed).as_ref() == Some(&stored) => {
                return Ok(Self::exact(typed));
            }
            Ok(typed) => Some(typed),
            Err(_) if UntypedOperation::parse::<T>(stored.value()).is_some() => None,
            Err(error) => return Err(error),
        };
        Ok(Self { typed, stored: Some(Box::new(stored)) })
    }

    pub(super) fn clears(&self) -> bool {
        self.typed.as_ref().is_some_and(T::clears)
    }

    pub(super) fn overwrites(&self, earlier: &Self) -> bool {
        let exact = self.stored.is_none() && earlier.stored.is_none();
        match (&self.typed, &earlier.typed) {
            (Some(later), Some(earlier)) if exact || T::COLLECTION.is_none() => {
                T::overwrites(later, earlier)
            }
            _ => {
                untyped::<T>(self).zip(untyped::<T>(earlier)).is_some_and(|(a, b)| a.overwrites(&b))
            }
        }
    }

    /// Whether our type has dropped a part of a change. Adding a field drops nothing.
    fn is_lossy(&self) -> bool {
        let (Some(typed), Some(stored)) = (&self.typed, &self.stored) else { return false };
        !T::is_read(typed) && !Untyped::of(typed).is_some_and(|ours| stored.is_within(&ours))
    }
}

fn untyped<T: SimpleType>(operation: &impl Serialize) -> Option<UntypedOperation> {
    UntypedOperation::parse::<T>(&cbor::convert(operation)?)
}

impl<T: SimpleType> Serialize for Operation<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.stored {
            Some(stored) => stored.serialize(serializer),
            None => self.typed.serialize(serializer),
        }
    }
}

/// Whether a state reads back from a checkpoint as itself.
pub(crate) fn survives_a_checkpoint<T: SimpleType>(state: &T) -> bool {
    // A checkpoint holds the state one level down, and a decoder limits the depth.
    cbor::convert::<[T; 1]>(&[state]).is_some_and(|[decoded]| decoded == *state)
}

/// The state of an object.
#[derive(Clone, Debug, Hash)]
pub(super) struct State<T> {
    typed: T,
    fidelity: Fidelity,
}

/// How much of the true state the typed one holds.
#[derive(Clone, Debug, Hash)]
enum Fidelity {
    Whole,
    /// Not all, and these are the true entries of the set or map.
    Copied(Entries),
    /// Not all, so it must not be saved until an operation clears it.
    Partial,
}

impl<T: SimpleType> State<T> {
    pub(super) fn exact(typed: T) -> Self {
        Self { typed, fidelity: Fidelity::Whole }
    }

    /// Reads a state that was stored in the checkpoint `key`.
    pub(super) fn read(key: &Key, stored: Value) -> Result<Self> {
        let stored = Untyped::new(stored);
        let typed = cbor::decode::<T>(key, &cbor::encode(&stored)?);
        let ours = typed.as_ref().ok().and_then(Untyped::of);
        if ours.as_ref() != Some(&stored)
            && let Some(entries) = Entries::parse::<T>(stored.value())
        {
            return Ok(Self { typed: entries.typed(), fidelity: Fidelity::Copied(entries) });
        }
        let whole = ours.is_some_and(|ours| stored.is_within(&ours));
        let fidelity = if whole { Fidelity::Whole } else { Fidelity::Partial };
        Ok(Self { typed: typed?, fidelity })
    }

    pub(super) fn typed(&self) -> &T {
        &self.typed
    }

    /// Whether others may take this state from a checkpoint in place of the nodes.
    pub(super) fn can_be_saved(&self) -> bool {
        match self.fidelity {
            Fidelity::Whole => survives_a_checkpoint(&self.typed),
            Fidelity::Copied(_) => true,
            Fidelity::Partial => false,
        }
    }

    pub(super) fn apply(&mut self, operation: &Operation<T>) {
        if operation.clears() {
            self.fidelity = Fidelity::Whole;
        } else if operation.stored.is_some() && matches!(self.fidelity, Fidelity::Whole) {
            if T::COLLECTION.is_some() {
                let entries = cbor::convert(&self.typed).and_then(|all| Entries::parse::<T>(&all));
                self.fidelity = entries.map_or(Fidelity::Partial, Fidelity::Copied);
            } else if operation.is_lossy() {
                self.fidelity = Fidelity::Partial;
            }
        }
        if let Fidelity::Copied(entries) = &mut self.fidelity {
            match untyped::<T>(operation) {
                Some(operation) => entries.apply(operation),
                None => self.fidelity = Fidelity::Partial,
            }
        }
        if let Some(typed) = &operation.typed {
            self.typed.apply(typed);
        }
    }

    /// The response to `operation`, unless that needs an entry which we cannot read.
    pub(super) fn peek(&self, operation: &T::Operation) -> Result<T::Response> {
        if let Fidelity::Copied(entries) = &self.fidelity
            && let Some(key) = untyped::<T>(operation).and_then(|at| entries.unreadable::<T>(&at))
        {
            let key = serde_json::to_string(key).unwrap_or_else(|_| format!("{key:?}"));
            let entry = format!("entry {key:.60} of the {}", T::NAME).into();
            return Err(Error::undecodable(&entry, "it was written with another type"));
        }
        Ok(self.typed.peek(operation))
    }
}

impl<T: SimpleType> Serialize for State<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.fidelity {
            Fidelity::Copied(entries) => entries.serialize(serializer),
            _ => self.typed.serialize(serializer),
        }
    }
}
