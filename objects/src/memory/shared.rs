//! Registers that hold typed values.

use std::marker::PhantomData;
use std::sync::Arc;

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Key, Memory, shown};
use crate::{Error, Result};

/// A register that holds a `T`, encoded with postcard.
#[derive(Clone, Debug, Hash)]
pub struct Shared<T> {
    key: Key,
    holds: PhantomData<fn() -> T>,
}

impl<T: Serialize + DeserializeOwned> Shared<T> {
    /// The register with this name.
    pub fn new(key: impl Into<Key>) -> Self {
        Self { key: key.into(), holds: PhantomData }
    }

    /// The registers `name/0` to `name/{length - 1}`.
    pub fn array(name: &str, length: usize) -> Arc<[Self]> {
        let register = |index| Self::new(format!("{name}/{index}"));
        (0..length).map(register).collect()
    }

    /// The register's name.
    pub fn key(&self) -> Key {
        self.key.clone()
    }

    /// Reads it, in one step.
    pub async fn read(&self, memory: &mut impl Memory) -> Result<Option<T>> {
        let bytes = memory.read(&self.key).await?;
        bytes.map(|bytes| self.decode(&bytes)).transpose()
    }

    /// Writes it, in one step.
    pub async fn write(&self, memory: &mut impl Memory, value: &T) -> Result<()> {
        self.write_encoded(memory, Self::encode(value)?).await
    }

    pub(crate) async fn write_encoded(&self, memory: &mut impl Memory, bytes: Bytes) -> Result<()> {
        memory.describe(&self.key, |bytes| shown::show(&postcard::from_bytes::<T>(bytes).ok()?));
        memory.write(&self.key, Some(bytes)).await
    }

    /// Frees it, in one step.
    pub async fn unset(&self, memory: &mut impl Memory) -> Result<()> {
        memory.write(&self.key, None).await
    }

    /// Reads each register once, in rising order.
    pub async fn collect(registers: &[Self], memory: &mut impl Memory) -> Result<Vec<Option<T>>> {
        memory.expect(registers.iter().map(Self::key));
        let mut values = Vec::with_capacity(registers.len());
        for register in registers {
            values.push(register.read(memory).await?);
        }
        Ok(values)
    }

    pub(crate) fn encode(value: &T) -> Result<Bytes> {
        match postcard::to_stdvec(value) {
            Ok(bytes) => Ok(bytes.into()),
            Err(cause) => Err(Error::Invalid(format!("cannot encode a value: {cause}"))),
        }
    }

    pub(crate) fn decode(&self, bytes: &[u8]) -> Result<T> {
        match postcard::take_from_bytes(bytes) {
            Ok((value, [])) => Ok(value),
            Ok(_) => Err(self.undecodable("it has bytes left over")),
            Err(cause) => Err(self.undecodable(cause)),
        }
    }

    pub(crate) fn undecodable(&self, cause: impl ToString) -> Error {
        Error::undecodable(&self.key, cause)
    }
}
