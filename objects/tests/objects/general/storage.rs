//! What a general object stores, against the bound in `docs/types.md`.

use std::collections::BTreeMap;

use slmem_objects::Bytes;
use slmem_objects::general::Limits;

use super::layout::{Head, Register, size};

/// About what a server spends on a node beyond its own bytes.
const NODE_OVERHEAD: usize = 144;

/// The manual's "few operations for each process". A floor lags by up to two calls of each
/// process, and each of the last two prunings may come as many calls after it was due.
const FEW_OPERATIONS: usize = 6;

/// The nodes and the chunks that are stored, and the checkpoints that were saved.
pub(super) struct Storage {
    limits: Limits,
    processes: usize,
    stored: BTreeMap<Register, Bytes>,
    largest_node: usize,
    /// Every checkpoint so far, the oldest first.
    saved: Vec<Saved>,
}

struct Saved {
    process: usize,
    head: Head,
    /// The encoded size of its state alone.
    state_bytes: usize,
}

fn cost(register: Register, bytes: &Bytes) -> usize {
    bytes.len() + if matches!(register, Register::Node { .. }) { NODE_OVERHEAD } else { 0 }
}

impl Storage {
    pub(super) fn new(processes: usize, limits: Limits) -> Self {
        Self { limits, processes, stored: BTreeMap::new(), largest_node: 0, saved: Vec::new() }
    }

    /// The head of the newest checkpoint.
    pub(super) fn newest(&self) -> Option<&Head> {
        self.saved.last().map(|saved| &saved.head)
    }

    /// Notes a write of a node or a chunk.
    pub(super) fn write(&mut self, register: Register, value: Option<Bytes>) {
        assert!(!self.is_in_newest(register), "storage: {register:?} of the newest is written");
        let Some(bytes) = value else {
            self.stored.remove(&register);
            return;
        };
        if let Register::Node { .. } = register {
            self.largest_node = self.largest_node.max(cost(register, &bytes));
        }
        self.stored.insert(register, bytes);
    }

    /// The chunks in the slot that a head names, joined.
    pub(super) fn chunks(&self, process: usize, head: &Head) -> Vec<u8> {
        let chunk = |index| self.stored.get(&Register::Chunk { process, slot: head.slot, index });
        let chunks: Vec<&[u8]> = (0..).map_while(chunk).map(|chunk| &chunk[..]).collect();
        let bytes = chunks.concat();
        assert_eq!(bytes.len() as u64, head.bytes, "checkpoint: the size of {head:?}");
        bytes
    }

    /// Notes a head that names a checkpoint. It may only record that more has been freed.
    pub(super) fn head_written(&mut self, process: usize, head: Head, state_bytes: usize) {
        self.saved.pop_if(|last| last.process == process && last.head.slot == head.slot);
        let newer = self.newest().is_none_or(|newest| size(&newest.view) < size(&head.view));
        assert!(newer, "checkpoint: {head:?} is not the newest");
        self.saved.push(Saved { process, head, state_bytes });
    }

    pub(super) fn head_emptied(&self, process: usize) {
        let newest = self.saved.last().map(|saved| saved.process);
        assert_ne!(newest, Some(process), "storage: the newest head is emptied");
    }

    fn is_in_newest(&self, register: Register) -> bool {
        let Register::Chunk { process, slot, .. } = register else { return false };
        self.saved.last().is_some_and(|last| last.process == process && last.head.slot == slot)
    }

    /// Whether the pruner that saved this was an interval ahead of its floor. By the manual
    /// it then leaves the other processes' checkpoints.
    fn leaves_older(&self, saved: &Saved) -> bool {
        size(&saved.head.view) - size(&saved.head.floor) >= self.limits.interval_nodes
    }

    /// Checks the manual's bound, which holds at every step while nobody stalls.
    pub(super) fn check_bound(&self) {
        let last_two = &self.saved[self.saved.len().saturating_sub(2)..];
        let state = last_two.iter().map(|saved| saved.state_bytes).max().unwrap_or(0);
        let operations = FEW_OPERATIONS * self.processes * self.largest_node;
        let bound = 4 * state + 4 * self.limits.interval_bytes as usize + operations;

        let older_stay = last_two.iter().any(|saved| self.leaves_older(saved));
        let counts = |register: Register| {
            !older_stay || matches!(register, Register::Node { .. }) || self.is_in_newest(register)
        };
        let counted = self.stored.iter().filter(|(register, _)| counts(**register));
        let stored: usize = counted.map(|(register, bytes)| cost(*register, bytes)).sum();
        assert!(stored <= bound, "storage: {stored} bytes are over the bound of {bound}");
    }

    /// Checks that nothing has leaked, once every seat is recovered and at rest.
    pub(super) fn check_for_leaks(&self, published: &[u64]) {
        let newest = self.saved.last().expect("a checkpoint has been saved");
        for &register in self.stored.keys() {
            let needed = match register {
                Register::Node { process, number } => {
                    newest.head.freed[process] < number && number <= published[process]
                }
                _ => self.is_in_newest(register) || self.leaves_older(newest),
            };
            assert!(needed, "storage: {register:?} has leaked, under {:?}", newest.head);
        }
    }
}
