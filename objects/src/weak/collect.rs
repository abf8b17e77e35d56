//! The snapshot that is not one.

use std::sync::Arc;

use bytes::Bytes;

use crate::snapshot::{Snapshot, View};
use crate::{Key, Memory, Result, Shared};

/// One pass over the registers, which is **not linearizable**: it can see an
/// update and miss another that had finished before that one began.
#[derive(Clone, Debug, Hash)]
pub struct Collect {
    entries: Arc<[Shared<Bytes>]>,
}

impl Collect {
    /// A snapshot whose keys begin with `prefix`.
    pub fn new(prefix: &str, processes: usize) -> Self {
        Self { entries: Shared::array(&format!("{prefix}V"), processes) }
    }
}

impl Snapshot for Collect {
    async fn update(&mut self, memory: &mut impl Memory, value: Bytes) -> Result<()> {
        self.entries[memory.process()].write(memory, &value).await
    }

    async fn scan(&mut self, memory: &mut impl Memory) -> Result<View> {
        Shared::collect(&self.entries, memory).await
    }

    async fn recover(&mut self, _memory: &mut impl Memory) -> Result<()> {
        Ok(())
    }

    fn quiet_scan(&self) -> Vec<Key> {
        self.entries.iter().map(Shared::key).collect()
    }
}
