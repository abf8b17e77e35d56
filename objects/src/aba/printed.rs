//! The paper's `slaba`, step for step.

use super::tags::Tags;
use crate::types::Data;
use crate::{Memory, Result};

/// The strongly linearizable ABA-detecting register, as the paper prints it.
///
/// Each operation takes effect at its last step. A write is two steps, and a
/// read is four a round.
#[derive(Clone, Debug, Hash)]
pub struct Printed<V> {
    tags: Tags<V>,
}

impl<V: Data> Printed<V> {
    /// A register whose keys begin with `prefix`.
    pub fn new(prefix: &str, processes: usize) -> Self {
        Self { tags: Tags::new(prefix, processes) }
    }

    /// `DRead`: the value, and whether there was a write since our last read.
    pub async fn read(&mut self, memory: &mut impl Memory) -> Result<(Option<V>, bool)> {
        let entry = memory.anchor_of(self);
        let mut changed = false;
        loop {
            let seen = self.tags.observe(memory).await?;
            if seen.was_announced && seen.stayed {
                return Ok((seen.value, changed));
            }
            changed = true;
            memory.mark(entry, self);
        }
    }

    /// `DWrite`.
    pub async fn write(&mut self, memory: &mut impl Memory, value: V) -> Result<()> {
        self.tags.write(memory, value).await
    }

    /// See [`Object::recover`](crate::Object::recover).
    pub async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        self.tags.recover(memory).await.map(drop)
    }
}

super::impl_object!(Printed);
