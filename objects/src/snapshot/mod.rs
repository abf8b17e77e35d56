//! Strongly linearizable snapshots.
//!
//! [`Strong`] is the paper's main result, and [`Versioned`] the earlier,
//! unbounded construction that it improves on. The two linearizable snapshots
//! that they are built over are exported from [`weak`](crate::weak).

pub(crate) mod collects;
pub(crate) mod double_collect;
pub(crate) mod flagged;
mod strong;
mod versioned;

use std::hash::Hash;

use bytes::Bytes;

pub use strong::Strong;
pub use versioned::Versioned;

use crate::memory::REGISTER_LIMIT;
use crate::types::SnapshotOperation;
use crate::{Error, Key, Memory, Object, Result};

/// The result of a scan: one entry for each process.
pub type View = Vec<Option<Bytes>>;

/// A single-writer snapshot, of whatever strength.
///
/// Entries are compared only with copies of themselves, so it does not matter
/// whether equal values encode equally. `Hash` must cover all local state.
pub trait Snapshot: Hash + Send + Sync {
    /// Sets this process's entry.
    fn update(
        &mut self,
        memory: &mut impl Memory,
        value: Bytes,
    ) -> impl Future<Output = Result<()>> + Send;

    /// Reads every entry.
    fn scan(&mut self, memory: &mut impl Memory) -> impl Future<Output = Result<View>> + Send;

    /// See [`Object::recover`]. An interrupted update has taken effect by the end
    /// of this process's next scan, or never will.
    fn recover(&mut self, memory: &mut impl Memory) -> impl Future<Output = Result<()>> + Send;

    /// The reads of a scan that meets no update, as a [hint](Memory::expect).
    fn quiet_scan(&self) -> Vec<Key>;
}

impl<S: Snapshot> Object for S {
    type Operation = SnapshotOperation<Bytes>;
    type Response = Option<View>;

    async fn execute(
        &mut self,
        memory: &mut impl Memory,
        operation: &Self::Operation,
    ) -> Result<Option<View>> {
        match operation {
            SnapshotOperation::Update(value) => {
                self.update(memory, value.clone()).await.map(|()| None)
            }
            SnapshotOperation::Scan => self.scan(memory).await.map(Some),
        }
    }

    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        Snapshot::recover(self, memory).await
    }
}

/// The most bytes in one entry, if a whole view is to fit in a register.
///
/// A larger value is refused before the update's first step. Refusing it halfway
/// would break every later scan.
pub fn entry_limit(processes: usize) -> usize {
    const HEADER: usize = 64;
    const ENTRY_HEADER: usize = 4;
    ((REGISTER_LIMIT - HEADER) / processes.max(1)).saturating_sub(ENTRY_HEADER)
}

/// Scans a snapshot whose entries are numbers. An unset entry counts as 0.
pub(crate) async fn scan_numbers(
    snapshot: &mut impl Snapshot,
    memory: &mut impl Memory,
) -> Result<Vec<u64>> {
    let decode = |(process, entry): (usize, Option<Bytes>)| match entry {
        None => Ok(0),
        Some(bytes) => bytes[..].try_into().map(u64::from_le_bytes).map_err(|_| {
            let key = format!("entry {process} of the snapshot").into();
            Error::undecodable(&key, "it is not a number of 8 bytes")
        }),
    };
    let view = snapshot.scan(memory).await?;
    view.into_iter().enumerate().map(decode).collect()
}

/// Updates a snapshot whose entries are numbers.
pub(crate) async fn update_number(
    snapshot: &mut impl Snapshot,
    memory: &mut impl Memory,
    number: u64,
) -> Result<()> {
    let bytes = Bytes::copy_from_slice(&number.to_le_bytes());
    snapshot.update(memory, bytes).await
}
