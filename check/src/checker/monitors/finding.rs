//! What a monitor makes of a whole part.

use crate::checker::violation::Violation;

/// Operations go by their place, but in a violation.
pub(crate) enum Finding {
    /// A valid order.
    Order(Vec<usize>),
    Violation(Violation),
    /// Observers that no order has all of, and the start of an order up to them.
    Clash {
        observers: Vec<usize>,
        longest: Vec<usize>,
    },
    Nothing,
}
