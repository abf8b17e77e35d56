//! A strongly linearizable counter: see [`types::Counter`](crate::types::Counter).

use crate::snapshot::{self, Direct, Snapshot, scan_numbers, update_number};
use crate::types::CounterOperation;
use crate::unhashed::Unhashed;
use crate::{Error, Memory, Object, Result};

/// The sum of a snapshot, in which each process keeps what it has added.
///
/// Each operation is one operation of the snapshot and takes effect with it, so
/// it has the snapshot's strength and progress. It cannot be reset; the
/// [general](crate::general) counter can.
#[derive(Clone, Debug, Hash)]
pub struct Strong<S = snapshot::Strong> {
    shares: S,
    /// Our own entry.
    own: u64,
    view: Unhashed<Vec<u64>>,
}

impl Strong {
    /// A counter over the default snapshot, [`Direct`].
    pub fn new(processes: usize) -> Self {
        Self::over(Direct::new(processes).into())
    }
}

impl<S: Snapshot> Strong<S> {
    /// A counter over any snapshot.
    pub fn over(shares: S) -> Self {
        Self { shares, own: 0, view: Unhashed::default() }
    }
}

impl<S: Snapshot> Object for Strong<S> {
    type Operation = CounterOperation;
    type Response = Option<i64>;

    async fn execute(
        &mut self,
        memory: &mut impl Memory,
        operation: &CounterOperation,
    ) -> Result<Option<i64>> {
        let amount = match *operation {
            CounterOperation::Inc => 1,
            CounterOperation::Add(amount) => amount,
            CounterOperation::Read => {
                memory.use_reserve(true);
                self.view.0 = scan_numbers(&mut self.shares, memory).await?;
                return Ok(Some(sum(&self.view.0)));
            }
            CounterOperation::Reset => {
                return Err(Error::Invalid("only the `general` counter can be reset".into()));
            }
        };
        self.own = self.own.wrapping_add_signed(amount);
        update_number(&mut self.shares, memory, self.own).await?;
        self.view.0 = own_share(memory, self.own);
        Ok(None)
    }

    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        Snapshot::recover(&mut self.shares, memory).await?;
        self.own = scan_numbers(&mut self.shares, memory).await?[memory.process()];
        Ok(())
    }

    fn view(&self) -> &[u64] {
        &self.view.0
    }
}

/// The count that these shares add up to.
pub(crate) fn sum(shares: &[u64]) -> i64 {
    shares.iter().copied().fold(0, i64::wrapping_add_unsigned)
}

/// The [view](Object::view) of a change: zeros, and this process's new share.
pub(crate) fn own_share(memory: &impl Memory, share: u64) -> Vec<u64> {
    let mut shares = vec![0; memory.processes()];
    shares[memory.process()] = share;
    shares
}
