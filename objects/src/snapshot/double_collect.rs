//! The lock-free snapshot with sequence numbers.

use std::sync::Arc;

use bytes::Bytes;

use super::collects::{collect_twice, twice};
use super::{Snapshot, View};
use crate::{Key, Memory, Result, Shared};

/// A snapshot that collects until two collects agree. Only linearizable.
///
/// An update takes effect at its one write, and a scan between its last two
/// collects, though nobody can tell until the second has ended.
#[derive(Clone, Debug, Hash)]
pub struct DoubleCollect {
    /// Each process's number of updates, and its value.
    entries: Arc<[Shared<(u64, Bytes)>]>,
    updates: u64,
}

impl DoubleCollect {
    /// A snapshot whose keys begin with `prefix`.
    pub fn new(prefix: &str, processes: usize) -> Self {
        let entries = Shared::array(&format!("{prefix}V"), processes);
        Self { entries, updates: 0 }
    }

    /// A scan, with the number of updates that came before it.
    pub async fn scan_versioned(&mut self, memory: &mut impl Memory) -> Result<(u64, View)> {
        let entry = memory.anchor();
        loop {
            memory.expect(self.quiet_scan());
            memory.mark(entry, self);
            if let Some(entries) = collect_twice(&self.entries, memory).await? {
                let numbers = entries.iter().flatten().map(|(number, _)| *number);
                let view = entries.iter().map(|entry| Some(entry.as_ref()?.1.clone()));
                return Ok((numbers.fold(0, u64::saturating_add), view.collect()));
            }
        }
    }
}

impl Snapshot for DoubleCollect {
    async fn update(&mut self, memory: &mut impl Memory, value: Bytes) -> Result<()> {
        self.updates = self.updates.wrapping_add(1);
        let own = &self.entries[memory.process()];
        own.write(memory, &(self.updates, value)).await
    }

    async fn scan(&mut self, memory: &mut impl Memory) -> Result<View> {
        Ok(self.scan_versioned(memory).await?.1)
    }

    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        let own = self.entries[memory.process()].read(memory).await?;
        self.updates = own.map_or(0, |(number, _)| number);
        Ok(())
    }

    fn quiet_scan(&self) -> Vec<Key> {
        twice(&self.entries)
    }
}
