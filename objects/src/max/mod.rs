//! Strongly linearizable max-registers: see [`types::Max`](crate::types::Max).

mod array;
mod strong;

pub use array::Array;
pub use strong::Strong;
