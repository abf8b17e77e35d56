//! The ways in which the operations so far can have been ordered.
//!
//! A *configuration* is what an order leaves for the future: the sequential type's
//! state, and for each pending operation whether it is in the order yet. An operation
//! is invoked at its first step and responds at its last, and an order is extended
//! only when a response forces it. An operation whose process has crashed stays
//! pending: it may be put in the order at any later time, or never.

use std::rc::Rc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::graph::system::Label;
use crate::graph::{Graph, Transition};
use crate::structures::Numbered;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Pending {
    Nothing,
    /// This operation, which is not in the order.
    Unordered(u32),
    /// An operation that is in the order, with this response.
    Ordered(u32),
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct Configuration {
    state: u32,
    pending: SmallVec<[Pending; 4]>,
    /// The process and the operation of each crashed one that is not in the order.
    crashed: Vec<(usize, u32)>,
}

/// An operation in an order.
#[derive(Clone, Copy)]
pub struct Placed {
    pub process: usize,
    pub call: u32,
    pub response: u32,
}

pub struct Orders {
    configurations: Numbered<Configuration>,
    /// By configuration and label.
    extended: FxHashMap<(u32, u32), Rc<[u32]>>,
}

impl Orders {
    /// The configuration of the empty order.
    pub const EMPTY: u32 = 0;

    pub fn new(processes: usize) -> Self {
        let pending = SmallVec::from_elem(Pending::Nothing, processes);
        let mut configurations = Numbered::default();
        configurations.number(Configuration { state: 0, pending, crashed: Vec::new() });
        Self { configurations, extended: FxHashMap::default() }
    }

    /// The configurations that may follow a move.
    pub fn after(&mut self, graph: &mut Graph, transition: Transition, from: u32) -> Rc<[u32]> {
        if let Some(known) = self.extended.get(&(from, transition.label)) {
            return known.clone();
        }
        let extensions = self.extensions(graph, graph.label(transition), from);
        let found: Rc<[u32]> = extensions.iter().map(|(to, _)| *to).collect();
        self.extended.insert((from, transition.label), found.clone());
        found
    }

    /// The same for a set of configurations.
    pub fn after_all(
        &mut self,
        graph: &mut Graph,
        transition: Transition,
        from: &[u32],
    ) -> Vec<u32> {
        let mut all = Vec::new();
        for &configuration in from {
            all.extend(&*self.after(graph, transition, configuration));
        }
        all.sort_unstable();
        all.dedup();
        all
    }

    /// Those configurations, each with the operations that it adds to the order.
    pub fn extensions(
        &mut self,
        graph: &mut Graph,
        label: Label,
        from: u32,
    ) -> Vec<(u32, Vec<Placed>)> {
        let (mover, mut start) = (label.process(), self.configurations[from].clone());
        if let Some(call) = label.invokes {
            start.pending[mover] = Pending::Unordered(call);
        }
        if label.choice.crashes
            && let Pending::Unordered(call) =
                std::mem::replace(&mut start.pending[mover], Pending::Nothing)
        {
            start.crashed.push((mover, call));
            start.crashed.sort_unstable();
        }
        let Some(response) = label.response else {
            return vec![(self.configurations.number(start), Vec::new())];
        };

        // Breadth first, so that the orders which commit to least come first.
        let (mut partial, mut orders, mut found) =
            (Numbered::default(), vec![Vec::new()], Vec::new());
        partial.number(start);
        let mut index = 0;
        while let Some(order) = orders.get(index).cloned() {
            let mut configuration = partial[index as u32].clone();
            index += 1;
            if let Pending::Ordered(given) = configuration.pending[mover] {
                if given == response {
                    configuration.pending[mover] = Pending::Nothing;
                    found.push((self.configurations.number(configuration), order));
                }
                continue;
            }
            for (next, placed) in configuration.successors(graph) {
                if partial.number(next) as usize == orders.len() {
                    orders.push([&order[..], &[placed]].concat());
                }
            }
        }
        found
    }
}

impl Configuration {
    /// Each way to put one more operation in the order.
    fn successors(&self, graph: &mut Graph) -> Vec<(Self, Placed)> {
        let mut place = |process, call| {
            let (state, response) = graph.code().apply(self.state, process, call);
            (Self { state, ..self.clone() }, Placed { process, call, response })
        };
        let mut successors = Vec::new();
        for (process, pending) in self.pending.iter().enumerate() {
            if let Pending::Unordered(call) = *pending {
                let (mut next, placed) = place(process, call);
                next.pending[process] = Pending::Ordered(placed.response);
                successors.push((next, placed));
            }
        }
        for (index, &(process, call)) in self.crashed.iter().enumerate() {
            let (mut next, placed) = place(process, call);
            next.crashed.remove(index);
            // Nobody sees its response, so it is needed only for its effect.
            if next.state != self.state {
                successors.push((next, placed));
            }
        }
        successors
    }
}
