//! Implementations that are **not** strongly linearizable.
//!
//! They are here as building blocks for the strong ones, and as opponents for
//! the explorer and the games. A randomized program that uses one directly may
//! behave in ways that no atomic object allows.
//!
//! [`Collect`] and [`forgetful_aba`] are not even linearizable. They are the
//! controls that a checker must catch.

mod aba;
mod afek;
mod collect;
mod counter;
mod double_collect;
mod flagged;
mod no_aba;
mod retrying;

pub use aba::{LinearizableAba, forgetful_aba};
pub use afek::Afek;
pub use collect::Collect;
pub use counter::CollectCounter;
pub use double_collect::DoubleCollect;
pub use flagged::Flagged;
pub use no_aba::NoAba;
pub use retrying::Retrying;

use crate::{Key, Shared};

/// The reads of two collects.
fn twice<T: crate::types::Data>(registers: &[Shared<T>]) -> Vec<Key> {
    registers.iter().chain(registers).map(Shared::key).collect()
}
