//! Ways to shrink the graph that keep every verdict and every game's value.
//!
//! Partial-order reduction as model checkers usually do it keeps one of many
//! equivalent schedules. That loses the points at which a scheduler can still choose,
//! and those are what strong linearizability is about. The reductions here keep them.
//!
//! Each rests on a claim about code that the explorer cannot read. So the claim is
//! first guessed from random schedules, and then checked against every step that the
//! search meets. If a step contradicts it, the search starts again without it. A
//! search that ends has therefore met no contradiction, and neither can a schedule
//! that it left out: up to its first contradiction, such a schedule is a reordering of
//! one that was searched.

/// Which reductions a search uses. By default it uses all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reductions {
    /// A step that commutes with all that the other processes may still do is taken at
    /// once, as part of its process's previous move. Invocations and flips never are.
    /// A response may be, since an earlier response only narrows the valid orders.
    pub confluence: bool,
    /// A register that no process will read again counts as unset.
    pub dead_registers: bool,
    /// In a game whose processes all behave alike, and whose score does not depend on
    /// who gave which output, states that differ only in who is who count as one.
    pub symmetry: bool,
}

impl Reductions {
    /// Every step is a move of its own, and every state is kept.
    pub const NONE: Self = Self { confluence: false, dead_registers: false, symmetry: false };
}

impl Default for Reductions {
    fn default() -> Self {
        Self { confluence: true, dead_registers: true, symmetry: true }
    }
}
