//! How a scan of [`Strong`] opens a round when round trips are dear.
//!
//! **Announcing together.** A round watches R, and S may watch a flag F. A change
//! to either must be announced and read again, which takes a round trip. So both
//! are read before either is announced. These are only the first steps of two
//! reads whose flags the paper's scan ignores.
//!
//! **Claiming.** An announcement helps only if nobody writes for a whole round trip,
//! and that is rare among busy updaters. But a server mostly runs a list without a
//! pause. So a scan that is disturbed twice writes R itself, scans S, and reads R,
//! all in one list. If R has not changed, it returns what S held, and takes effect
//! at that read.
//!
//! A claim writes the empty view, with which S never agrees. So no other scan can
//! return from a round that overlaps it, and no update can write R during it. That
//! is what the paper's scan gets from R holding its view. Scans that find the empty
//! view publish S's, as after any disagreement.
//!
//! A scan claims at most once. After two claims that found the same view, a process
//! makes no more until it has seen an update. So the snapshot stays lock-free, and
//! scans alone soon become quiet.

use super::{Snapshot, Strong, View};
use crate::aba::Detecting;
use crate::{Key, Memory, Result};

/// How far a scan that takes shortcuts has got.
#[derive(Clone, Copy, PartialEq, Hash)]
pub(super) enum Stage {
    First,
    /// It is past its first round.
    Disturbed,
    DisturbedTwice,
    HasClaimed,
}

/// What a process's last claim found in S.
#[derive(Clone, Debug, Hash)]
pub(super) struct Claimed {
    view: View,
    /// Whether the claim before it had found the same.
    repeated: bool,
}

/// How a round began.
pub(super) enum Opening {
    /// With the paper's first read of R, which gave this.
    Read(View),
    /// With a claim, which ends the scan with this view.
    Claimed(View),
}

impl<S: Snapshot, R: Detecting<View>> Strong<S, R> {
    /// Hints the reads of a round that meets no update.
    pub(super) fn expect_round(&mut self, memory: &mut impl Memory, stage: Option<Stage>) {
        let mut reads = self.quiet_scan();
        if let (Some(_), Some(_), Some(flag)) = (stage, self.published.tagged(), self.inner.flag())
        {
            reads.insert(1, flag.quiet_read());
        }
        memory.expect(reads);
    }

    /// Without a stage this is just the paper's first read of R.
    pub(super) async fn open_round(
        &mut self,
        memory: &mut impl Memory,
        stage: &mut Option<Stage>,
        then: &[Key],
    ) -> Result<Opening> {
        let Some(stage) = stage else {
            return Ok(Opening::Read(self.read_published(memory).await?.0));
        };
        let entry = memory.anchor_of(self);
        loop {
            memory.mark(entry, &(&self, *stage));
            let may_claim = self.claimed.as_ref().is_none_or(|claimed| !claimed.repeated);
            if *stage == Stage::DisturbedTwice && may_claim {
                *stage = Stage::HasClaimed;
                memory.expect_nothing();
                memory.expect(then.iter().cloned());
                memory.mark_before(entry, &(), self);
                if let Some(view) = self.claim(memory).await? {
                    memory.mark(entry, &(&self, &view));
                    return Ok(Opening::Claimed(view));
                }
                self.expect_round(memory, Some(*stage));
                memory.mark(entry, &(&self, *stage));
            }
            let (view, disturbed) = self.glance(memory).await?;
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
            memory.expect(then.iter().cloned());
            self.expect_round(memory, Some(*stage));
        }
    }

    /// Whether R is as it was at our last read, in one step if it can be.
    pub(super) async fn is_undisturbed(&mut self, memory: &mut impl Memory) -> Result<bool> {
        let (view, changed) = match self.published.tagged() {
            Some(published) => {
                let (view, change) = published.glance(memory).await?;
                (view, change.is_some())
            }
            None => self.published.read(memory).await?,
        };
        self.note_progress(&view.unwrap_or_default());
        Ok(!changed)
    }

    /// Reads R and F once, announces what has changed, and says whether anything had.
    async fn glance(&mut self, memory: &mut impl Memory) -> Result<(View, bool)> {
        let Some(published) = self.published.tagged() else {
            return self.read_published(memory).await;
        };
        let (view, change) = published.glance(memory).await?;
        let mut disturbed = change.is_some();
        if let Some(flag) = self.inner.flag()
            && let (_, Some(change)) = flag.glance(memory).await?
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
        let mut reads = self.inner.quiet_scan();
        match self.published.tagged() {
            Some(published) => {
                published.start_write_seen(memory, View::new()).await?;
                reads.extend([published.finishing_read(), published.quiet_read()]);
            }
            None => self.published.write_seen(memory, View::new()).await?,
        }
        memory.expect(reads);
        if let Some(flag) = self.inner.flag() {
            flag.write_seen(memory, ()).await?;
        }
        self.mark_before_s(memory, entry, &());
        let view = self.inner.scan(memory).await?;
        self.note_progress(&view);
        self.claimed = Some(Claimed { view: view.clone(), repeated: self.claimed.is_some() });
        memory.mark(entry, self);
        if let Some(published) = self.published.tagged() {
            published.finish_write(memory).await?;
        }
        self.mark_before_r(memory, entry, &());
        let (_, changed) = self.published.read(memory).await?;
        Ok((!changed).then_some(view))
    }

    /// Forgets our last claim if `view` shows an update since.
    pub(super) fn note_progress(&mut self, view: &View) {
        self.claimed.take_if(|claimed| !view.is_empty() && claimed.view != *view);
    }
}
