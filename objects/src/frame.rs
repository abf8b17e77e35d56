//! Keeping marks and hints out of an algorithm's text.

use std::hash::Hash;

use crate::{Memory, Trail};

/// One call of an algorithm's method: its locals, its memory and its [anchor](Memory::anchor).
///
/// The method makes a frame in its first line, and takes its steps through the frame's
/// *accessors*: small methods that each algorithm defines below its pseudocode. They make the
/// marks and give the hints, so that the pseudocode has neither.
pub(crate) struct Frame<'a, O, M, L = ()> {
    /// The locals that outlast the call.
    pub own: &'a mut O,
    /// What else the call still uses of the results that its accessors have given it.
    pub live: L,
    pub memory: &'a mut M,
    pub entry: Trail,
}

impl<'a, O: Hash, M: Memory> Frame<'a, O, M> {
    pub(crate) fn new(own: &'a mut O, memory: &'a mut M) -> Self {
        Self::keeping((), own, memory)
    }
}

impl<'a, O: Hash, M: Memory, L: Hash> Frame<'a, O, M, L> {
    pub(crate) fn keeping(live: L, own: &'a mut O, memory: &'a mut M) -> Self {
        let entry = memory.anchor_of(own);
        Self { own, live, memory, entry }
    }

    /// Promises that the call remembers only `own` and `live`. A method of `own` may follow.
    #[track_caller]
    pub(crate) fn mark(&mut self) {
        self.memory.mark_before(self.entry, &self.live, self.own);
    }
}
