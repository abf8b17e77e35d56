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
use std::ops::Add;

use bytes::Bytes;
use ciborium::Value;
use serde::{Deserialize, Serialize};

use super::checkpoint::{CHECKPOINT_LIMIT, Checkpoint, Head};
use super::decoded::{Operation, State};
use super::node::{Node, NodeId, between, dominates, size};
use crate::types::SimpleType;
use crate::{Error, Key, Result, cbor};

/// About what a server spends on a node beyond its own bytes.
const NODE_OVERHEAD: u64 = 144;

/// The state at some view, and the nodes that no checkpoint is known to replace.
#[derive(Clone, Debug, Hash)]
pub(super) struct Replica<T: SimpleType> {
    state: State<T>,
    /// Every node still to come has at least this view.
    floor: Vec<u64>,
    /// Each process's nodes above the floor.
    window: Vec<VecDeque<Kept<T>>>,
    /// What the window's nodes take on the server.
    window_bytes: u64,
    /// The size of the newest checkpoint that we know of.
    saved_bytes: u64,
    /// The first node of the window that clears the state.
    first_clear: Option<NodeId>,
}

/// A node that a replica holds.
#[derive(Clone, Debug, Hash)]
pub(super) struct Kept<T: SimpleType> {
    node: Node<Operation<T>>,
    bytes: u64,
    /// Its first killer from each process that had one when it arrived. Any that
    /// arrives later is seen only by nodes that also see this one. `None` until
    /// `advance` has applied it.
    killers: Option<Vec<NodeId>>,
}

/// A replica as a checkpoint holds it.
#[derive(Serialize, Deserialize)]
struct Saved<S, O> {
    state: S,
    floor: Vec<u64>,
    window: Vec<Vec<SavedNode<O>>>,
}

#[derive(Serialize, Deserialize)]
struct SavedNode<O> {
    node: Node<O>,
    killers: Vec<NodeId>,
}

/// A number of nodes, and the bytes that they take on the server.
#[derive(Clone, Copy, Debug, Default, Hash)]
pub(super) struct Load {
    pub nodes: u64,
    pub bytes: u64,
}

impl Load {
    /// Whether either count is as large as the limit's.
    pub(super) fn reaches(self, limit: Self) -> bool {
        self.nodes >= limit.nodes || self.bytes >= limit.bytes
    }

    /// One of so many equal parts, rounded up.
    pub(super) fn part(self, parts: u64) -> Self {
        Self { nodes: self.nodes.div_ceil(parts), bytes: self.bytes.div_ceil(parts) }
    }
}

impl Add for Load {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { nodes: self.nodes + other.nodes, bytes: self.bytes + other.bytes }
    }
}

impl<T: SimpleType> Kept<T> {
    /// A node whose register holds this many bytes.
    pub(super) fn new(view: Vec<u64>, operation: Operation<T>, bytes: usize) -> Self {
        Self { node: Node { view, operation }, bytes: bytes as u64 + NODE_OVERHEAD, killers: None }
    }

    /// Decodes the node that was read from `key`.
    pub(super) fn read(key: &Key, bytes: &[u8], processes: usize) -> Result<Self> {
        if let Ok(node) = Node::<T::Operation>::decode(key, bytes, processes)
            && node.encode().is_ok_and(|ours| ours == bytes)
        {
            return Ok(Self::new(node.view, Operation::exact(node.operation), bytes.len()));
        }
        let (view, stored): (Vec<u64>, Value) = cbor::decode(key, bytes)?;
        if view.len() != processes {
            return Err(Error::undecodable(key, "its view has the wrong length"));
        }
        Ok(Self::new(view, Operation::read(key, stored)?, bytes.len()))
    }
}

impl<T: SimpleType> Replica<T> {
    pub(super) fn new(processes: usize) -> Self {
        Self {
            state: State::exact(T::default()),
            floor: vec![0; processes],
            window: vec![VecDeque::new(); processes],
            window_bytes: 0,
            saved_bytes: 0,
            first_clear: None,
        }
    }

    pub(super) fn decode(checkpoint: &Checkpoint) -> Result<Self> {
        let Checkpoint { key, view, bytes } = checkpoint;
        let processes = view.len();
        let mut replica = match cbor::decode::<Saved<T, T::Operation>>(key, bytes) {
            Ok(saved) if cbor::encode(&saved).is_ok_and(|ours| ours == *bytes) => {
                Self::restore(saved, |state| Ok(State::exact(state)), |o| Ok(Operation::exact(o)))?
            }
            _ => Self::restore(
                cbor::decode(key, bytes)?,
                |state| State::read(key, state),
                |operation| Operation::read(key, operation),
            )?,
        };
        let well_formed = replica.floor.len() == processes
            && replica.window.len() == processes
            && replica.floor.iter().all(|&count| count < u64::MAX / 2)
            && replica.window.iter().flatten().all(|kept| kept.node.view.len() == processes);
        if !well_formed {
            return Err(Error::undecodable(key, "its replica has the wrong shape"));
        }
        if replica.view() != *view {
            return Err(Error::undecodable(key, "its replica does not match it"));
        }
        replica.saved_bytes = bytes.len() as u64;
        Ok(replica)
    }

    fn restore<S, O: Serialize>(
        saved: Saved<S, O>,
        read_state: impl FnOnce(S) -> Result<State<T>>,
        read_operation: impl Fn(O) -> Result<Operation<T>>,
    ) -> Result<Self> {
        let mut replica = Self::new(saved.window.len());
        replica.state = read_state(saved.state)?;
        replica.floor = saved.floor;
        for (process, nodes) in saved.window.into_iter().enumerate() {
            let floor = replica.floor.get(process).copied().unwrap_or(0);
            for (SavedNode { node, killers }, place) in nodes.into_iter().zip(1..) {
                let bytes = cbor::encode(&(&node.view, &node.operation))?.len();
                let kept = Kept::new(node.view, read_operation(node.operation)?, bytes);
                let id = NodeId { process, number: floor.saturating_add(place) };
                replica.push(id, Kept { killers: Some(killers), ..kept });
            }
        }
        Ok(replica)
    }

