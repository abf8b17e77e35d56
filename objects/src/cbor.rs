//! The encoding of users' own types.
//!
//! CBOR describes itself, so any serde attribute works, and a `Set<u64>` in Rust
//! can share an object with a set of plain integers elsewhere.

use std::cmp::Ordering;
use std::collections::HashMap;
use std::hash::{Hash, Hasher};

use bytes::Bytes;
use ciborium::Value;
use serde::de::DeserializeOwned;
use serde::{Serialize, Serializer};

use crate::{Error, Key, Result};

pub(crate) fn encode(value: &impl Serialize) -> Result<Bytes> {
    let mut bytes = Vec::new();
    match ciborium::into_writer(value, &mut bytes) {
        Ok(()) => Ok(bytes.into()),
        Err(cause) => Err(Error::Invalid(format!("cannot encode a value: {cause}"))),
    }
}

/// Decodes what was read from `key`.
pub(crate) fn decode<T: DeserializeOwned>(key: &Key, bytes: &[u8]) -> Result<T> {
    ciborium::from_reader(bytes).map_err(|cause| Error::undecodable(key, cause))
}

/// Reads one value as another type, just as if it had been stored in between.
pub(crate) fn convert<T: DeserializeOwned>(value: &impl Serialize) -> Option<T> {
    ciborium::from_reader(&encode(value).ok()?[..]).ok()
}

/// A stored value, whatever type wrote it. The order of a map's fields does not
/// count in comparisons.
#[derive(Clone, Debug)]
pub(crate) struct Untyped {
    value: Value,
    canonical: Bytes,
}

impl Untyped {
    pub(crate) fn new(value: Value) -> Self {
        Self { canonical: canonical(&value), value }
    }

    pub(crate) fn of(typed: &impl Serialize) -> Option<Self> {
        convert(typed).map(Self::new)
    }

    pub(crate) fn value(&self) -> &Value {
        &self.value
    }

    /// Whether all of it is in `other`, whose maps may have more fields.
    pub(crate) fn is_within(&self, other: &Self) -> bool {
        self == other || is_within(&self.value, &other.value)
    }
}

fn canonical(value: &Value) -> Bytes {
    fn sort(value: &mut Value) {
        match value {
            Value::Array(items) => items.iter_mut().for_each(sort),
            Value::Tag(_, inner) => sort(inner),
            Value::Map(fields) => {
                fields.iter_mut().flat_map(|(name, field)| [name, field]).for_each(sort);
                fields.sort_by_cached_key(|(name, _)| encode(name).ok());
            }
            _ => {}
        }
    }
    let mut sorted = value.clone();
    sort(&mut sorted);
    encode(&sorted).unwrap_or_default()
}

fn is_within(part: &Value, whole: &Value) -> bool {
    match (part, whole) {
        (Value::Map(part), Value::Map(whole)) => {
            let fields: HashMap<_, _> =
                whole.iter().map(|(name, field)| (canonical(name), field)).collect();
            part.iter().all(|(name, field)| {
                fields.get(&canonical(name)).is_some_and(|other| is_within(field, other))
            })
        }
        (Value::Array(part), Value::Array(whole)) if part.len() == whole.len() => {
            // A hash set is an array whose order differs from one copy to the next.
            let sorted = |items: &[Value]| {
                let mut items: Vec<_> = items.iter().map(canonical).collect();
                items.sort();
                items
            };
            part.iter().zip(whole).all(|(a, b)| is_within(a, b)) || sorted(part) == sorted(whole)
        }
        _ => canonical(part) == canonical(whole),
    }
}

impl PartialEq for Untyped {
    fn eq(&self, other: &Self) -> bool {
        self.canonical == other.canonical
    }
}

impl Eq for Untyped {}

impl PartialOrd for Untyped {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Untyped {
    fn cmp(&self, other: &Self) -> Ordering {
        self.canonical.cmp(&other.canonical)
    }
}

impl Hash for Untyped {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.canonical.hash(state);
    }
}

impl Serialize for Untyped {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.value.serialize(serializer)
    }
}
