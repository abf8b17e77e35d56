//! The paper's `slaba`, with one read a round.

use super::tags::{Tag, Tags, untag};
use crate::types::Data;
use crate::{Key, Memory, Result};

/// The strongly linearizable ABA-detecting register.
///
/// A write takes effect when it writes X, and a read at its last read of X.
/// Writes are wait-free and reads lock-free.
///
/// Departures from the paper's `slaba`:
///
/// - Only q writes `A[q]`, so q remembers it and never reads it.
/// - A round reads X once. The read that checks an announcement is the first of
///   the next round, so a quiet read is one step.
/// - A write runs `GetSeq` for the next write, after writing X. A writer's steps
///   come in the printed order, but X no longer waits for a reply.
#[derive(Clone, Debug, Hash)]
pub struct Strong<V> {
    tags: Tags<V>,
    /// What our own entry of A holds.
    announced: Option<Tag>,
    /// The number that `GetSeq` chose for our next write.
    next_number: usize,
}

/// A tag that a reader has seen and not yet announced.
pub(crate) struct Change(Option<Tag>);

impl<V: Data> Strong<V> {
    /// A register whose keys begin with `prefix`.
    pub fn new(prefix: &str, processes: usize) -> Self {
        Self::over(Tags::new(prefix, processes))
    }

    pub(crate) fn over(mut tags: Tags<V>) -> Self {
        let next_number = tags.choose();
        Self { tags, announced: None, next_number }
    }

    /// `DRead`: the value, and whether there was a write since our last read.
    pub async fn read(&mut self, memory: &mut impl Memory) -> Result<(Option<V>, bool)> {
        let entry = memory.anchor_of(self);
        let mut changed = false;
        loop {
            let (value, tag) = untag(self.tags.current.read(memory).await?);
            if tag == self.announced {
                memory.mark(entry, &(&self, &value, changed));
                return Ok((value, changed));
            }
            self.announce(memory, tag).await?;
            changed = true;
            memory.mark(entry, self);
        }
    }

    /// `DWrite`.
    pub async fn write(&mut self, memory: &mut impl Memory, value: V) -> Result<()> {
        let entry = memory.anchor_of(self);
        self.tags.write_numbered(memory, value, self.next_number).await?;
        memory.mark(entry, self);
        self.next_number = self.tags.next_number(memory).await?;
        memory.mark(entry, self);
        Ok(())
    }

    /// A write that our own next read does not report, nor any write before it.
    ///
    /// That read is then one step if nobody else writes. It suits an algorithm
    /// that would ignore the flag anyway.
    pub async fn write_seen(&mut self, memory: &mut impl Memory, value: V) -> Result<()> {
        let entry = memory.anchor_of(self);
        self.start_write_seen(memory, value).await?;
        memory.mark(entry, self);
        self.finish_write(memory).await?;
        memory.mark(entry, self);
        Ok(())
    }

    /// The writes of [`Self::write_seen`]. Reads of the register may come before
    /// [`Self::finish_write`], and another write may not.
    pub(crate) async fn start_write_seen(
        &mut self,
        memory: &mut impl Memory,
        value: V,
    ) -> Result<()> {
        let tag = self.tags.write_numbered(memory, value, self.next_number).await?;
        self.announce(memory, Some(tag)).await
    }

    /// The read that ends a write.
    pub(crate) async fn finish_write(&mut self, memory: &mut impl Memory) -> Result<()> {
        self.next_number = self.tags.next_number(memory).await?;
        Ok(())
    }

    /// The one register that [`Self::finish_write`] reads.
    pub(crate) fn finishing_read(&self) -> Key {
        self.tags.next_announcement()
    }

    /// The first step of a read. If it finds no change, it is a whole read.
    pub(crate) async fn glance(
        &self,
        memory: &mut impl Memory,
    ) -> Result<(Option<V>, Option<Change>)> {
        let (value, tag) = untag(self.tags.current.read(memory).await?);
        Ok((value, (tag != self.announced).then_some(Change(tag))))
    }

    /// The second step of that read. The next read may then not report the change.
    pub(crate) async fn acknowledge(
        &mut self,
        memory: &mut impl Memory,
        change: Change,
    ) -> Result<()> {
        self.announce(memory, change.0).await
    }

    /// See [`Object::recover`](crate::Object::recover).
    pub async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        self.announced = self.tags.recover(memory).await?;
        self.next_number = self.tags.choose();
        Ok(())
    }

    /// The one register that a read reads when nothing has changed.
    pub fn quiet_read(&self) -> Key {
        self.tags.current.key()
    }

    async fn announce(&mut self, memory: &mut impl Memory, tag: Option<Tag>) -> Result<()> {
        self.announced = tag;
        self.tags.announce(memory, tag).await
    }
}

impl<V: Data> super::Detecting<V> for Strong<V> {
    async fn read(&mut self, memory: &mut impl Memory) -> Result<(Option<V>, bool)> {
        Self::read(self, memory).await
    }

    async fn write_seen(&mut self, memory: &mut impl Memory, value: V) -> Result<()> {
        Self::write_seen(self, memory, value).await
    }

    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        Self::recover(self, memory).await
    }

    fn quiet_read(&self) -> Option<Key> {
        Some(Self::quiet_read(self))
    }

    fn tagged(&mut self) -> Option<&mut Self> {
        Some(self)
    }
}

super::impl_object!(Strong);
