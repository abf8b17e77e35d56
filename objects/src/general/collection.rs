//! Sets and maps as they are stored, whatever the types of their entries.
//!
//! Processes may share one with different Rust types, as during an upgrade that
//! adds a field. One whose type cannot hold some entry keeps this copy beside its
//! own, so that its checkpoints lose nothing.

use std::collections::BTreeMap;

use ciborium::Value;
use serde::{Serialize, Serializer};

use crate::cbor::{self, Untyped};
use crate::types::{Collection, SimpleType};

/// An operation on a set or a map of any type. Keys are given by their [`identity`].
pub(super) enum UntypedOperation {
    Put(Untyped, Entry),
    Remove(Untyped),
    Clear,
    Get(Untyped),
    List,
}

/// A map's key and value, or a set's element.
#[derive(Clone, Debug, Hash)]
pub(super) struct Entry {
    key: Untyped,
    value: Option<Untyped>,
}

/// Every entry of a set or a map.
#[derive(Clone, Debug, Hash)]
pub(super) struct Entries {
    collection: Collection,
    by_identity: BTreeMap<Untyped, Entry>,
}

/// What tells a key from the others. A key that `T` only adds default fields to is
/// the same key as the one with those fields.
fn identity<T: SimpleType>(key: &Value) -> Untyped {
    let name = if T::COLLECTION == Some(Collection::Set) { "contains" } else { "get" };
    let stored = Untyped::new(key.clone());
    let filled = cbor::convert::<T::Operation>(&BTreeMap::from([(name, key)]))
        .and_then(|read| cbor::convert::<BTreeMap<String, Value>>(&read)?.remove(name));
    filled.map(Untyped::new).filter(|filled| stored.is_within(filled)).unwrap_or(stored)
}

impl UntypedOperation {
    /// Reads an operation of `T`, if that is a set or a map.
    pub(super) fn parse<T: SimpleType>(operation: &Value) -> Option<Self> {
        let (name, argument) = match operation.as_map().map(Vec::as_slice) {
            Some([(name, argument)]) => (name.as_text()?, Some(argument)),
            _ => (operation.as_text()?, None),
        };
        let put = |key, value| Self::Put(identity::<T>(key), Entry::new(key, value));
        Some(match (T::COLLECTION?, name, argument) {
            (_, "clear", None) => Self::Clear,
            (Collection::Set, "read", None) => Self::List,
            (Collection::Set, "insert", Some(key)) => put(key, None),
            (Collection::Set, "contains", Some(key)) | (Collection::Map, "get", Some(key)) => {
                Self::Get(identity::<T>(key))
            }
            (Collection::Map, "remove", Some(key)) => Self::Remove(identity::<T>(key)),
            (Collection::Map, "put", Some(pair)) => match pair.as_array()?.as_slice() {
                [key, value] => put(key, Some(value)),
                _ => return None,
            },
            _ => return None,
        })
    }

    /// The same relation as `overwrites` of `Set` and of `Map`.
    pub(super) fn overwrites(&self, earlier: &Self) -> bool {
        use UntypedOperation::{Clear, Get, List, Put, Remove};
        match (self, earlier) {
            (Clear, _) | (_, Get(_) | List) => true,
            (Put(_, Entry { value: None, .. }), _) => false,
            (Put(key, _) | Remove(key), Put(other, _) | Remove(other)) => key == other,
            _ => false,
        }
    }
}

impl Entry {
    fn new(key: &Value, value: Option<&Value>) -> Self {
        Self { key: Untyped::new(key.clone()), value: value.cloned().map(Untyped::new) }
    }

    /// The operation of `T` that adds this entry, if `T` can read it.
    fn typed<T: SimpleType>(&self) -> Option<T::Operation> {
        match &self.value {
            Some(value) => cbor::convert(&BTreeMap::from([("put", (&self.key, value))])),
            None => cbor::convert(&BTreeMap::from([("insert", &self.key)])),
        }
    }
}

impl Entries {
    /// Reads a state of `T`, if that is a set or a map.
    pub(super) fn parse<T: SimpleType>(state: &Value) -> Option<Self> {
        let collection = T::COLLECTION?;
        let entry = |key, value| (identity::<T>(key), Entry::new(key, value));
        let by_identity = match collection {
            Collection::Set => state.as_array()?.iter().map(|key| entry(key, None)).collect(),
            Collection::Map => state.as_map()?.iter().map(|(k, v)| entry(k, Some(v))).collect(),
        };
        Some(Self { collection, by_identity })
    }

    pub(super) fn apply(&mut self, operation: UntypedOperation) {
        match operation {
            UntypedOperation::Put(key, entry) => _ = self.by_identity.insert(key, entry),
            UntypedOperation::Remove(key) => _ = self.by_identity.remove(&key),
            UntypedOperation::Clear => self.by_identity.clear(),
            UntypedOperation::Get(_) | UntypedOperation::List => {}
        }
    }

    /// The entries that `T` can read.
    pub(super) fn typed<T: SimpleType>(&self) -> T {
        let mut state = T::default();
        for addition in self.by_identity.values().filter_map(Entry::typed::<T>) {
            state.apply(&addition);
        }
        state
    }

    /// The key of an entry that `operation` would answer with, and `T` cannot read.
    pub(super) fn unreadable<T: SimpleType>(&self, operation: &UntypedOperation) -> Option<&Value> {
        let is_foreign = |entry: &&Entry| entry.typed::<T>().is_none();
        let found = match operation {
            UntypedOperation::Get(key) => self.by_identity.get(key).filter(is_foreign),
            UntypedOperation::List => self.by_identity.values().find(is_foreign),
            _ => None,
        };
        found.map(|entry| entry.key.value())
    }
}

impl Serialize for Entries {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let entries = self.by_identity.values();
        match self.collection {
            Collection::Set => serializer.collect_seq(entries.map(|entry| &entry.key)),
            Collection::Map => serializer.collect_map(entries.map(|e| (&e.key, &e.value))),
        }
    }
}
