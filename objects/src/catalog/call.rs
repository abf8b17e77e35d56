//! An operation by name.

use std::fmt;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{Error, Result};

/// An operation of any object: `scan`, `update 1`, `put ["key", 2]`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Call {
    /// The operation's name.
    pub f: String,
    /// Its argument, or null if it takes none. Null is never a value, since it
    /// is how an unset register reads.
    #[serde(default)]
    pub value: Value,
}

impl Call {
    /// An operation with an argument.
    pub fn new(f: impl Into<String>, value: impl Into<Value>) -> Self {
        Self { f: f.into(), value: value.into() }
    }

    /// An operation without one.
    pub fn bare(f: impl Into<String>) -> Self {
        Self::new(f, Value::Null)
    }

    /// The same operation in one of the enums of [`types`](crate::types).
    pub fn parse<O: DeserializeOwned>(&self) -> Result<O> {
        let tagged = match &self.value {
            Value::Null => json!(self.f),
            value => json!({ &self.f: value }),
        };
        serde_json::from_value(tagged)
            .map_err(|cause| Error::Invalid(format!("cannot use `{self}`: {cause}")))
    }
}

impl fmt::Display for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.value {
            Value::Null => f.write_str(&self.f),
            value => write!(f, "{} {value}", self.f),
        }
    }
}
