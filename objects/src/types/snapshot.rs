//! A single-writer snapshot.

use std::hash::Hash;

use serde::{Deserialize, Serialize};

use super::Sequential;

/// One entry for each process, all of which can be read at once.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Snapshot<V>(pub Vec<Option<V>>);

/// An operation on a [`Snapshot`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SnapshotOperation<V> {
    /// Sets the caller's own entry.
    Update(V),
    /// Reads every entry.
    Scan,
}

impl<V: Clone> Snapshot<V> {
    /// A snapshot whose entries are all unset.
    pub fn new(processes: usize) -> Self {
        Self(vec![None; processes])
    }
}

impl<V: Clone + Eq + Hash> Sequential for Snapshot<V> {
    type Operation = SnapshotOperation<V>;
    type Response = Option<Vec<Option<V>>>;

    fn apply(&mut self, process: usize, operation: &SnapshotOperation<V>) -> Self::Response {
        match operation {
            SnapshotOperation::Update(value) => {
                self.0[process] = Some(value.clone());
                None
            }
            SnapshotOperation::Scan => Some(self.0.clone()),
        }
    }
}
