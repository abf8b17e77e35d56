//! The paper's `slaba`, step for step.

use super::tags::{Tag, Tags};
use crate::frame::Frame;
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
        let mut frame = Frame::keeping(Round::First, self, memory);
        let mut changed = false; // changeinit
        loop {
            let (x, tag) = frame.first_read_x().await?; // regread1
            let announced = frame.read_a().await?; // annread
            frame.write_a(tag).await?; // announce1
            let (x2, tag2) = frame.second_read_x().await?; // regread2
            // EQcondABA, repeatcond
            if tag == announced && x == x2 && tag == tag2 {
                return Ok((x2, changed));
            }
            changed = true; // changed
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

/// All that a read carries from round to round: `changed` is false only in the first.
#[derive(Hash)]
enum Round {
    First,
    Later,
}

/// The accessors.
impl<V: Data, M: Memory> Frame<'_, Printed<V>, M, Round> {
    async fn first_read_x(&mut self) -> Result<(Option<V>, Option<Tag>)> {
        self.mark();
        self.live = Round::Later;
        self.own.tags.first_read_x(self.memory).await
    }

    async fn read_a(&mut self) -> Result<Option<Tag>> {
        self.own.tags.read_a(self.memory).await
    }

    async fn write_a(&mut self, tag: Option<Tag>) -> Result<()> {
        self.own.tags.announce(self.memory, tag).await
    }

    async fn second_read_x(&mut self) -> Result<(Option<V>, Option<Tag>)> {
        self.own.tags.read_x(self.memory).await
    }
}
