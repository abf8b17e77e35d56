//! Strongly linearizable snapshots.
//!
//! [`Strong`] is the paper's main result, and [`Versioned`] the earlier,
//! unbounded construction that it improves on. The two linearizable snapshots
//! that they are built over are exported from [`weak`](crate::weak).

pub(crate) mod collects;
pub(crate) mod double_collect;
pub(crate) mod flagged;
mod shortcuts;
mod strong;
mod versioned;

use std::hash::Hash;

use bytes::Bytes;

pub use strong::Strong;
pub use versioned::Versioned;

use crate::memory::REGISTER_LIMIT;
use crate::types::SnapshotOperation;
use crate::{Error, Key, Memory, Object, Result, aba};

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

    /// An update, and a [hint](Memory::expect) of the reads that follow it, which
    /// can then travel in the update's last list.
    fn update_expecting(
        &mut self,
        memory: &mut impl Memory,
        value: Bytes,
        reads: Vec<Key>,
    ) -> impl Future<Output = Result<()>> + Send {
        async {
            self.update(memory, value).await?;
            memory.expect(reads);
            Ok(())
        }
    }

    /// Tries to repeat, in fewer steps, the scan that was this process's last
    /// operation. `true` counts as a new scan with the same view.
    fn recheck(&mut self, _memory: &mut impl Memory) -> impl Future<Output = Result<bool>> + Send {
        async { Ok(false) }
    }

    /// The read of a [`recheck`](Self::recheck), as a hint.
    fn quiet_recheck(&self) -> Option<Key> {
        None
    }

    /// A scan after a failed [`recheck`](Self::recheck), with a hint of the reads
    /// that follow it.
    fn rescan(
        &mut self,
        memory: &mut impl Memory,
        reads: Vec<Key>,
    ) -> impl Future<Output = Result<View>> + Send {
        memory.expect(reads);
        self.scan(memory)
    }

    /// The ABA-detecting flag that its scans watch, if they watch one.
    ///
    /// An algorithm above may read or write it between two operations, to make the
    /// next scan quiet. That costs others a retry at worst.
    fn flag(&mut self) -> Option<&mut aba::Strong<()>> {
        None
    }
}

impl<S: Snapshot> Object for S {
    type Operation = SnapshotOperation<Bytes>;
    type Response = Option<View>;

    async fn execute(
        &mut self,
        memory: &mut impl Memory,
        operation: &Self::Operation,
    ) -> Result<Option<View>> {
        memory.use_reserve(*operation == SnapshotOperation::Scan);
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
    numbers(snapshot.scan(memory).await?)
}

/// The numbers in a view.
pub(crate) fn numbers(view: View) -> Result<Vec<u64>> {
    let decode = |(process, entry): (usize, Option<Bytes>)| match entry {
        None => Ok(0),
        Some(bytes) => bytes[..].try_into().map(u64::from_le_bytes).map_err(|_| {
            let key = format!("entry {process} of the snapshot").into();
            Error::undecodable(&key, "it is not a number of 8 bytes")
        }),
    };
    view.into_iter().enumerate().map(decode).collect()
}

/// Updates a snapshot whose entries are numbers.
pub(crate) async fn update_number(
    snapshot: &mut impl Snapshot,
    memory: &mut impl Memory,
    number: u64,
) -> Result<()> {
    snapshot.update(memory, number_entry(number)).await
}

/// A number as an entry.
pub(crate) fn number_entry(number: u64) -> Bytes {
    Bytes::copy_from_slice(&number.to_le_bytes())
}
