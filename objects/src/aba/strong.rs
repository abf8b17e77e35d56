//! The paper's `slaba`, with one read a round.

use super::tags::{Tag, Tags};
use super::{Detecting, Glancing};
use crate::frame::Frame;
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
        let mut frame = Frame::new(self, memory);
        let mut changed = false; // changeinit
        loop {
            let (value, tag) = frame.read_x().await?; // regread1, regread2
            // repeatcond
            if tag == frame.own.announced {
                return Ok((value, changed));
            }
            frame.announce(tag).await?; // announce1
            changed = true; // changed
        }
    }

    /// `DWrite`.
    pub async fn write(&mut self, memory: &mut impl Memory, value: V) -> Result<()> {
        let mut frame = Frame::new(self, memory);
        frame.write_x(value).await?; // linwritelin
        frame.get_seq().await // getseq
    }

    /// A write that our own next read does not report, nor any write before it.
    ///
    /// That read is then one step if nobody else writes. It suits an algorithm
    /// that would ignore the flag anyway.
    pub async fn write_seen(&mut self, memory: &mut impl Memory, value: V) -> Result<()> {
        let mut frame = Frame::new(self, memory);
        let tag = frame.write_x(value).await?;
        frame.announce(Some(tag)).await?;
        frame.get_seq().await
    }

    /// See [`Glancing::glance`]. It is one step.
    pub async fn glance(&self, memory: &mut impl Memory) -> Result<(Option<V>, bool)> {
        let (value, tag) = self.tags.read_x(memory).await?;
        Ok((value, tag != self.announced))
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
}

/// The accessors.
impl<V: Data, M: Memory> Frame<'_, Strong<V>, M> {
    async fn read_x(&mut self) -> Result<(Option<V>, Option<Tag>)> {
        self.own.tags.read_x(self.memory).await
    }

    async fn write_x(&mut self, value: V) -> Result<Tag> {
        self.own.tags.write_x(self.memory, value, self.own.next_number).await
    }

    /// In a read, `changed` is true from here on.
    async fn announce(&mut self, tag: Option<Tag>) -> Result<()> {
        self.own.announced = tag;
        self.own.tags.announce(self.memory, tag).await?;
        self.mark();
        Ok(())
    }

    async fn get_seq(&mut self) -> Result<()> {
        self.mark();
        self.own.next_number = self.own.tags.get_seq(self.memory).await?;
        self.mark();
        Ok(())
    }
}

impl<V: Data> Detecting<V> for Strong<V> {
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

impl<V: Data> Glancing<V> for Strong<V> {
    async fn glance(&self, memory: &mut impl Memory) -> Result<(Option<V>, bool)> {
        Self::glance(self, memory).await
    }

    fn glanced_at(&self) -> Key {
        Self::quiet_read(self)
    }
}

super::impl_object!(Strong);

/// A tag that a reader has seen and not yet announced.
pub(crate) struct Change(Option<Tag>);

/// The halves of a read and of a write. Only the deprecated `shortcut` takes them apart.
impl<V: Data> Strong<V> {
    /// The first step of a read. If it finds no change, it is a whole read.
    pub(crate) async fn start_read(
        &self,
        memory: &mut impl Memory,
    ) -> Result<(Option<V>, Option<Change>)> {
        let (value, tag) = self.tags.read_x(memory).await?;
        Ok((value, (tag != self.announced).then_some(Change(tag))))
    }

    /// The second step of that read. The next read may then not report the change.
    pub(crate) async fn acknowledge(
        &mut self,
        memory: &mut impl Memory,
        Change(tag): Change,
    ) -> Result<()> {
        self.announced = tag;
        self.tags.announce(memory, tag).await
    }

    /// The writes of [`Self::write_seen`]. Reads of the register may come before
    /// [`Self::finish_write`], and another write may not.
    pub(crate) async fn start_write_seen(
        &mut self,
        memory: &mut impl Memory,
        value: V,
    ) -> Result<()> {
        let tag = self.tags.write_x(memory, value, self.next_number).await?;
        self.acknowledge(memory, Change(Some(tag))).await
    }

    /// The read that ends a write.
    pub(crate) async fn finish_write(&mut self, memory: &mut impl Memory) -> Result<()> {
        self.next_number = self.tags.get_seq(memory).await?;
        Ok(())
    }

    /// The one register that [`Self::finish_write`] reads.
    pub(crate) fn finishing_read(&self) -> Key {
        self.tags.next_announcement()
    }
}
