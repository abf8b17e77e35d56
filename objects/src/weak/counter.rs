//! The counter of the paper's introduction: `alg:lincounter`.

use std::sync::Arc;

use crate::counter::{own_share, sum};
use crate::types::CounterOperation;
use crate::unhashed::Unhashed;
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
    view: Unhashed<Vec<u64>>,
}

impl CollectCounter {
    /// A counter at 0.
    pub fn new(processes: usize) -> Self {
        Self { shares: Shared::array("R", processes), view: Unhashed::default() }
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
                let share = own.read(memory).await?.unwrap_or(0).wrapping_add(1);
                own.write(memory, &share).await?;
                self.view.0 = own_share(memory, share);
                Ok(None)
            }
            CounterOperation::Read => {
                let shares = Shared::collect(&self.shares, memory).await?;
                self.view.0 = shares.into_iter().map(Option::unwrap_or_default).collect();
                Ok(Some(sum(&self.view.0)))
            }
            CounterOperation::Add(_) | CounterOperation::Reset => {
                Err(Error::Invalid("the `collect` counter has only `inc` and `read`".into()))
            }
        }
    }

    fn view(&self) -> &[u64] {
        &self.view.0
    }
}
