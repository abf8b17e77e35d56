//! JSON that comes back as it was written, or is refused.
//!
//! `serde_json` rounds a number that does not fit, keeps only the last of two
//! equal keys, and writes infinity as `null`. The functions here refuse instead.
//!
//! ```
//! use slmem_objects::json;
//!
//! assert_eq!(json::parse("0.9856906946328695")?.to_string(), "0.9856906946328695");
//! assert!(json::parse("1180591620717411303425").is_err());
//! assert!(json::encode(&f64::INFINITY).is_err());
//! # Ok::<(), slmem_objects::Error>(())
//! ```

mod nulls;
mod text;

use bytes::Bytes;
use serde::Serialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::Value;

use crate::{Error, Result};
pub use text::parse;

/// A value as a person types it: JSON as [`parse`] takes it, or else a string.
pub fn parse_word(word: &str) -> Result<Value> {
    match serde_json::from_str::<IgnoredAny>(word) {
        Ok(_) => parse(word),
        Err(_) => Ok(word.into()),
    }
}

/// A value as compact JSON, if it can be read back from that.
pub fn encode<T: Serialize + DeserializeOwned>(value: &T) -> Result<Bytes> {
    let refuse = |cause| Error::Invalid(format!("the value cannot be kept as JSON: {cause}"));
    let text = serde_json::to_string(value).map_err(refuse)?;
    if text.contains("null") {
        nulls::check(value).map_err(refuse)?;
    }
    serde_json::from_str::<T>(&text).map_err(refuse)?;
    Ok(text.into())
}
