//! Aghazadeh and Woelfel's ABA-detecting register: the paper's `linaba`.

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
        let (x, tag) = self.tags.first_read_x(memory).await?; // linfirstread
        let announced = self.tags.read_a(memory).await?; // linannread
        self.tags.announce(memory, tag).await?; // linannounce
        let (x2, tag2) = self.tags.read_x(memory).await?; // linsecondread
        let changed = tag != announced || self.unreported; // linretifstatement
        self.unreported = x != x2 || tag != tag2; // linflagifstatement
        Ok((x, changed))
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
