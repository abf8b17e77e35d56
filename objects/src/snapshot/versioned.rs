//! Denysyuk and Woelfel's snapshot, from the paper's section "Unbounded
//! Implementation".

use bytes::Bytes;

use super::double_collect::DoubleCollect;
use super::{Snapshot, View, entry_limit};
use crate::unary::Array;
use crate::{Error, Key, Memory, Result};

/// A strongly linearizable snapshot that keeps every version.
///
/// An update goes to a linearizable snapshot S, scans it, and writes the view to
/// a max-register under its version: the sum of S's sequence numbers. A scan
/// reads the max-register, and takes effect when that read does. An update takes
/// effect when the max-register first reaches a version that includes it.
///
/// It is lock-free, and takes one more register with every update.
#[derive(Clone, Debug, Hash)]
pub struct Versioned {
    /// S.
    inner: DoubleCollect,
    /// R.
    latest: Array<View>,
}

impl Versioned {
    /// A snapshot whose keys begin with `prefix`.
    pub fn new(prefix: &str, processes: usize) -> Self {
        Self {
            inner: DoubleCollect::new(&format!("{prefix}S/"), processes),
            latest: Array::unbounded(prefix),
        }
    }

    async fn publish(&mut self, memory: &mut impl Memory) -> Result<()> {
        let (version, view) = self.inner.scan_versioned(memory).await?;
        self.latest.write(memory, version, view).await
    }
}

impl Snapshot for Versioned {
    async fn update(&mut self, memory: &mut impl Memory, value: Bytes) -> Result<()> {
        Error::check_size(value.len(), entry_limit(memory.processes()))?;
        self.inner.update(memory, value).await?;
        self.publish(memory).await
    }

    async fn scan(&mut self, memory: &mut impl Memory) -> Result<View> {
        match self.latest.read(memory).await? {
            (0, _) => Ok(vec![None; memory.processes()]),
            (_, view) if view.len() == memory.processes() => Ok(view),
            (version, _) => {
                Err(self.latest.cell(version).undecodable("its view has the wrong length"))
            }
        }
    }

    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        self.inner.recover(memory).await?;
        self.latest.forget();
        // Scans do not look at S, so an interrupted update would otherwise
        // surface at some later time, after we had built on its absence.
        self.publish(memory).await
    }

    fn quiet_scan(&self) -> Vec<Key> {
        vec![self.latest.quiet_read()]
    }
}
