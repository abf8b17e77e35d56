//! Each process as an automaton, learned by replay.
//!
//! A process is a deterministic function of its replies, so each edge is found
//! once, by running the real code, and looked up ever after. The code is only ever
//! given replies that some schedule gives it.

use bytes::Bytes;
use rustc_hash::FxHashMap;
use slmem_objects::{Key, Step, Trail};

use crate::process::code::Code;
use crate::process::footprints::Footprints;
use crate::process::node::{Next, Node};
use crate::process::plan::{Plan, Slot};
use crate::process::replay::{Halt, Reply};
use crate::process::stop::Stop;
use crate::structures::Numbered;
use crate::{Error, coin};

/// An operation that takes more steps than this in a row is taken never to end.
const OPERATION_STEPS: u32 = 4096;

/// The replies that every automaton knows. Other numbers are values.
pub const UNSET: u32 = 0;
pub const LOST: u32 = 1;
/// The input on which any node forgets its locals and gives up its operation.
pub const CRASH: u32 = u32::MAX;

/// Something that a game's score may depend on.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Output {
    Response(u32),
    Coin(u32),
}

/// The shortest known way to a node, for replays.
#[derive(Clone, Copy)]
enum Way {
    /// No step has been taken since it had these locals.
    Start {
        locals: u32,
    },
    After {
        node: u32,
        reply: u32,
        depth: u32,
    },
}

impl Way {
    fn depth(self) -> u32 {
        if let Self::After { depth, .. } = self { depth } else { 0 }
    }
}

#[derive(Clone, Copy)]
pub struct Edge {
    pub node: u32,
    pub response: Option<u32>,
}

pub struct Automata<'a> {
    pub code: Box<dyn Code + 'a>,
    pub plan: Plan,
    nodes: Vec<Node>,
    /// For each node: how to get there, and the step that it then takes.
    ways: Vec<(Way, Option<Step>)>,
    known: FxHashMap<(Node, Trail), u32>,
    edges: FxHashMap<(u32, u32), Edge>,
    pub keys: Numbered<Key>,
    pub replies: Numbered<Reply>,
    pub outputs: Numbered<Vec<Output>>,
    pub footprints: Footprints,
    /// How many steps the code has been run for, in all.
    pub replayed: u64,
}

impl<'a> Automata<'a> {
    pub fn new(code: Box<dyn Code + 'a>, plan: Plan) -> Self {
        let (mut replies, mut outputs) = (Numbered::default(), Numbered::default());
        replies.number(Reply::Value(None));
        replies.number(Reply::Lost);
        outputs.number(Vec::new());
        let (nodes, ways, known, edges, keys, footprints, replayed) = Default::default();
        Self { code, plan, nodes, ways, known, edges, keys, replies, outputs, footprints, replayed }
    }

    pub fn node(&self, node: u32) -> &Node {
        &self.nodes[node as usize]
    }

    /// How many nodes have been learned.
    pub fn nodes(&self) -> usize {
        self.nodes.len()
    }

    /// The node at which a process begins. In a game, one that takes no step makes no move.
    pub fn start(&mut self, process: usize) -> Result<u32, Stop> {
        let locals = self.code.fresh(false);
        let start = self.enter(None, (process, 0), 0, locals);
        if self.plan.scored.is_some() && self.node(start).next == Next::Invoke(1) {
            let first = self.follow(start, 0)?.node;
            if self.node(first).next == Next::Local {
                return Ok(self.follow(first, UNSET)?.node);
            }
        }
        Ok(start)
    }

    fn intern(
        &mut self,
        from: Option<u32>,
        node: Node,
        trail: Trail,
        way: (Way, Option<Step>),
    ) -> u32 {
        let number = *self.known.entry((node, trail)).or_insert(self.nodes.len() as u32);
        match self.ways.get_mut(number as usize) {
            Some(known) if way.0.depth() < known.0.depth() => *known = way,
            Some(_) => {}
            None => {
                self.footprints.add(&node, from.map(|from| (from, &self.nodes[from as usize])));
                self.nodes.push(node);
                self.ways.push(way);
            }
        }
        number
    }

    /// The node before a slot. Restarts, and flips outside a game, take no move.
    fn enter(
        &mut self,
        from: Option<u32>,
        (process, slot): (usize, usize),
        outputs: u32,
        locals: u32,
    ) -> u32 {
        let next = match self.plan.slots[process].get(slot) {
            Some(Slot::Call(menu)) => Next::Invoke(menu.len() as u32),
            Some(Slot::Flip) if self.plan.scored.is_some() => Next::Flip(2),
            Some(Slot::Flip) => return self.enter(from, (process, slot + 1), outputs, locals),
            Some(Slot::Restart) => {
                let locals = self.code.fresh(true);
                return self.enter(from, (process, slot + 1), outputs, locals);
            }
            Some(Slot::Cut) => Next::Cut,
            None => Next::Finished,
        };
        let mut trail = Trail::default();
        if next != Next::Finished {
            trail.record(&locals);
        }
        let node = Node { process, slot, call: None, next, outputs };
        self.intern(from, node, trail, (Way::Start { locals }, None))
    }

    /// The node at which `reader` waits for a reply that has been decided.
    pub fn awaiting(&mut self, reader: u32, reply: u32) -> u32 {
        let node = Node { next: Next::Deliver { reader, reply }, ..*self.node(reader) };
        self.intern(Some(reader), node, Trail::default(), (self.ways[reader as usize].0, None))
    }

