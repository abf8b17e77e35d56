//! The deprecated snapshot `shortcut`, which is kept so that its saved schedules replay.
//!
//! It is the paper's snapshot, with two shortcuts in the way that a scan opens a round.
//! [`Direct`](super::Direct) is simpler and faster, and more of it has been decided.
//!
//! **Announcing together.** A round watches R, and S may watch a flag F. A change
//! to either must be announced and read again, which takes a round trip. So both
//! are read before either is announced. These are only the first steps of two
//! reads whose flags the paper's scan ignores. This reaches inside the registers.
//!
//! **Claiming.** A scan that is disturbed twice writes the empty view to R, scans S, and
//! reads R, all in one list. If R has not changed, it returns what S held, and takes effect
//! at that read. S never agrees with the empty view, so no other scan returns meanwhile.
//!
//! A scan claims at most once. After two claims that found the same view, a process
//! makes no more until it has seen an update. So the snapshot stays lock-free.

use std::hash::Hash;
use std::mem;

use bytes::Bytes;

use super::strong::OvensWoelfel;
use super::{Snapshot, View};
use crate::aba::{self, Detecting};
use crate::{Key, Memory, Result, Trail};

#[derive(Clone, Debug, Hash)]
pub(crate) struct Shortcut<S, R> {
    /// S and R. Updates and recoveries are the paper's.
    paper: OvensWoelfel<S, R>,
    /// What our last claim found in S, until we see that there has been an update.
    claimed: Option<Claimed>,
    /// Whether a recheck has just failed, which counts as two disturbances.
    recheck_failed: bool,
}

/// How far a scan has got.
#[derive(Clone, Copy, PartialEq, Hash)]
enum Stage {
    First,
    /// It is past its first round.
    Disturbed,
    DisturbedTwice,
    HasClaimed,
}

/// What a process's last claim found in S.
#[derive(Clone, Debug, Hash)]
struct Claimed {
    view: View,
    /// Whether the claim before it had found the same.
    repeated: bool,
}

/// How a round began.
enum Opening {
    /// With the paper's first read of R, which gave this.
    Read(View),
    /// With a claim, which ends the scan with this view.
    Claimed(View),
}

impl<S: Snapshot, R: Detecting<View>> Snapshot for Shortcut<S, R> {
    async fn update(&mut self, memory: &mut impl Memory, value: Bytes) -> Result<()> {
        let entry = memory.anchor_of(self);
        self.claimed = None;
        self.recheck_failed = false;
        memory.mark_before(entry, &(), &self.paper);
        self.paper.update(memory, value).await
    }

    async fn scan(&mut self, memory: &mut impl Memory) -> Result<View> {
        let entry = memory.anchor_of(self);
        let recheck_failed = mem::take(&mut self.recheck_failed);
        let mut stage = if recheck_failed { Stage::DisturbedTwice } else { Stage::First };
        self.expect_round(memory);
        loop {
            memory.mark_before(entry, &(), self);
            let before = match self.open_round(memory, &mut stage).await? {
                Opening::Read(before) => before,
                Opening::Claimed(view) => return Ok(view),
            };
            self.mark_before_s(memory, entry, &(stage, &before));
            let view = self.paper.inner.scan(memory).await?;
            self.note_progress(&view);
            let agreed = before == view;
            self.mark_before_r(memory, entry, &(stage, &view, agreed));
            let (after, changed) = self.read_published(memory).await?;
            let helps = !(agreed && view == after);
            if !helps && !changed {
                memory.mark(entry, &(&self, &view));
                return Ok(view);
            }
            self.expect_round(memory);
            if helps {
                self.mark_before_r(memory, entry, &(stage, &view));
                self.paper.published.write_seen(memory, view).await?;
            }
        }
    }

    async fn recheck(&mut self, memory: &mut impl Memory) -> Result<bool> {
        let (view, changed) = aba::glance_or_read(&mut self.paper.published, memory).await?;
        self.note_progress(&view.unwrap_or_default());
        self.recheck_failed = changed;
        Ok(!changed)
    }

    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        self.recheck_failed = false;
        self.paper.recover(memory).await
    }

    fn quiet_scan(&self) -> Vec<Key> {
        self.paper.quiet_scan()
    }

    fn quiet_recheck(&self) -> Option<Key> {
        self.paper.quiet_recheck()
    }
}

impl<S: Snapshot, R: Detecting<View>> Shortcut<S, R> {
    pub(crate) fn new(paper: OvensWoelfel<S, R>) -> Self {
        Self { paper, claimed: None, recheck_failed: false }
    }

