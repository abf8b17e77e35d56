//! Values as small numbers.

use rustc_hash::FxHashMap;
use serde_json::Value;

/// Numbers the values that some operation saw or asked for.
///
/// All others are [`UNSEEN`], since nothing in the history can tell them apart.
/// Writes of them are then equal operations, which the search need not permute. One
/// that timed out can be left out, since no read depends on it.
#[derive(Default)]
pub(super) struct Values<'a>(FxHashMap<&'a Value, u32>);

pub(super) const UNSEEN: u32 = 0;

impl<'a> Values<'a> {
    pub(super) fn see(&mut self, value: &'a Value) -> u32 {
        let next = self.0.len() as u32 + 1;
        *self.0.entry(value).or_insert(next)
    }

    pub(super) fn number(&self, value: &Value) -> u32 {
        self.0.get(value).copied().unwrap_or(UNSEEN)
    }
}
