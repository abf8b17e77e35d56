//! The counter of the paper's introduction: `alg:lincounter`.

use std::sync::Arc;

use crate::counter::sum;
use crate::types::CounterOperation;
use crate::{Error, Memory, Object, Result, Shared};

/// A wait-free counter that sums one collect. Only linearizable.
///
/// The count passes through every number between what it was when a read began
/// and what it is when the read ends, and the sum is one of them. That argument
/// needs steps of 1, so `inc` is the only way to change it.
#[derive(Clone, Debug, Hash)]
pub struct CollectCounter {
    /// R.
    shares: Arc<[Shared<u64>]>,
}

impl CollectCounter {
    /// A counter at 0.
    pub fn new(processes: usize) -> Self {
        Self { shares: Shared::array("R", processes) }
    }
}

impl Object for CollectCounter {
    type Operation = CounterOperation;
    type Response = Option<i64>;

    async fn execute(
        &mut self,
        memory: &mut impl Memory,
        operation: &CounterOperation,
    ) -> Result<Option<i64>> {
        match operation {
            CounterOperation::Inc => {
                let own = &self.shares[memory.process()];
                let share = own.read(memory).await?.unwrap_or(0);
                own.write(memory, &share.wrapping_add(1)).await?;
                Ok(None)
            }
            CounterOperation::Read => {
                let shares = Shared::collect(&self.shares, memory).await?;
                Ok(Some(sum(shares.into_iter().flatten())))
            }
            CounterOperation::Add(_) | CounterOperation::Reset => {
                Err(Error::Invalid("the `collect` counter has only `inc` and `read`".into()))
            }
        }
    }
}
