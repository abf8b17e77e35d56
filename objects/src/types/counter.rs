//! A counter.

use serde::{Deserialize, Serialize};

use super::SimpleType;

/// A counter that starts at 0. It wraps around, so that additions always commute.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Counter(pub i64);

/// An operation on a [`Counter`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CounterOperation {
    /// Adds 1.
    Inc,
    /// Adds any amount.
    Add(i64),
    /// Goes back to 0.
    Reset,
    /// Reads the count.
    Read,
}

impl SimpleType for Counter {
    const NAME: &'static str = "counter";
    type Operation = CounterOperation;
    type Response = Option<i64>;

    fn apply(&mut self, operation: &CounterOperation) -> Option<i64> {
        self.0 = match *operation {
            CounterOperation::Inc => self.0.wrapping_add(1),
            CounterOperation::Add(amount) => self.0.wrapping_add(amount),
            CounterOperation::Reset => 0,
            CounterOperation::Read => return Some(self.0),
        };
        None
    }

    fn overwrites(later: &CounterOperation, earlier: &CounterOperation) -> bool {
        *later == CounterOperation::Reset || *earlier == CounterOperation::Read
    }

    fn is_read(operation: &CounterOperation) -> bool {
        matches!(operation, CounterOperation::Read)
    }

    fn fixed_response(operation: &CounterOperation) -> Option<Self::Response> {
        (!Self::is_read(operation)).then_some(None)
    }
}
