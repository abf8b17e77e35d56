//! The encoding of users' own types.
//!
//! CBOR describes itself, so any serde attribute works, and a `Set<u64>` in Rust
//! can share an object with a set of plain integers elsewhere.

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, Key, Result};

pub(crate) fn encode(value: &impl Serialize) -> Result<Bytes> {
    let mut bytes = Vec::new();
    match ciborium::into_writer(value, &mut bytes) {
        Ok(()) => Ok(bytes.into()),
        Err(cause) => Err(Error::Invalid(format!("cannot encode a value: {cause}"))),
    }
}

/// Decodes what was read from `key`.
pub(crate) fn decode<T: DeserializeOwned>(key: &Key, bytes: &[u8]) -> Result<T> {
    ciborium::from_reader(bytes).map_err(|cause| Error::undecodable(key, cause))
}
