//! A bounded linearizable snapshot in O(n) registers.

use std::sync::Arc;

use bytes::Bytes;

use super::collects::{collect_twice, twice};
use super::{Snapshot, View};
use crate::aba::Detecting;
use crate::{Key, Memory, Result, Shared, aba};

/// A double collect in which an ABA-detecting flag stands in for sequence numbers.
///
/// An update writes its own register, where it takes effect, and then the flag
/// F. While F is quiet each process can write its register at most once, so two
/// equal collects hide no ABA, and the scan takes effect between them.
///
/// Updates are wait-free and scans lock-free, in 2n + 1 bounded registers. It
/// replaces the paper's choice of S, which needs O(n⁵).
#[derive(Clone, Debug, Hash)]
pub struct Flagged<F = aba::Strong<()>> {
    entries: Arc<[Shared<Bytes>]>,
    /// F. A scan ignores what its first read reports, so our own writes need
    /// not be reported to us.
    flag: F,
}

impl Flagged {
    /// A snapshot whose keys begin with `prefix`.
    pub fn new(prefix: &str, processes: usize) -> Self {
        Self::with_register(prefix, processes, aba::Strong::new(&format!("{prefix}F/"), processes))
    }
}

impl<F: Detecting<()>> Flagged<F> {
    /// A snapshot with any ABA-detecting register for its flag.
    pub fn with_register(prefix: &str, processes: usize, flag: F) -> Self {
        Self { entries: Shared::array(&format!("{prefix}V"), processes), flag }
    }

    fn quiet_round(&self) -> Vec<Key> {
        let mut reads = twice(&self.entries);
        reads.extend(self.flag.quiet_read());
        reads
    }
}

impl<F: Detecting<()>> Snapshot for Flagged<F> {
    async fn update(&mut self, memory: &mut impl Memory, value: Bytes) -> Result<()> {
        let entry = memory.anchor_of(self);
        self.entries[memory.process()].write(memory, &value).await?;
        memory.mark_before(entry, &(), &self.flag);
        self.flag.write_seen(memory, ()).await
    }

    async fn scan(&mut self, memory: &mut impl Memory) -> Result<View> {
        let entry = memory.anchor_of(self);
        memory.expect(self.quiet_scan());
        memory.mark_before(entry, &(), &self.flag);
        self.flag.read(memory).await?;
        loop {
            memory.expect(self.quiet_round());
            memory.mark(entry, self);
            let agreed = collect_twice(&self.entries, memory).await?;
            memory.mark_before(entry, &agreed, &self.flag);
            let (_, changed) = self.flag.read(memory).await?;
            if let (Some(view), false) = (agreed, changed) {
                return Ok(view);
            }
        }
    }

    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        self.flag.recover(memory).await?;
        // If an update stopped between its two writes, the next would be this
        // process's second under one quiet flag.
        self.flag.write_seen(memory, ()).await
    }

    fn quiet_scan(&self) -> Vec<Key> {
        self.flag.quiet_read().into_iter().chain(self.quiet_round()).collect()
    }

    fn flag(&mut self) -> Option<&mut aba::Strong<()>> {
        self.flag.tagged()
    }
}
