//! Several objects in one memory.

use std::sync::Arc;

use slmem_objects::{Memory, Object, Result};

use crate::process::prefixed::Prefixed;

/// One process's side of an object whose registers all begin with `NAME/`.
#[derive(Clone, Debug, Hash)]
pub struct Named<O> {
    name: Arc<str>,
    object: O,
}

impl<O: Object> Named<O> {
    /// Processes that give the same name share the object.
    pub fn new(name: impl Into<Arc<str>>, object: O) -> Self {
        Self { name: name.into(), object }
    }

    /// Runs one whole operation.
    pub async fn call(
        &mut self,
        memory: &mut impl Memory,
        operation: &O::Operation,
    ) -> Result<O::Response> {
        let response =
            self.object.execute(&mut Prefixed::new(memory, &self.name), operation).await?;
        memory.flush().await?;
        Ok(response)
    }
}
