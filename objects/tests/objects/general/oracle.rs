//! What a general object must answer and hold, by the paper's `lingraph`.

use std::collections::BTreeMap;

use slmem_objects::general::{Node, lingraph};
use slmem_objects::types::SimpleType;
use slmem_objects::{Bytes, Key};

use super::layout::{Head, includes, size};

/// Every node that was ever published, and every view that was ever shown.
pub(super) struct Oracle<T: SimpleType> {
    /// Each process's nodes, whether or not they have been freed since. The last may not
    /// have been published.
    nodes: Vec<Vec<Node<T::Operation>>>,
    /// The views of `root`, by their sizes.
    views: BTreeMap<u64, Vec<u64>>,
    /// The states at those views that have been needed.
    states: BTreeMap<u64, T>,
    finished: Vec<u64>,
    /// What `finished` was when each process began its last call.
    finished_before: Vec<Vec<u64>>,
    /// Every checkpoint, by the size of its view.
    checkpoints: BTreeMap<u64, Head>,
}

impl<T: SimpleType> Oracle<T> {
    pub(super) fn new(processes: usize) -> Self {
        let empty = vec![0; processes];
        Self {
            nodes: vec![Vec::new(); processes],
            views: BTreeMap::from([(0, empty.clone())]),
            states: BTreeMap::new(),
            finished_before: vec![empty.clone(); processes],
            finished: empty,
            checkpoints: BTreeMap::new(),
        }
    }

    /// The largest view that any process has shown.
    pub(super) fn latest(&self) -> &[u64] {
        self.views.values().next_back().expect("the empty view is there")
    }

    /// The nodes that finished calls have seen or published.
    pub(super) fn finished(&self) -> &[u64] {
        &self.finished
    }

    pub(super) fn node_written(&mut self, key: &Key, process: usize, number: u64, bytes: &Bytes) {
        let node = Node::decode(key, bytes, self.nodes.len()).expect("a node decodes");
        assert_eq!(number, self.nodes[process].len() as u64 + 1, "order: {key} is out of turn");
        assert_eq!(number, node.view[process] + 1, "order: {key} misses its predecessor");
        self.add_view(&node.view);
        self.nodes[process].push(node);
    }

    /// A node was freed that no checkpoint replaces, so it must never have been published.
    pub(super) fn node_withdrawn(&mut self, key: &Key, process: usize, number: u64) {
        assert!(number > self.latest()[process], "storage: {key} is lost");
        self.nodes[process].truncate(number as usize - 1);
    }

    pub(super) fn call_began(&mut self, process: usize) {
        self.finished_before[process].clone_from(&self.finished);
    }

    /// Checks a response, given the view that the object reports for its call.
    pub(super) fn check_call(
        &mut self,
        process: usize,
        operation: &T::Operation,
        response: &T::Response,
        reported: &[u64],
    ) {
        let mut view = reported.to_vec();
        if !T::is_read(operation) {
            view[process] -= 1;
            let node = self.nodes[process].get(view[process] as usize);
            let expected = Node { view: view.clone(), operation: operation.clone() };
            assert_eq!(node, Some(&expected), "response: process {process} published another node");
        }
        let before = &self.finished_before[process];
        assert!(includes(&view, before), "response: {view:?} misses a call in {before:?}");
        let expected = self.state_at(&view).peek(operation);
        assert_eq!(*response, expected, "response: {operation:?} of process {process} at {view:?}");
        for (finished, &count) in self.finished.iter_mut().zip(reported) {
            *finished = count.max(*finished);
        }
    }

    /// Checks a replica that stands at `view`, and still holds `kept` of its nodes.
    ///
    /// It may have forgotten only nodes that a checkpoint within its view replaces. Its
    /// state would show that only if a forgotten node overwrites one that comes late.
    pub(super) fn check_replica(&mut self, process: usize, view: &[u64], kept: usize, state: &T) {
        assert_eq!(state, self.state_at(view), "replica: process {process} at {view:?}");
        let reached = self.checkpoints.range(..=size(view)).next_back();
        let replaced = reached.map_or(0, |(_, head)| size(&head.floor));
        let forgotten = size(view) - kept as u64;
        assert!(forgotten <= replaced, "window: process {process} forgot {forgotten} of {view:?}");
    }

    pub(super) fn check_checkpoint(&mut self, head: &Head, state: &T) {
        assert_eq!(state, self.state_at(&head.view), "checkpoint: {head:?}");
        self.checkpoints.insert(size(&head.view), head.clone());
    }

    /// Checks that each checkpoint's floor was seen by every node published after it.
    pub(super) fn check_floors(&self) {
        for head in self.checkpoints.values() {
            for (process, nodes) in self.nodes.iter().enumerate() {
                let later = &nodes[head.view[process] as usize..self.latest()[process] as usize];
                for node in later {
                    assert!(includes(&node.view, &head.floor), "floor: {node:?} after {head:?}");
                }
            }
        }
    }

    /// Views come from one snapshot, so of any two, one must include the other.
    fn add_view(&mut self, view: &[u64]) {
        let size = size(view);
        if let Some((_, smaller)) = self.views.range(..=size).next_back() {
            assert!(includes(view, smaller), "order: {view:?} and {smaller:?} are both views");
        }
        if let Some((_, larger)) = self.views.range(size..).next() {
            assert!(includes(larger, view), "order: {view:?} and {larger:?} are both views");
        }
        self.views.entry(size).or_insert_with(|| view.to_vec());
    }

    fn state_at(&mut self, view: &[u64]) -> &T {
        self.add_view(view);
        self.states.entry(size(view)).or_insert_with(|| lingraph::state_at(&self.nodes, view))
    }
}
