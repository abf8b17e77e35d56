//! The paper's `ssnoABA`.

use bytes::Bytes;

use crate::snapshot::{Snapshot, View, entry_limit};
use crate::{Error, Key, Memory, Result, Shared};

/// [`OvensWoelfel`](crate::snapshot::OvensWoelfel) with a plain register for R.
/// Only linearizable.
///
/// R can change and change back during a scan, which may then return a view that
/// other scans have already left behind.
#[derive(Clone, Debug, Hash)]
pub struct NoAba<S> {
    /// S.
    inner: S,
    /// R.
    published: Shared<View>,
}

impl<S: Snapshot> NoAba<S> {
    /// A snapshot over `inner`. Its own key is `{prefix}R`.
    pub fn over(inner: S, prefix: &str) -> Self {
        Self { inner, published: Shared::new(format!("{prefix}R")) }
    }

    async fn read_published(&self, memory: &mut impl Memory) -> Result<View> {
        let view = self.published.read(memory).await?;
        Ok(view.unwrap_or_else(|| vec![None; memory.processes()]))
    }
}

impl<S: Snapshot> Snapshot for NoAba<S> {
    async fn update(&mut self, memory: &mut impl Memory, value: Bytes) -> Result<()> {
        Error::check_size(value.len(), entry_limit(memory.processes()))?;
        self.inner.update(memory, value).await?;
        let view = self.inner.scan(memory).await?;
        self.published.write(memory, &view).await
    }

    async fn scan(&mut self, memory: &mut impl Memory) -> Result<View> {
        let entry = memory.anchor_of(self);
        loop {
            memory.expect(self.quiet_scan());
            memory.mark(entry, self);
            let before = self.read_published(memory).await?;
            let view = self.inner.scan(memory).await?;
            let after = self.read_published(memory).await?;
            if before == view && view == after {
                return Ok(view);
            }
            self.published.write(memory, &view).await?;
        }
    }

    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        self.inner.recover(memory).await
    }

    fn quiet_scan(&self) -> Vec<Key> {
        let published = [self.published.key()];
        [&published[..], &self.inner.quiet_scan(), &published].concat()
    }
}
