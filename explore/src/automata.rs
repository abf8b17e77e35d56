//! Each process as an automaton, learned by replay.
//!
//! A process is a deterministic function of its replies, so each edge is found
//! once, by running the real code, and looked up ever after.

use rustc_hash::FxHashMap;
use slmem_objects::{Key, Step, Trail};

use super::subject::{Halt, Reply, Subject};
use super::{Numbered, Stop};
use crate::Error;
use crate::program::Item;

/// An operation that takes more steps than this in a row is taken never to end.
const OPERATION_STEPS: u32 = 4096;

/// The replies that every automaton knows. Other numbers are values.
pub const UNSET: u32 = 0;
pub const LOST: u32 = 1;

/// What a process does next. Keys and values go by number.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Action {
    Read {
        key: u32,
        exclusive: bool,
    },
    Write {
        key: u32,
        value: u32,
    },
    /// A whole operation that takes no step.
    Local,
    /// The read of node `reader` has run, and its reply is on the way.
    Deliver {
        reader: u32,
        reply: u32,
    },
    Cut,
    Finished,
}

/// A local state.
#[derive(Clone, Copy)]
pub struct Node {
    pub process: usize,
    /// Its place in its part of the program.
    pub item: usize,
    /// Whether the operation there has been invoked.
    pub started: bool,
    pub action: Action,
    /// One way here, for replays: the locals at the operation's start, and then the
    /// node before and its reply.
    locals: u32,
    parent: Option<(u32, u32)>,
    depth: u32,
}

#[derive(Clone, Copy)]
pub struct Edge {
    pub node: u32,
    pub response: Option<u32>,
}

pub struct Automata<'a> {
    pub subject: Box<dyn Subject + 'a>,
    /// The program, without its operations.
    program: Vec<Vec<Item<()>>>,
    nodes: Vec<(Node, Option<Step>)>,
    known: FxHashMap<(usize, usize, bool, Action, Trail), u32>,
    edges: FxHashMap<(u32, u32), Edge>,
    pub keys: Numbered<Key>,
    replies: Numbered<Reply>,
}

impl<'a> Automata<'a> {
    pub fn new(subject: Box<dyn Subject + 'a>, program: Vec<Vec<Item<()>>>) -> Self {
        let mut replies = Numbered::default();
        replies.number(Reply::Value(None));
        replies.number(Reply::Lost);
        let (nodes, known, edges, keys) = Default::default();
        Self { subject, program, nodes, known, edges, keys, replies }
    }

    pub fn node(&self, node: u32) -> &Node {
        &self.nodes[node as usize].0
    }

    pub fn start(&mut self, process: usize) -> Result<u32, Stop> {
        let locals = self.subject.fresh(false);
        self.enter(process, 0, locals)
    }

    fn intern(&mut self, node: Node, step: Option<Step>, trail: Trail) -> u32 {
        *self
            .known
            .entry((node.process, node.item, node.started, node.action, trail))
            .or_insert_with(|| {
                self.nodes.push((node, step));
                self.nodes.len() as u32 - 1
            })
    }

    fn action(&mut self, step: &Step) -> Action {
        match step {
            Step::Read(key) | Step::ReadExclusive(key) => Action::Read {
                key: self.keys.number(key.clone()),
                exclusive: matches!(step, Step::ReadExclusive(_)),
            },
            Step::Write(key, value) => Action::Write {
                key: self.keys.number(key.clone()),
                value: self.replies.number(Reply::Value(value.clone())),
            },
        }
    }

    /// The node before an item. Flips and restarts take no move of their own.
    fn enter(&mut self, process: usize, item: usize, locals: u32) -> Result<u32, Stop> {
        let mut trail = Trail::default();
        let (action, step) = match self.program[process].get(item) {
            Some(Item::Flip) => return self.enter(process, item + 1, locals),
            Some(Item::Restart) => {
                let locals = self.subject.fresh(true);
                return self.enter(process, item + 1, locals);
            }
            Some(Item::Cut) => (Action::Cut, None),
            Some(Item::Call(())) => match self.subject.replay(locals, (process, item), &[])? {
                Halt::Step(step, _) => (self.action(&step), Some(step)),
                Halt::Returned { .. } => (Action::Local, None),
            },
            None => (Action::Finished, None),
        };
        if action != Action::Finished {
            trail.record(&locals);
        }
        let node = Node { process, item, started: false, action, locals, parent: None, depth: 0 };
        Ok(self.intern(node, step, trail))
    }

    /// The node at which `reader` waits for a reply that has been decided.
    pub fn awaiting(&mut self, reader: u32, reply: u32) -> u32 {
        let node =
            Node { started: true, action: Action::Deliver { reader, reply }, ..*self.node(reader) };
        self.intern(node, None, Trail::default())
    }

    /// Where a node goes on a reply. Actions other than reads get `UNSET`.
    pub fn follow(&mut self, node: u32, reply: u32) -> Result<Edge, Stop> {
        if let Some(&edge) = self.edges.get(&(node, reply)) {
            return Ok(edge);
        }
        let edge = self.learn(node, reply)?;
        self.edges.insert((node, reply), edge);
        Ok(edge)
    }

    fn learn(&mut self, from: u32, reply: u32) -> Result<Edge, Stop> {
        let node @ Node { process, item, locals, depth, .. } = *self.node(from);
        if node.action == Action::Cut {
            return Ok(Edge { node: self.enter(process, item + 1, locals)?, response: None });
        }
        let name = |subject: &dyn Subject| {
            format!("`{}` of process {process}", subject.show_operation((process, item)))
        };
        if depth >= OPERATION_STEPS {
            let name = name(&*self.subject);
            return Err(Stop::Undecided(format!(
                "a schedule never ends: {name} took {OPERATION_STEPS} steps without returning"
            )));
        }

        let way = std::iter::successors(Some((from, reply)), |&(node, _)| {
            self.nodes[node as usize].0.parent
        });
        let mut script: Vec<_> = way
            .filter_map(|(node, reply)| {
                Some((self.nodes[node as usize].1.as_ref()?, &self.replies[reply]))
            })
            .collect();
        script.reverse();
        match self.subject.replay(locals, (process, item), &script)? {
            Halt::Step(step, trail) => {
                let (action, parent) = (self.action(&step), Some((from, reply)));
                let next = Node { started: true, action, parent, depth: depth + 1, ..node };
                Ok(Edge { node: self.intern(next, Some(step), trail), response: None })
            }
            // No later replay would pass this way and notice another ending.
            returned if self.subject.replay(locals, (process, item), &script)? != returned => {
                let name = name(&*self.subject);
                Err(Error::Input(format!(
                    "{name} is not deterministic: given the same replies, it ended differently"
                ))
                .into())
            }
            Halt::Returned { response, locals } => {
                Ok(Edge { node: self.enter(process, item + 1, locals)?, response: Some(response) })
            }
        }
    }
}
