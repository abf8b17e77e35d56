//! A max-register.

use serde::{Deserialize, Serialize};

use super::{RegisterOperation, SimpleType};

/// The largest number ever written, or 0.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Max(pub u64);

impl SimpleType for Max {
    const NAME: &'static str = "max";
    type Operation = RegisterOperation<u64>;
    type Response = Option<u64>;

    fn apply(&mut self, operation: &Self::Operation) -> Option<u64> {
        match *operation {
            RegisterOperation::Write(value) => {
                self.0 = self.0.max(value);
                None
            }
            RegisterOperation::Read => Some(self.0),
        }
    }

    fn overwrites(_later: &Self::Operation, earlier: &Self::Operation) -> bool {
        *earlier == RegisterOperation::Read
    }

    fn is_read(operation: &Self::Operation) -> bool {
        matches!(operation, RegisterOperation::Read)
    }

    fn fixed_response(operation: &Self::Operation) -> Option<Self::Response> {
        (!Self::is_read(operation)).then_some(None)
    }
}
