//! A read/write register.

use std::hash::Hash;

use serde::{Deserialize, Serialize};

use super::Sequential;

/// A register that holds the last value written, if any.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Register<V>(pub Option<V>);

/// An operation on any kind of register.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RegisterOperation<V> {
    /// Writes a value.
    Write(V),
    /// Reads the register.
    Read,
}

impl<V: Clone + Eq + Hash> Sequential for Register<V> {
    type Operation = RegisterOperation<V>;
    type Response = Option<V>;

    fn apply(&mut self, _process: usize, operation: &RegisterOperation<V>) -> Option<V> {
        match operation {
            RegisterOperation::Write(value) => {
                self.0 = Some(value.clone());
                None
            }
            RegisterOperation::Read => self.0.clone(),
        }
    }
}