    /// The checkpoint that replaces the nodes in `floor`, unless it would not read
    /// back as the true state, or is too large.
    pub(super) fn encode(&self, floor: &[u64]) -> Result<Option<Bytes>> {
        if !self.state.can_be_saved() {
            return Ok(None);
        }
        let above = |process: usize| {
            let nodes = self.window[process].range(self.count_within(process, floor)..);
            let saved = nodes.map(|Kept { node, killers, .. }| SavedNode {
                node: Node { view: node.view.clone(), operation: &node.operation },
                killers: killers.clone().unwrap_or_default(),
            });
            saved.collect()
        };
        let window = (0..floor.len()).map(above).collect();
        let bytes = cbor::encode(&Saved { state: &self.state, floor: floor.to_vec(), window })?;
        Ok(Some(bytes).filter(|bytes| bytes.len() as u64 <= CHECKPOINT_LIMIT))
    }

    pub(super) fn state(&self) -> &State<T> {
        &self.state
    }

    /// The nodes that the state includes.
    pub(super) fn view(&self) -> Vec<u64> {
        let counts = self.floor.iter().zip(&self.window);
        counts.map(|(floor, kept)| floor + kept.len() as u64).collect()
    }

    pub(super) fn saved_bytes(&self) -> u64 {
        self.saved_bytes
    }

    pub(super) fn first_clear(&self) -> Option<NodeId> {
        self.first_clear
    }

    pub(super) fn forget_clear(&mut self) {
        self.first_clear = None;
    }

    /// The load of the whole window.
    pub(super) fn load(&self) -> Load {
        let nodes = self.window.iter().map(|kept| kept.len() as u64).sum();
        Load { nodes, bytes: self.window_bytes }
    }

    /// The load of the window's nodes that are in `view`.
    pub(super) fn load_within(&self, view: &[u64]) -> Load {
        let within =
            |process: usize| self.window[process].range(..self.count_within(process, view));
        let nodes = (0..view.len()).flat_map(within);
        nodes.fold(Load::default(), |load, kept| load + Load { nodes: 1, bytes: kept.bytes })
    }

    /// The larger of our floor and `floor`, as far as our view goes.
    pub(super) fn floor_raised_to(&self, floor: &[u64]) -> Vec<u64> {
        let raised = |process| self.floor[process] + self.count_within(process, floor) as u64;
        (0..self.floor.len()).map(raised).collect()
    }

    fn count_within(&self, process: usize, view: &[u64]) -> usize {
        let above = view[process].saturating_sub(self.floor[process]);
        above.min(self.window[process].len() as u64) as usize
    }

    fn push(&mut self, id: NodeId, kept: Kept<T>) {
        if kept.node.operation.clears() {
            self.first_clear.get_or_insert(id);
        }
        self.window_bytes += kept.bytes;
        self.window[id.process].push_back(kept);
    }

    /// Applies new nodes, each process's in order, which must bring it to a view
    /// of `root`.
    pub(super) fn advance(&mut self, nodes: impl IntoIterator<Item = (NodeId, Kept<T>)>) {
        let mut done = self.view();
        for (id, kept) in nodes {
            self.push(id, kept);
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
                let Kept { node, killers, .. } = kept(&self.floor, &self.window, id);
                if !killers.iter().flatten().any(|killer| killer.is_in(&done)) {
                    self.state.apply(&node.operation);
                }
                done[id.process] = id.number;
            }
        }
    }

    /// Notes the size of a checkpoint, and forgets the nodes that it replaces.
    ///
    /// Only the nodes beyond its view are sure to have seen its floor. So until we have
    /// reached that view, a node in the floor may still be the killer of one that we lack.
    pub(super) fn note_checkpoint(&mut self, head: &Head) {
        self.saved_bytes = head.bytes;
        if size(&head.view) <= size(&self.view()) {
            self.forget(&head.floor);
        }
    }

    /// Forgets the nodes in `floor`, which every node still to come must have seen.
    fn forget(&mut self, floor: &[u64]) {
        self.window_bytes -= self.load_within(floor).bytes;
        for process in 0..floor.len() {
            let below = self.count_within(process, floor);
            let kept = &mut self.window[process];
            kept.drain(..below);
            kept.shrink_to(2 * kept.len().max(1024));
            self.floor[process] += below as u64;
        }
        if self.first_clear.is_some_and(|id| id.is_in(floor)) {
            let node = |id| &kept(&self.floor, &self.window, id).node;
            let clears =
                between(&self.floor, &self.view()).filter(|&id| node(id).operation.clears());
            self.first_clear = clears.min_by_key(|&id| size(&node(id).view));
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
            let floor = self.floor[process];
            let window = &self.window[process];
            let seen = victim.view[process].saturating_sub(floor).min(window.len() as u64);
            let unseen = window.range(seen as usize..).zip(floor + seen + 1..);
            for (z, number) in unseen.take_while(|(z, _)| !x.is_in(&z.node.view)) {
                let id = NodeId { process, number };
                let above = (process, &z.node.operation);
                let below = (x.process, &victim.operation);
                if !dominates(Operation::overwrites, above, below) {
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
fn kept<'a, T: SimpleType>(
    floor: &[u64],
    window: &'a [VecDeque<Kept<T>>],
    id: NodeId,
) -> &'a Kept<T> {
    &window[id.process][(id.number - floor[id.process] - 1) as usize]
}
