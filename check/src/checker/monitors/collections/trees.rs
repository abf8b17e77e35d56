//! The two segment trees of the stack's monitor. Node 1 is the root, and the leaves come last.

use std::ops::Range;

/// How many intervals cover each slot.
pub(super) struct Coverage {
    leaves: usize,
    nodes: Vec<Change>,
}

/// How the count changes over a node's slots, from what it was before them.
#[derive(Clone, Copy, Default)]
struct Change {
    total: i32,
    least: i32,
}

impl Coverage {
    /// The coverage of the slots up to `last`, which no interval covers.
    pub(super) fn new(last: u32, intervals: impl Iterator<Item = Range<u32>>) -> Self {
        let leaves = (last as usize + 1).next_power_of_two();
        let mut coverage = Self { leaves, nodes: vec![Change::default(); 2 * leaves] };
        for slots in intervals.filter(|slots| !slots.is_empty()) {
            coverage.change_leaf(slots.start, 1);
            coverage.change_leaf(slots.end, -1);
        }
        for node in (1..leaves).rev() {
            coverage.join(node);
        }
        coverage
    }

    /// Adds an interval so many times, which may be -1.
    pub(super) fn add(&mut self, slots: Range<u32>, times: i32) {
        if slots.is_empty() {
            return;
        }
        for (slot, change) in [(slots.start, times), (slots.end, -times)] {
            let mut node = self.change_leaf(slot, change);
            while node > 1 {
                node /= 2;
                self.join(node);
            }
        }
    }

    /// The first slot that nothing covers, from this one on.
    pub(super) fn next_free(&self, from: u32) -> u32 {
        let mut node = self.leaves + from as usize;
        let ancestors = std::iter::successors(Some(node), |node| Some(node / 2));
        let right_children = ancestors.take_while(|&node| node > 1).filter(|node| node % 2 == 1);
        let mut count: i32 = right_children.map(|node| self.nodes[node - 1].total).sum();
        while count + self.nodes[node].least > 0 {
            count += self.nodes[node].total;
            node += 1;
            node >>= node.trailing_zeros();
        }
        while node < self.leaves {
            node *= 2;
            if count + self.nodes[node].least > 0 {
                count += self.nodes[node].total;
                node += 1;
            }
        }
        (node - self.leaves) as u32
    }

    fn change_leaf(&mut self, slot: u32, change: i32) -> usize {
        let node = self.leaves + slot as usize;
        let total = self.nodes[node].total + change;
        self.nodes[node] = Change { total, least: total };
        node
    }

    fn join(&mut self, node: usize) {
        let left = self.nodes[2 * node];
        let right = self.nodes[2 * node + 1];
        let least = left.least.min(left.total + right.least);
        self.nodes[node] = Change { total: left.total + right.total, least };
    }
}

/// A row of places that may each hold a key, and the greatest key in any range of them.
pub(super) struct Tournament {
    leaves: usize,
    /// A key in the high half and one more than its place in the low half, or 0 for none.
    nodes: Vec<u64>,
}

impl Tournament {
    pub(super) fn new(places: usize) -> Self {
        Self { leaves: places, nodes: vec![0; 2 * places] }
    }

    pub(super) fn set(&mut self, place: usize, key: Option<u32>) {
        let mut node = self.leaves + place;
        let mut winner = key.map_or(0, |key| (u64::from(key) << 32) | (place as u64 + 1));
        while node > 0 && self.nodes[node] != winner {
            self.nodes[node] = winner;
            winner = winner.max(self.nodes[node ^ 1]);
            node /= 2;
        }
    }

    /// The place that has the greatest key.
    pub(super) fn winner(&self, places: Range<usize>) -> Option<usize> {
        let mut from = self.leaves + places.start;
        let mut to = self.leaves + places.end;
        let mut winner = 0;
        while from < to {
            if from % 2 == 1 {
                winner = self.nodes[from].max(winner);
            }
            if to % 2 == 1 {
                winner = self.nodes[to - 1].max(winner);
            }
            from = from.div_ceil(2);
            to /= 2;
        }
        (winner as u32 as usize).checked_sub(1)
    }
}
