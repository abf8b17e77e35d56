//! A logical clock.

use serde::{Deserialize, Serialize};

use super::SimpleType;

/// A vector clock: the least timestamp that covers all those merged into it.
/// With one component it is a Lamport clock.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Clock(pub Vec<u64>);

/// An operation on a [`Clock`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ClockOperation {
    /// Raises each component to at least the timestamp's.
    Merge(Timestamp),
    /// Reads the clock. It is as long as the longest timestamp merged.
    Read,
}

/// A vector of counts. A bare number is read as a vector of one.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(from = "Written")]
pub struct Timestamp(pub Vec<u64>);

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a count or a list of counts")]
enum Written {
    One(u64),
    Many(Vec<u64>),
}

impl From<Written> for Timestamp {
    fn from(written: Written) -> Self {
        match written {
            Written::One(count) => Self(vec![count]),
            Written::Many(counts) => Self(counts),
        }
    }
}

impl SimpleType for Clock {
    const NAME: &'static str = "clock";
    type Operation = ClockOperation;
    type Response = Option<Vec<u64>>;

    fn apply(&mut self, operation: &ClockOperation) -> Option<Vec<u64>> {
        match operation {
            ClockOperation::Merge(Timestamp(counts)) => {
                self.0.resize(self.0.len().max(counts.len()), 0);
                for (own, &count) in self.0.iter_mut().zip(counts) {
                    *own = count.max(*own);
                }
                None
            }
            ClockOperation::Read => Some(self.0.clone()),
        }
    }

    fn overwrites(_later: &ClockOperation, earlier: &ClockOperation) -> bool {
        *earlier == ClockOperation::Read
    }

    fn is_read(operation: &ClockOperation) -> bool {
        matches!(operation, ClockOperation::Read)
    }

    fn fixed_response(operation: &ClockOperation) -> Option<Self::Response> {
        (!Self::is_read(operation)).then_some(None)
    }
}
