//! The paper's `slss`.

use bytes::Bytes;

use super::flagged::Flagged;
use super::{Snapshot, View, entry_limit};
use crate::aba::Detecting;
use crate::{Error, Key, Memory, Result, aba};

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
#[derive(Clone, Debug, Hash)]
pub struct Strong<S = Flagged, R = aba::Strong<View>> {
    /// S.
    inner: S,
    /// R.
    published: R,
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
        Self { inner, published }
    }

    async fn read_published(&mut self, memory: &mut impl Memory) -> Result<(View, bool)> {
        let (view, changed) = self.published.read(memory).await?;
        let view = view.unwrap_or_else(|| vec![None; memory.processes()]);
        Ok((view, changed))
    }
}

impl<S: Snapshot, R: Detecting<View>> Snapshot for Strong<S, R> {
    async fn update(&mut self, memory: &mut impl Memory, value: Bytes) -> Result<()> {
        Error::check_size(value.len(), entry_limit(memory.processes()))?;
        let entry = memory.anchor();
        memory.expect(self.inner.quiet_scan());
        self.inner.update(memory, value).await?;
        let view = self.inner.scan(memory).await?;
        memory.mark(entry, &(&self, &view));
        self.published.write_seen(memory, view).await?;
        memory.mark(entry, self);
        Ok(())
    }

    async fn scan(&mut self, memory: &mut impl Memory) -> Result<View> {
        let entry = memory.anchor();
        loop {
            memory.expect(self.quiet_scan());
            memory.mark(entry, self);
            let (before, _) = self.read_published(memory).await?;
            memory.mark(entry, &(&self, &before));
            let view = self.inner.scan(memory).await?;
            let agreed = before == view;
            memory.mark(entry, &(&self, &view, agreed));
            let (after, changed) = self.read_published(memory).await?;
            if !(agreed && view == after) {
                memory.mark(entry, &(&self, &view));
                self.published.write_seen(memory, view).await?;
            } else if !changed {
                memory.mark(entry, &(&self, &view));
                return Ok(view);
            }
        }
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
