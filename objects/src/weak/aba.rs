//! Aghazadeh and Woelfel's ABA-detecting register: the paper's `linaba`.

use std::mem;

use crate::aba::tags::Tags;
use crate::aba::{Strong, impl_object};
use crate::types::Data;
use crate::{Memory, Result};

/// A wait-free ABA-detecting register that is only linearizable.
///
/// A read that overlaps a write leaves it for the next read to report. Which of
/// its two reads of X it took effect at can depend on later writes.
#[derive(Clone, Debug, Hash)]
pub struct LinearizableAba<V> {
    tags: Tags<V>,
    /// b: our last read saw a write that it did not report.
    unreported: bool,
}

impl<V: Data> LinearizableAba<V> {
    /// A register whose keys begin with `prefix`.
    pub fn new(prefix: &str, processes: usize) -> Self {
        Self { tags: Tags::new(prefix, processes), unreported: false }
    }

    /// `DRead`: the value, and whether there was a write since our last read.
    pub async fn read(&mut self, memory: &mut impl Memory) -> Result<(Option<V>, bool)> {
        let seen = self.tags.observe(memory).await?;
        let unreported = mem::replace(&mut self.unreported, !seen.stayed);
        Ok((seen.value, unreported || !seen.was_announced))
    }

    /// `DWrite`.
    pub async fn write(&mut self, memory: &mut impl Memory, value: V) -> Result<()> {
        self.tags.write(memory, value).await
    }

    /// Recovers the tags. The flag b is in no register, so a restart loses it.
    pub async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        self.tags.recover(memory).await.map(drop)
    }
}

impl_object!(LinearizableAba);

/// The strong register with a `usedQ` of length one, which is **wrong**: a tag
/// comes back before the writer has seen it announced.
pub fn forgetful_aba<V: Data>(processes: usize) -> Strong<V> {
    Strong::over(Tags::remembering("", processes, 1))
}
