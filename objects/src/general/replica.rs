//! The state of a simple type, kept up to date one node at a time.
//!
//! `lingraph` puts a node before the concurrent nodes that dominate it. A replica
//! cannot go back and insert a late node, and need not: if a node that dominates
//! it has already been applied, the late one would have been overwritten, so it
//! is skipped.
//!
//! The exception is when precedence forces the dominating node z to come first.
//! That happens when z is itself placed before a node that the late one had seen.
//! So z is a **killer** of x if they are concurrent, z dominates x, and no killer
//! of z is in x's view.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::node::{Node, NodeId, between, dominates, size};
use crate::types::SimpleType;

/// The state at some view, and the nodes that a later node may be concurrent with.
#[derive(Clone, Debug, Hash, Serialize, Deserialize)]
#[serde(bound = "")]
pub(super) struct Replica<T: SimpleType> {
    state: T,
    /// Every node still to come has at least this view.
    floor: Vec<u64>,
    /// Each process's nodes above the floor.
    window: Vec<VecDeque<Kept<T::Operation>>>,
}

#[derive(Clone, Debug, Hash, Serialize, Deserialize)]
struct Kept<O> {
    node: Node<O>,
    /// Its first killer from each process that had one when it arrived. Any that
    /// arrives later is seen only by nodes that also see this one. `None` only
    /// during `advance`.
    killers: Option<Vec<NodeId>>,
}

impl<T: SimpleType> Replica<T> {
    pub fn new(processes: usize) -> Self {
        Self {
            state: T::default(),
            floor: vec![0; processes],
            window: vec![VecDeque::new(); processes],
        }
    }

    pub fn state(&self) -> &T {
        &self.state
    }

    pub fn floor(&self) -> &[u64] {
        &self.floor
    }

    /// The nodes that the state includes.
    pub fn view(&self) -> Vec<u64> {
        let counts = self.floor.iter().zip(&self.window);
        counts.map(|(floor, kept)| floor + kept.len() as u64).collect()
    }

    pub fn nodes_kept(&self) -> usize {
        self.window.iter().map(VecDeque::len).sum()
    }

    /// Whether a decoded replica can be used without a panic.
    pub fn is_well_formed(&self, processes: usize) -> bool {
        let mut kept = self.window.iter().flatten();
        (self.floor.len(), self.window.len()) == (processes, processes)
            && self.floor.iter().all(|&count| count < u64::MAX / 2)
            && kept.all(|kept| kept.node.view.len() == processes && kept.killers.is_some())
    }

    /// Applies each process's new nodes, which must bring it to a view of `root`.
    pub fn advance(&mut self, nodes: Vec<Vec<Node<T::Operation>>>) {
        let mut done = self.view();
        for (kept, nodes) in self.window.iter_mut().zip(nodes) {
            kept.extend(nodes.into_iter().map(|node| Kept { node, killers: None }));
        }
        let target = self.view();
        let new: Vec<NodeId> = between(&done, &target).collect();
        for &id in &new {
            self.settle_killers(id);
        }

        // Each node has its turn with the smallest view that holds it.
        let view_of = |&id| &kept(&self.floor, &self.window, id).node.view;
        let mut views: Vec<&Vec<u64>> = new.iter().map(view_of).collect();
        views.sort_by_cached_key(|view| size(view));
        for view in views.into_iter().chain([&target]) {
            for id in between(&done, view).take_while(|id| id.is_in(&target)) {
                let Kept { node, killers } = kept(&self.floor, &self.window, id);
                if !killers.iter().flatten().any(|killer| killer.is_in(&done)) {
                    self.state.apply(&node.operation);
                }
                done[id.process] = id.number;
            }
        }
    }

    /// Forgets the nodes in `floor`, which every node still to come must have seen.
    pub fn raise_floor(&mut self, floor: &[u64]) {
        for ((own, kept), &floor) in self.floor.iter_mut().zip(&mut self.window).zip(floor) {
            let below = floor.saturating_sub(*own).min(kept.len() as u64);
            kept.drain(..below as usize);
            kept.shrink_to(2 * kept.len().max(1024));
            *own += below;
        }
    }

    /// Finds the killers of `id`, and first those of the nodes that it depends on.
    ///
    /// That climbs the dominance order, which a user's type may make as tall as
    /// the window, so the stack is explicit.
    fn settle_killers(&mut self, id: NodeId) {
        let mut stack = vec![id];
        while let Some(&top) = stack.last() {
            match self.find_killers(top, &stack) {
                Err(unsettled) => stack.push(unsettled),
                Ok(killers) => {
                    let place = (top.number - self.floor[top.process] - 1) as usize;
                    self.window[top.process][place].killers = Some(killers);
                    stack.pop();
                }
            }
        }
    }

    /// The killers of `x`, or a node whose own killers are needed first.
    fn find_killers(&self, x: NodeId, waiting: &[NodeId]) -> Result<Vec<NodeId>, NodeId> {
        let victim = &kept(&self.floor, &self.window, x).node;
        let mut killers = Vec::new();
        for process in (0..self.window.len()).filter(|&process| process != x.process) {
            let (floor, window) = (self.floor[process], &self.window[process]);
            let seen = victim.view[process].saturating_sub(floor).min(window.len() as u64);
            let unseen = window.range(seen as usize..).zip(floor + seen + 1..);
            for (z, number) in unseen.take_while(|(z, _)| !x.is_in(&z.node.view)) {
                let id = NodeId { process, number };
                if !dominates::<T>((process, &z.node.operation), (x.process, &victim.operation)) {
                    continue;
                }
                // Only a wrong `overwrites` leads back to a node that is waiting.
                if z.killers.is_none() && !waiting.contains(&id) {
                    return Err(id);
                }
                if !z.killers.iter().flatten().any(|killer| killer.is_in(&victim.view)) {
                    killers.push(id);
                    break;
                }
            }
        }
        Ok(killers)
    }
}

/// Takes the fields apart, so that the state can change while a node is borrowed.
fn kept<'a, O>(floor: &[u64], window: &'a [VecDeque<Kept<O>>], id: NodeId) -> &'a Kept<O> {
    &window[id.process][(id.number - floor[id.process] - 1) as usize]
}
