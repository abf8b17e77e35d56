//! The registers and the bounded tags that all ABA-detecting registers share:
//! `GetSeq` and `DWrite` of the paper's `linaba`.

use std::collections::VecDeque;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::frame::Frame;
use crate::types::Data;
use crate::{Key, Memory, Result, Shared};

/// The paper's (p, s). The number is at most 2n + 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Tag {
    writer: usize,
    number: usize,
}

/// The contents of X.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Tagged<V> {
    pub tag: Tag,
    pub value: V,
}

/// The shared registers, and what one writer knows of the tags in use.
#[derive(Clone, Debug)]
pub(crate) struct Tags<V> {
    /// X.
    pub current: Shared<Tagged<V>>,
    /// A. Only process q writes entry q.
    announcements: Arc<[Shared<Tag>]>,
    /// `na`: which of our numbers each reader announced when we last looked.
    announced: Vec<Option<usize>>,
    /// `usedQ`, oldest first. A number stays here until every announcement has
    /// been looked at since it left X, which takes n + 1 choices.
    recent: VecDeque<Option<usize>>,
    /// `c`: the announcement to look at next.
    cursor: usize,
}

/// All that `announced` and `recent` can change is for how many more choices each number
/// is passed over. Only that is hashed, so that the explorer merges writers which agree
/// on it.
impl<V> Hash for Tags<V> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        let readers = self.announced.len();
        let until_looked_at = (0..readers).map(|reader| (reader + readers - self.cursor) % readers);
        let mut passed_over = SmallVec::<[usize; 16]>::new();
        for (number, choices) in
            self.announced.iter().zip(until_looked_at).chain(self.recent.iter().zip(1..))
        {
            if let (Some(number), 1..) = (*number, choices) {
                passed_over.resize(passed_over.len().max(number + 1), 0);
                passed_over[number] = passed_over[number].max(choices);
            }
        }
        (self.cursor, self.recent.len(), passed_over).hash(state);
    }
}

impl<V: Data> Tags<V> {
    pub(crate) fn new(prefix: &str, processes: usize) -> Self {
        Self::remembering(prefix, processes, processes + 1)
    }

    /// With a `usedQ` of any length. Less than n + 1 is wrong.
    pub(crate) fn remembering(prefix: &str, processes: usize, recent: usize) -> Self {
        Self {
            current: Shared::new(format!("{prefix}X")),
            announcements: Shared::array(&format!("{prefix}A"), processes),
            announced: vec![None; processes],
            recent: vec![None; recent].into(),
            cursor: 0,
        }
    }

    /// `DWrite` as printed: two steps.
    pub(crate) async fn write(&mut self, memory: &mut impl Memory, value: V) -> Result<()> {
        let mut frame = Frame::new(self, memory);
        let number = frame.own.get_seq(frame.memory).await?; // getseq
        frame.write_x(value, number).await // linwritelin
    }

    /// Reads X, which is (⊥, ⊥) at first.
    pub(crate) async fn read_x(
        &self,
        memory: &mut impl Memory,
    ) -> Result<(Option<V>, Option<Tag>)> {
        let current = self.current.read(memory).await?;
        Ok(current.map(|Tagged { tag, value }| (value, tag)).unzip())
    }

    /// Reads X, when [`Self::read_a`] comes next.
    pub(crate) async fn first_read_x(
        &self,
        memory: &mut impl Memory,
    ) -> Result<(Option<V>, Option<Tag>)> {
        memory.expect([self.announcements[memory.process()].key()]);
        self.read_x(memory).await
    }

    /// Writes X.
    pub(crate) async fn write_x(
        &self,
        memory: &mut impl Memory,
        value: V,
        number: usize,
    ) -> Result<Tag> {
        let writer = memory.process();
        let tag = Tag { writer, number };
        self.current.write(memory, &Tagged { tag, value }).await?;
        Ok(tag)
    }

    /// Reads our own entry of A.
    pub(crate) async fn read_a(&self, memory: &mut impl Memory) -> Result<Option<Tag>> {
        self.announcements[memory.process()].read(memory).await
    }

    /// Writes our own entry of A.
    pub(crate) async fn announce(&self, memory: &mut impl Memory, tag: Option<Tag>) -> Result<()> {
        let own = &self.announcements[memory.process()];
        match tag {
            Some(tag) => own.write(memory, &tag).await,
            None => own.unset(memory).await,
        }
    }

    /// The one register that [`Self::get_seq`] reads.
    pub(crate) fn next_announcement(&self) -> Key {
        self.announcements[self.cursor].key()
    }

    /// `GetSeq`: looks at one announcement, and chooses a number.
    pub(crate) async fn get_seq(&mut self, memory: &mut impl Memory) -> Result<usize> {
        let announcement = self.announcements[self.cursor].read(memory).await?;
        self.announced[self.cursor] = own_number(announcement, memory);
        self.cursor = (self.cursor + 1) % self.announced.len();
        Ok(self.choose())
    }

    /// Takes the smallest number that is neither announced nor recent.
    pub(crate) fn choose(&mut self) -> usize {
        let taken = self.announced.iter().chain(&self.recent).flatten();
        let mut numbers: Vec<usize> = taken.copied().collect();
        numbers.sort_unstable();
        let number = numbers.into_iter().fold(0, |free, taken| free + usize::from(taken == free));
        self.remember(Some(number));
        number
    }

    fn remember(&mut self, number: Option<usize>) {
        self.recent.push_back(number);
        self.recent.pop_front();
    }

    /// Learns which of our tags a reader may rely on, and returns our own
    /// announcement.
    ///
    /// A reader relies on a tag once it has seen it in X after announcing it. If
    /// that tag had left X when we read X, the collect that follows finds the
    /// announcement. If it had not, the announcement may be still to come, so
    /// the tag counts as recent.
    pub(crate) async fn recover(&mut self, memory: &mut impl Memory) -> Result<Option<Tag>> {
        memory.expect(self.announcements.iter().map(Shared::key));
        let (_, tag) = self.read_x(memory).await?;
        let announcements = Shared::collect(&self.announcements, memory).await?;
        let numbers = announcements.iter().map(|&tag| own_number(tag, memory));
        self.announced = numbers.collect();
        self.cursor = 0;
        self.recent = vec![None; self.recent.len()].into();
        self.remember(own_number(tag, memory));
        Ok(announcements[memory.process()])
    }
}

impl<V: Data, M: Memory> Frame<'_, Tags<V>, M> {
    async fn write_x(&mut self, value: V, number: usize) -> Result<()> {
        self.own.write_x(self.memory, value, number).await?;
        self.mark();
        Ok(())
    }
}

fn own_number(tag: Option<Tag>, memory: &impl Memory) -> Option<usize> {
    tag.filter(|tag| tag.writer == memory.process()).map(|tag| tag.number)
}
