//! The paper's `slss`.

use std::hash::Hash;

use bytes::Bytes;

use super::flagged::Flagged;
use super::shortcuts::{Claimed, Opening, Stage};
use super::{Snapshot, View, entry_limit};
use crate::aba::Detecting;
use crate::{Error, Key, Memory, Result, Trail, aba};

/// The strongly linearizable snapshot, over any linearizable snapshot `S`.
///
/// Updates go to S, and views of S are published in the ABA-detecting register
/// R. A scan returns only a view that R held, undisturbed, while S agreed with
/// it, and publishes S's view whenever they disagree.
///
/// A scan takes effect at its last read of R. An update takes effect at the
/// first of: its own write of R, and the moment just before a scan that returns
/// its value. Both are known when they happen, so no later step can revise them.
///
/// It is lock-free, and bounded if S is. Over [`Flagged`] it takes 3n + 2
/// registers.
///
/// Departure from the paper's `slss`: a process's own write of R counts as seen
/// by it. Only the flag of a round's first read changes, and that is not used.
///
/// On a link with [latency](crate::Link::has_latency) a round may open with the
/// shortcuts of `snapshot/shortcuts.rs`, which save round trips under contention.
#[derive(Clone, Debug, Hash)]
pub struct Strong<S = Flagged, R = aba::Strong<View>> {
    /// S.
    pub(super) inner: S,
    /// R.
    pub(super) published: R,
    /// Whether scans take shortcuts on a link without latency too.
    shortcuts: bool,
    /// What our last claim found in S, until we see that there has been an update.
    pub(super) claimed: Option<Claimed>,
}

impl Strong {
    /// The bounded snapshot, over [`Flagged`].
    pub fn new(processes: usize) -> Self {
        Self::over(Flagged::new("S/", processes), "", processes)
    }
}

impl<S: Snapshot> Strong<S> {
    /// A snapshot over `inner`. Its own keys begin with `{prefix}R/`.
    pub fn over(inner: S, prefix: &str, processes: usize) -> Self {
        Self::with_register(inner, aba::Strong::new(&format!("{prefix}R/"), processes))
    }
}

impl<S: Snapshot, R: Detecting<View>> Strong<S, R> {
    /// A snapshot over `inner` and any strongly linearizable ABA-detecting register.
    pub fn with_register(inner: S, published: R) -> Self {
        Self { inner, published, shortcuts: false, claimed: None }
    }

    /// Takes the shortcuts on every link, which lets the explorer check them.
    #[must_use]
    pub fn with_shortcuts(self) -> Self {
        Self { shortcuts: true, ..self }
    }

    /// The paper's scan. `first` matters only with shortcuts, and `then` is a hint.
    async fn scan_from(
        &mut self,
        memory: &mut impl Memory,
        first: Stage,
        then: &[Key],
    ) -> Result<View> {
        let entry = memory.anchor_of(self);
        let mut stage = (self.shortcuts || memory.has_latency()).then_some(first);
        memory.expect(then.iter().cloned());
        self.expect_round(memory, stage);
        loop {
            match stage {
                Some(_) => memory.mark_before(entry, &(), self),
                None => self.mark_before_r(memory, entry, &()),
            }
            let before = match self.open_round(memory, &mut stage, then).await? {
                Opening::Read(before) => before,
                Opening::Claimed(view) => return Ok(view),
            };
            self.mark_before_s(memory, entry, &(stage, &before));
            let view = self.inner.scan(memory).await?;
            self.note_progress(&view);
            let agreed = before == view;
            self.mark_before_r(memory, entry, &(stage, &view, agreed));
            let (after, changed) = self.read_published(memory).await?;
            let helps = !(agreed && view == after);
            if !helps && !changed {
                memory.mark(entry, &(&self, &view));
                return Ok(view);
            }
            self.expect_round(memory, stage);
            if helps {
                self.mark_before_r(memory, entry, &(stage, &view));
                self.published.write_seen(memory, view).await?;
            }
        }
    }

    /// A mark of all our locals and `state`, before an operation on S.
    #[track_caller]
    pub(super) fn mark_before_s(&self, memory: &mut impl Memory, entry: Trail, state: &impl Hash) {
        let Self { inner, published, shortcuts, claimed } = self;
        memory.mark_before(entry, &(published, shortcuts, claimed, state), inner);
    }

    /// The same, before an operation on R.
    #[track_caller]
    pub(super) fn mark_before_r(&self, memory: &mut impl Memory, entry: Trail, state: &impl Hash) {
        let Self { inner, published, shortcuts, claimed } = self;
        memory.mark_before(entry, &(inner, shortcuts, claimed, state), published);
    }

    pub(super) async fn read_published(
        &mut self,
        memory: &mut impl Memory,
    ) -> Result<(View, bool)> {
        let (view, changed) = self.published.read(memory).await?;
        let view = view.unwrap_or_else(|| vec![None; memory.processes()]);
        Ok((view, changed))
    }
}

impl<S: Snapshot, R: Detecting<View>> Snapshot for Strong<S, R> {
    async fn update(&mut self, memory: &mut impl Memory, value: Bytes) -> Result<()> {
        self.update_expecting(memory, value, Vec::new()).await
    }

    async fn update_expecting(
        &mut self,
        memory: &mut impl Memory,
        value: Bytes,
        reads: Vec<Key>,
    ) -> Result<()> {
        Error::check_size(value.len(), entry_limit(memory.processes()))?;
        let entry = memory.anchor_of(self);
        self.claimed = None;
        memory.expect(self.inner.quiet_scan());
        self.mark_before_s(memory, entry, &value);
        self.inner.update(memory, value).await?;
        self.mark_before_s(memory, entry, &());
        let view = self.inner.scan(memory).await?;
        memory.expect(reads);
        self.mark_before_r(memory, entry, &view);
        self.published.write_seen(memory, view).await?;
        memory.mark(entry, self);
        Ok(())
    }

    async fn scan(&mut self, memory: &mut impl Memory) -> Result<View> {
        self.scan_from(memory, Stage::First, &[]).await
    }

    /// The last scan's round goes on to one more read of R.
    async fn recheck(&mut self, memory: &mut impl Memory) -> Result<bool> {
        self.is_undisturbed(memory).await
    }

    fn quiet_recheck(&self) -> Option<Key> {
        self.published.quiet_read()
    }

    async fn rescan(&mut self, memory: &mut impl Memory, reads: Vec<Key>) -> Result<View> {
        self.scan_from(memory, Stage::DisturbedTwice, &reads).await
    }

    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        self.inner.recover(memory).await?;
        self.published.recover(memory).await
    }

    fn quiet_scan(&self) -> Vec<Key> {
        let published = self.published.quiet_read();
        [published.as_slice(), &self.inner.quiet_scan(), published.as_slice()].concat()
    }
}
