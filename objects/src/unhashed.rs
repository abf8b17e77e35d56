//! Locals that only report on an algorithm.

use std::hash::{Hash, Hasher};

/// A local variable that no step and no response depends on.
///
/// It is left out of `Hash`, so the explorer merges states that differ only here.
#[derive(Clone, Debug, Default)]
pub(crate) struct Unhashed<T>(pub T);

impl<T> Hash for Unhashed<T> {
    fn hash<H: Hasher>(&self, _state: &mut H) {}
}
