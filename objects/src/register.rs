//! A plain register as an object: see [`types::Register`](crate::types::Register).

use bytes::Bytes;

use crate::types::RegisterOperation;
use crate::{Key, Memory, Object, Result};

/// The register `X`. Each operation is one step, so it is as strong as its link.
#[derive(Clone, Debug, Hash)]
pub struct Strong {
    key: Key,
}

impl Default for Strong {
    fn default() -> Self {
        Self { key: "X".into() }
    }
}

impl Object for Strong {
    type Operation = RegisterOperation<Bytes>;
    type Response = Option<Bytes>;

    async fn execute(
        &mut self,
        memory: &mut impl Memory,
        operation: &Self::Operation,
    ) -> Result<Option<Bytes>> {
        match operation {
            RegisterOperation::Write(value) => {
                memory.write(&self.key, Some(value.clone())).await?;
                Ok(None)
            }
            RegisterOperation::Read => memory.read(&self.key).await,
        }
    }
}
