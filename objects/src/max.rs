//! Strongly linearizable max-registers: see [`types::Max`](crate::types::Max).

use crate::snapshot::{self, Direct, Snapshot, scan_numbers, update_number};
use crate::types::RegisterOperation;
pub use crate::unary::Array;
use crate::{Memory, Object, Result};

/// The maximum of a snapshot, in which each process keeps its largest write.
///
/// Each operation is one operation of the snapshot and takes effect with it, so
/// it has the snapshot's strength and progress.
#[derive(Clone, Debug, Hash)]
pub struct Strong<S = snapshot::Strong> {
    largest: S,
    /// Our own entry.
    own: u64,
}

impl Strong {
    /// A max-register over the default snapshot, [`Direct`].
    pub fn new(processes: usize) -> Self {
        Self::over(Direct::new(processes).into())
    }
}

impl<S: Snapshot> Strong<S> {
    /// A max-register over any snapshot.
    pub fn over(largest: S) -> Self {
        Self { largest, own: 0 }
    }
}

impl<S: Snapshot> Object for Strong<S> {
    type Operation = RegisterOperation<u64>;
    type Response = Option<u64>;

    async fn execute(
        &mut self,
        memory: &mut impl Memory,
        operation: &Self::Operation,
    ) -> Result<Option<u64>> {
        match *operation {
            RegisterOperation::Write(value) => {
                self.own = self.own.max(value);
                update_number(&mut self.largest, memory, self.own).await?;
                Ok(None)
            }
            RegisterOperation::Read => {
                memory.use_reserve(true);
                let entries = scan_numbers(&mut self.largest, memory).await?;
                Ok(entries.into_iter().max())
            }
        }
    }

    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        Snapshot::recover(&mut self.largest, memory).await?;
        self.own = scan_numbers(&mut self.largest, memory).await?[memory.process()];
        Ok(())
    }
}
