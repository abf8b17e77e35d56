//! An ABA-detecting register.

use std::hash::Hash;
use std::mem;

use serde::{Deserialize, Serialize};

use super::{RegisterOperation, Sequential};

/// A register whose read also says whether anything was written since the same
/// process's last read, even if the value is the same.
///
/// A process's first read says whether anything was ever written. That is what
/// the paper's algorithms do, though its text has a first read return false.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct AbaRegister<V> {
    value: Option<V>,
    changed: Vec<bool>,
}

impl<V> AbaRegister<V> {
    /// An unset register.
    pub fn new(processes: usize) -> Self {
        let changed = vec![false; processes];
        Self { value: None, changed }
    }
}

impl<V: Clone + Eq + Hash> Sequential for AbaRegister<V> {
    type Operation = RegisterOperation<V>;
    type Response = Option<(Option<V>, bool)>;

    fn apply(&mut self, process: usize, operation: &RegisterOperation<V>) -> Self::Response {
        match operation {
            RegisterOperation::Write(value) => {
                self.value = Some(value.clone());
                self.changed.fill(true);
                None
            }
            RegisterOperation::Read => {
                Some((self.value.clone(), mem::take(&mut self.changed[process])))
            }
        }
    }
}
