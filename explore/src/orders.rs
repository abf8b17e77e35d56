//! The ways in which the operations so far can have been ordered.
//!
//! A *configuration* is what an order leaves for the future: the sequential type's
//! state, and the response of each pending operation that is already in it. An
//! operation is invoked at its first step and responds at its last, and an order is
//! extended only when a response forces it.

use std::rc::Rc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::Numbered;
use super::graph::{Graph, Transition};

const NONE: u32 = u32::MAX;

/// The type's state, and then a response or `NONE` for each process.
type Configuration = SmallVec<[u32; 8]>;

/// An operation in an order: its process, its item and its response.
pub type Placed = (usize, usize, u32);

pub struct Orders {
    configurations: Numbered<Configuration>,
    /// By the configuration, process and response, and then each process's item.
    extended: FxHashMap<SmallVec<[u32; 8]>, Rc<[u32]>>,
}

impl Orders {
    /// The configuration of the empty order.
    pub const EMPTY: u32 = 0;

    pub fn new(processes: usize) -> Self {
        let mut empty = Configuration::from_elem(NONE, processes + 1);
        empty[0] = 0;
        let mut configurations = Numbered::default();
        configurations.number(empty);
        Self { configurations, extended: FxHashMap::default() }
    }

    /// The configurations that may follow when `process` gives `response`.
    pub fn after(
        &mut self,
        graph: &mut Graph,
        (state, process): (u32, usize),
        response: u32,
        from: u32,
    ) -> Rc<[u32]> {
        let mut key = SmallVec::from_slice(&[from, process as u32, response]);
        key.extend(
            (0..graph.processes).map(|other| {
                pending(graph, state, other, process).map_or(NONE, |item| item as u32)
            }),
        );
        if let Some(known) = self.extended.get(&key) {
            return known.clone();
        }
        let found: Rc<[u32]> = self
            .extensions(graph, (state, process), response, from)
            .iter()
            .map(|(to, _)| *to)
            .collect();
        self.extended.insert(key, found.clone());
        found
    }

    /// The same for a set of configurations and any move.
    pub fn after_all(
        &mut self,
        graph: &mut Graph,
        at: (u32, usize),
        transition: Transition,
        from: &[u32],
    ) -> Vec<u32> {
        let Some(response) = transition.response() else { return from.to_vec() };
        let mut all = Vec::new();
        for &configuration in from {
            all.extend(&*self.after(graph, at, response, configuration));
        }
        all.sort_unstable();
        all.dedup();
        all
    }

    /// Those configurations, each with the operations that it adds to the order.
    pub fn extensions(
        &mut self,
        graph: &mut Graph,
        (state, process): (u32, usize),
        response: u32,
        from: u32,
    ) -> Vec<(u32, Vec<Placed>)> {
        // Breadth first, so that the orders which commit to least come first.
        let mut partial = vec![(self.configurations[from].clone(), Vec::new())];
        let mut found = Vec::new();
        let mut index = 0;
        while let Some((configuration, placed)) = partial.get(index).cloned() {
            index += 1;
            if configuration[1 + process] == response {
                let mut next = configuration;
                next[1 + process] = NONE;
                found.push((self.configurations.number(next), placed));
                continue;
            }
            let unplaced = |&other: &usize| {
                configuration[1 + other] == NONE && configuration[1 + process] == NONE
            };
            for other in (0..graph.processes).filter(unplaced) {
                let Some(item) = pending(graph, state, other, process) else { continue };
                let mut next = configuration.clone();
                (next[0], next[1 + other]) = graph.automata.subject.apply(next[0], (other, item));
                if partial.iter().all(|(known, _)| *known != next) {
                    let placed = [&placed[..], &[(other, item, next[1 + other])]].concat();
                    partial.push((next, placed));
                }
            }
        }
        found
    }
}

/// The item of `process`, if it has been invoked by the time that `mover` has moved.
fn pending(graph: &Graph, state: u32, process: usize, mover: usize) -> Option<usize> {
    let node = graph.node(state, process);
    (node.started || process == mover).then_some(node.item)
}
