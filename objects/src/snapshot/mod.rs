//! Strongly linearizable snapshots.
//!
//! [`Direct`] is the default. [`OvensWoelfel`] is the paper's main result, and [`Versioned`]
//! the earlier, unbounded construction that it improves on. The two linearizable snapshots
//! that those are built over are exported from [`weak`](crate::weak).

mod any_strong;
pub(crate) mod collects;
mod direct;
pub(crate) mod double_collect;
pub(crate) mod flagged;
mod shortcut;
mod strong;
mod versioned;

use std::hash::Hash;

use bytes::Bytes;

pub use any_strong::Strong;
pub use direct::Direct;
pub(crate) use shortcut::Shortcut;
pub use strong::OvensWoelfel;
pub use versioned::Versioned;

use crate::memory::REGISTER_LIMIT;
use crate::types::SnapshotOperation;
use crate::{Error, Key, Memory, Object, Result, aba};

/// The result of a scan: one entry for each process.
pub type View = Vec<Option<Bytes>>;

/// The result of [`Snapshot::try_scan`].
#[derive(Clone, Debug)]
pub struct Attempt {
    /// What the attempt saw. Each entry is that of an update that has taken effect, or will
    /// by the end of its process's next scan.
    pub view: View,
    /// Whether the attempt was a scan that returned this view.
    pub scanned: bool,
}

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

    /// A scan that may give up where it would have started another round, so that the
    /// caller can work between rounds. Attempts in a row are as lock-free as a scan.
    fn try_scan(
        &mut self,
        memory: &mut impl Memory,
    ) -> impl Future<Output = Result<Attempt>> + Send {
        async { Ok(Attempt { view: self.scan(memory).await?, scanned: true }) }
    }

    /// Whether the next [`try_scan`](Self::try_scan) is likely to find new entries, within
    /// one list. Reads that depend on its view are then worth guessing.
    fn expects_updates(&self) -> bool {
        false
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

    /// The ABA-detecting flag that its scans watch, if they watch one. Only `shortcut` uses it.
    #[doc(hidden)]
    fn flag(&mut self) -> Option<&mut aba::Strong<()>> {
        None
    }

    #[doc(hidden)]
    #[deprecated(since = "0.1.2", note = "call `Memory::expect`, and then `update`")]
    fn update_expecting(
        &mut self,
        memory: &mut impl Memory,
        value: Bytes,
        reads: Vec<Key>,
    ) -> impl Future<Output = Result<()>> + Send {
        memory.expect(reads);
        self.update(memory, value)
    }

    #[doc(hidden)]
    #[deprecated(since = "0.1.2", note = "call `Memory::expect`, and then `scan`")]
    fn rescan(
        &mut self,
        memory: &mut impl Memory,
        reads: Vec<Key>,
    ) -> impl Future<Output = Result<View>> + Send {
        memory.expect(reads);
        self.scan(memory)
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
