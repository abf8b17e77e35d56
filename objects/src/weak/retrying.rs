//! A register that reads again when its link breaks.

use bytes::Bytes;

use crate::types::RegisterOperation;
use crate::{Error, Memory, Object, Result, register};

/// How many broken links one read survives.
const RETRIES: usize = 8;

/// What most network clients do, and only linearizable.
///
/// Whoever controls the network can hold back the first answer, watch a coin
/// flip, and then choose between delivering it and forcing a fresh one.
#[derive(Clone, Debug, Default, Hash)]
pub struct Retrying(register::Strong);

impl Object for Retrying {
    type Operation = RegisterOperation<Bytes>;
    type Response = Option<Bytes>;

    async fn execute(
        &mut self,
        memory: &mut impl Memory,
        operation: &Self::Operation,
    ) -> Result<Option<Bytes>> {
        for _ in 0..RETRIES {
            match self.0.execute(memory, operation).await {
                Err(Error::Link(_)) if *operation == RegisterOperation::Read => {}
                outcome => return outcome,
            }
        }
        self.0.execute(memory, operation).await
    }
}
