//! A last-writer map.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Collection, Data, Scalar, SimpleType};

/// A map in which each key holds what was last put there.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Map<K: Ord = Scalar, V = Value>(pub BTreeMap<K, V>);

/// An operation on a [`Map`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum MapOperation<K = Scalar, V = Value> {
    /// Sets a key. It cannot return the old value: that would solve consensus.
    Put(K, V),
    /// Removes a key.
    Remove(K),
    /// Reads a key.
    Get(K),
    /// Removes every key.
    Clear,
}

impl<K: Ord, V> Default for Map<K, V> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<K: Data + Ord, V: Data> SimpleType for Map<K, V> {
    const NAME: &'static str = "map";
    const COLLECTION: Option<Collection> = Some(Collection::Map);
    type Operation = MapOperation<K, V>;
    type Response = Option<V>;

    fn apply(&mut self, operation: &Self::Operation) -> Option<V> {
        match operation {
            MapOperation::Put(key, value) => _ = self.0.insert(key.clone(), value.clone()),
            MapOperation::Remove(key) => _ = self.0.remove(key),
            MapOperation::Clear => self.0.clear(),
            MapOperation::Get(_) => {}
        }
        self.peek(operation)
    }

    fn overwrites(later: &Self::Operation, earlier: &Self::Operation) -> bool {
        use MapOperation::{Clear, Get, Put, Remove};
        match (later, earlier) {
            (Clear, _) | (_, Get(_)) => true,
            (Put(key, _) | Remove(key), Put(other, _) | Remove(other)) => key == other,
            _ => false,
        }
    }

    fn peek(&self, operation: &Self::Operation) -> Option<V> {
        match operation {
            MapOperation::Get(key) => self.0.get(key).cloned(),
            _ => None,
        }
    }

    fn is_read(operation: &Self::Operation) -> bool {
        matches!(operation, MapOperation::Get(_))
    }

    fn fixed_response(operation: &Self::Operation) -> Option<Self::Response> {
        (!Self::is_read(operation)).then_some(None)
    }

    fn clears(operation: &Self::Operation) -> bool {
        matches!(operation, MapOperation::Clear)
    }
}