    /// Where a node goes on an input. A node that takes none is given `UNSET`.
    #[inline]
    pub fn follow(&mut self, node: u32, input: u32) -> Result<Edge, Stop> {
        match self.edges.get(&(node, input)) {
            Some(&edge) => Ok(edge),
            None => self.learn(node, input),
        }
    }

    #[cold]
    fn learn(&mut self, from: u32, input: u32) -> Result<Edge, Stop> {
        let node @ Node { process, slot, call, next, outputs } = *self.node(from);
        let after = (process, self.plan.after(process, slot));
        let edge = match (call, next, self.ways[from as usize].0) {
            _ if input == CRASH => {
                let (locals, at) = (self.code.fresh(true), call.map_or((process, slot), |_| after));
                Edge { node: self.enter(Some(from), at, outputs, locals), response: None }
            }
            (None, Next::Invoke(_), way @ Way::Start { locals }) => {
                let Slot::Call(menu) = &self.plan.slots[process][slot] else { unreachable!() };
                let call = menu[input as usize];
                let (next, trail, step) = match self.code.replay(process, locals, call, &[])? {
                    Halt::Step(step, trail) => (self.next(&step), trail, Some(step)),
                    Halt::Returned { .. } => {
                        let mut trail = Trail::default();
                        trail.record(&locals);
                        (Next::Local, trail, None)
                    }
                };
                let node = Node { call: Some(call), next, ..node };
                Edge { node: self.intern(Some(from), node, trail, (way, step)), response: None }
            }
            (None, _, Way::Start { locals }) => {
                let coin = matches!(next, Next::Flip(_)).then_some(Output::Coin(input));
                let outputs = self.record(outputs, coin);
                Edge { node: self.enter(Some(from), after, outputs, locals), response: None }
            }
            (Some(call), Next::Flip(_), _) => {
                let side = Reply::Value(Some(Bytes::copy_from_slice(&input.to_le_bytes())));
                let reply = self.replies.number(side);
                self.resume(from, call, reply)?
            }
            (Some(call), ..) => self.resume(from, call, input)?,
            (None, _, Way::After { .. }) => unreachable!("only operations take steps"),
        };
        self.edges.insert((from, input), edge);
        if self.footprints.link(from, edge.node) { Ok(edge) } else { Err(Stop::Stale) }
    }

    /// Replays an operation up to a node, and on past this reply.
    fn resume(&mut self, from: u32, call: u32, reply: u32) -> Result<Edge, Stop> {
        let node @ Node { process, slot, outputs, .. } = *self.node(from);
        let name =
            |code: &dyn Code| format!("`{}` of process {process}", code.show_operation(call));
        let (mut script, mut at) = (Vec::new(), (from, reply));
        let locals = loop {
            let (way, step) = &self.ways[at.0 as usize];
            script.extend(step.as_ref().map(|step| (step, &self.replies[at.1])));
            match *way {
                Way::Start { locals } => break locals,
                Way::After { node, reply, .. } => at = (node, reply),
            }
        };
        script.reverse();
        self.replayed += script.len() as u64;
        if script.len() > OPERATION_STEPS as usize {
            let name = name(&*self.code);
            return Err(Stop::Undecided(format!(
                "a schedule never ends: {name} took {OPERATION_STEPS} steps without returning. A loop that waits needs a mark"
            )));
        }

        match self.code.replay(process, locals, call, &script)? {
            Halt::Step(step, trail) => {
                let depth = self.ways[from as usize].0.depth() + 1;
                let (next, way) = (self.next(&step), Way::After { node: from, reply, depth });
                let node = self.intern(Some(from), Node { next, ..node }, trail, (way, Some(step)));
                Ok(Edge { node, response: None })
            }
            // No later replay would pass this way and notice another ending.
            returned if self.code.replay(process, locals, call, &script)? != returned => {
                let name = name(&*self.code);
                Err(Error::Input(format!(
                    "{name} is not deterministic: given the same replies, it ended differently"
                ))
                .into())
            }
            Halt::Returned { response, locals } => {
                let is_scored = self.plan.scored.as_ref().is_some_and(|scored| scored[process]);
                let outputs = self.record(outputs, is_scored.then_some(Output::Response(response)));
                let after = (process, self.plan.after(process, slot));
                Ok(Edge {
                    node: self.enter(Some(from), after, outputs, locals),
                    response: Some(response),
                })
            }
        }
    }

    fn next(&mut self, step: &Step) -> Next {
        match step {
            Step::Read(key) => match coin::sides(key.as_str()) {
                Some(sides) => Next::Flip(sides),
                None => Next::Read { key: self.keys.number(key.clone()), exclusive: false },
            },
            Step::ReadExclusive(key) => {
                Next::Read { key: self.keys.number(key.clone()), exclusive: true }
            }
            Step::Write(key, value) => Next::Write {
                key: self.keys.number(key.clone()),
                value: self.replies.number(Reply::Value(value.clone())),
            },
        }
    }

    fn record(&mut self, outputs: u32, output: Option<Output>) -> u32 {
        let Some(output) = output else { return outputs };
        self.outputs.number([&self.outputs[outputs][..], &[output]].concat())
    }
}
