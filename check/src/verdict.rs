//! What the checker and the explorer conclude.

use std::fmt;

use serde::{Serialize, Serializer};

/// What a history, or every schedule of a program, was found to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Strongly linearizable. Only the explorer can tell.
    Strong,
    /// Linearizable, and from the explorer: no more than that.
    Linearizable,
    /// Not linearizable.
    NotLinearizable,
    /// A limit was reached first.
    Unknown,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Strong => "strong",
            Self::Linearizable => "linearizable",
            Self::NotLinearizable => "not-linearizable",
            Self::Unknown => "unknown",
        })
    }
}

impl Serialize for Verdict {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
