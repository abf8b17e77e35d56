//! Which registers a process may still read and write.
//!
//! Nodes are too many to learn that for each, so they are grouped into *phases*: a
//! process, its slot, and the registers that its current operation has written. Any
//! grouping is sound, because a phase's footprint covers those of all the phases that
//! its nodes lead to. This one tells when a process is past its last write of a register.

use std::ops::BitOr;

use crate::process::node::{Next, Node};
use crate::structures::Numbered;

/// Sets of registers, as bits. All from the 128th on share the last bit.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Footprint {
    reads: u128,
    writes: u128,
}

fn bit(key: u32) -> u128 {
    1 << key.min(127)
}

impl Footprint {
    fn of(next: Next) -> Self {
        match next {
            Next::Read { key, .. } => Self { reads: bit(key), writes: 0 },
            Next::Write { key, .. } => Self { reads: 0, writes: bit(key) },
            _ => Self::default(),
        }
    }

    pub(crate) fn reads(self, key: u32) -> bool {
        self.reads & bit(key) != 0
    }

    pub(crate) fn writes(self, key: u32) -> bool {
        self.writes & bit(key) != 0
    }
}

impl BitOr for Footprint {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self { reads: self.reads | other.reads, writes: self.writes | other.writes }
    }
}

#[derive(Default)]
pub(crate) struct Footprints {
    phases: Numbered<(usize, usize, u128)>,
    /// For each node.
    phase_of: Vec<u32>,
    /// For each phase: what it may still do, and the phases that lead to it.
    future: Vec<Footprint>,
    predecessors: Vec<Vec<u32>>,
    /// Whether a search relies on the footprints, and whether one has grown since.
    pub relied_on: bool,
    contradicted: bool,
    /// How often a footprint has grown.
    pub growths: u64,
}

impl Footprints {
    /// What a process at this node may still do, its next step included.
    pub(crate) fn future(&self, node: u32) -> Footprint {
        self.future[self.phase_of[node as usize] as usize]
    }

    /// Takes note of the next node, and of the one from which it was first reached.
    pub(crate) fn add(&mut self, node: &Node, from: Option<(u32, &Node)>) {
        let written = from.filter(|_| node.call.is_some()).map_or(0, |(number, from)| {
            self.phases[self.phase_of[number as usize]].2 | Footprint::of(from.next).writes
        });
        let phase = self.phases.number((node.process, node.slot, written));
        if phase as usize == self.future.len() {
            // Too large a guess costs a little reduction, and too small a one a new search.
            let inherits = self.relied_on && node.next != Next::Finished;
            let guess = from.filter(|_| inherits).map(|(number, _)| self.future(number));
            self.future.push(guess.unwrap_or_default());
            self.predecessors.push(Vec::new());
        }
        self.phase_of.push(phase);
        self.grow(phase, Footprint::of(node.next));
    }

    /// Takes note of an edge, and says whether all that was relied on still holds.
    pub(crate) fn link(&mut self, from: u32, to: u32) -> bool {
        let from = self.phase_of[from as usize];
        let to = self.phase_of[to as usize];
        if from != to && !self.predecessors[to as usize].contains(&from) {
            self.predecessors[to as usize].push(from);
            self.grow(from, self.future[to as usize]);
        }
        !std::mem::take(&mut self.contradicted)
    }

    fn grow(&mut self, phase: u32, by: Footprint) {
        let mut waiting = vec![phase];
        while let Some(phase) = waiting.pop() {
            let future = &mut self.future[phase as usize];
            if *future | by != *future {
                *future = *future | by;
                self.growths += 1;
                self.contradicted |= self.relied_on;
                waiting.extend(&self.predecessors[phase as usize]);
            }
        }
    }
}
