//! `precgraph` and `lingraph` as the paper prints them.
//!
//! This takes at least quadratic time in the whole history. It is the reference
//! that the replica and pruning are tested against.

use super::node::{Node, NodeId, between, dominates, size};
use crate::types::SimpleType;

/// The state after every node in `view`, where `nodes[p]` lists process p's.
///
/// # Panics
///
/// If `view` counts a node that `nodes` lacks.
pub fn state_at<T: SimpleType>(nodes: &[Vec<Node<T::Operation>>], view: &[u64]) -> T {
    let node = |id: NodeId| &nodes[id.process][id.number as usize - 1];

    // A node's view is larger than that of any node in it, so this order is topological.
    let mut ids: Vec<NodeId> = between(&vec![0; view.len()], view).collect();
    ids.sort_by_key(|&id| size(&node(id).view));
    let precedes = |a: NodeId| ids.iter().map(move |&b| a.is_in(&node(b).view)).collect();
    let mut graph = Reachability(ids.iter().copied().map(precedes).collect());

    let operation = |i: usize| (ids[i].process, &node(ids[i]).operation);
    for i in 0..ids.len() {
        for j in i + 1..ids.len() {
            if dominates(T::overwrites, operation(i), operation(j)) {
                graph.add_unless_cycle(j, i);
            }
            if dominates(T::overwrites, operation(j), operation(i)) {
                graph.add_unless_cycle(i, j);
            }
        }
    }

    let mut state = T::default();
    for i in graph.topological_order() {
        state.apply(operation(i).1);
    }
    state
}

/// A transitively closed acyclic graph: whether there is a path from i to j.
struct Reachability(Vec<Vec<bool>>);

impl Reachability {
    fn add_unless_cycle(&mut self, from: usize, to: usize) {
        if self.0[to][from] || self.0[from][to] {
            return;
        }
        let mut onward = self.0[to].clone();
        onward[to] = true;
        for (i, row) in self.0.iter_mut().enumerate() {
            if i == from || row[from] {
                for (old, new) in row.iter_mut().zip(&onward) {
                    *old |= new;
                }
            }
        }
    }

    fn topological_order(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.0.len()).collect();
        order.sort_by_cached_key(|&j| self.0.iter().filter(|row| row[j]).count());
        order
    }
}