    /// Hints the reads of a round that meets no update.
    fn expect_round(&mut self, memory: &mut impl Memory) {
        let mut reads = self.quiet_scan();
        if let (Some(_), Some(flag)) = (self.paper.published.tagged(), self.paper.inner.flag()) {
            reads.insert(1, flag.quiet_read());
        }
        memory.expect(reads);
    }

    async fn open_round(&mut self, memory: &mut impl Memory, stage: &mut Stage) -> Result<Opening> {
        let entry = memory.anchor_of(self);
        loop {
            memory.mark(entry, &(&self, *stage));
            let may_claim = self.claimed.as_ref().is_none_or(|claimed| !claimed.repeated);
            if *stage == Stage::DisturbedTwice && may_claim {
                *stage = Stage::HasClaimed;
                memory.expect_nothing();
                memory.mark_before(entry, &(), self);
                if let Some(view) = self.claim(memory).await? {
                    memory.mark(entry, &(&self, &view));
                    return Ok(Opening::Claimed(view));
                }
                self.expect_round(memory);
                memory.mark(entry, &(&self, *stage));
            }
            let (view, disturbed) = self.announce_together(memory).await?;
            self.note_progress(&view);
            *stage = match (*stage, disturbed) {
                (Stage::HasClaimed, _) => Stage::HasClaimed,
                (Stage::First, _) | (_, false) => Stage::Disturbed,
                (_, true) => Stage::DisturbedTwice,
            };
            if !disturbed {
                return Ok(Opening::Read(view));
            }
            memory.expect_nothing();
            self.expect_round(memory);
        }
    }

    /// Reads R and F once, announces what has changed, and says whether anything had.
    async fn announce_together(&mut self, memory: &mut impl Memory) -> Result<(View, bool)> {
        let Some(published) = self.paper.published.tagged() else {
            return self.read_published(memory).await;
        };
        let (view, change) = published.start_read(memory).await?;
        let mut disturbed = change.is_some();
        if let Some(flag) = self.paper.inner.flag()
            && let (_, Some(change)) = flag.start_read(memory).await?
        {
            flag.acknowledge(memory, change).await?;
            disturbed = true;
        }
        if let Some(change) = change {
            published.acknowledge(memory, change).await?;
        }
        Ok((view.unwrap_or_else(|| vec![None; memory.processes()]), disturbed))
    }

    /// What S holds, if R stays as we wrote it for as long as S takes to scan.
    async fn claim(&mut self, memory: &mut impl Memory) -> Result<Option<View>> {
        let entry = memory.anchor_of(self);
        let mut reads = self.paper.inner.quiet_scan();
        match self.paper.published.tagged() {
            Some(published) => {
                published.start_write_seen(memory, View::new()).await?;
                reads.extend([published.finishing_read(), published.quiet_read()]);
            }
            None => self.paper.published.write_seen(memory, View::new()).await?,
        }
        memory.expect(reads);
        if let Some(flag) = self.paper.inner.flag() {
            flag.write_seen(memory, ()).await?;
        }
        self.mark_before_s(memory, entry, &());
        let view = self.paper.inner.scan(memory).await?;
        self.note_progress(&view);
        self.claimed = Some(Claimed { view: view.clone(), repeated: self.claimed.is_some() });
        memory.mark(entry, self);
        if let Some(published) = self.paper.published.tagged() {
            published.finish_write(memory).await?;
        }
        self.mark_before_r(memory, entry, &());
        let (_, changed) = self.paper.published.read(memory).await?;
        Ok((!changed).then_some(view))
    }

    /// Forgets our last claim if `view` shows an update since.
    fn note_progress(&mut self, view: &View) {
        self.claimed.take_if(|claimed| !view.is_empty() && claimed.view != *view);
    }

    async fn read_published(&mut self, memory: &mut impl Memory) -> Result<(View, bool)> {
        let (view, changed) = self.paper.published.read(memory).await?;
        Ok((view.unwrap_or_else(|| vec![None; memory.processes()]), changed))
    }

    /// A mark of all a scan's locals and `state`, before an operation on S.
    #[track_caller]
    fn mark_before_s(&self, memory: &mut impl Memory, entry: Trail, state: &impl Hash) {
        let OvensWoelfel { inner, published } = &self.paper;
        memory.mark_before(entry, &(published, &self.claimed, state), inner);
    }

    /// The same, before an operation on R.
    #[track_caller]
    fn mark_before_r(&self, memory: &mut impl Memory, entry: Trail, state: &impl Hash) {
        let OvensWoelfel { inner, published } = &self.paper;
        memory.mark_before(entry, &(inner, &self.claimed, state), published);
    }
}
