//! Every schedule of a program, as one graph that is built as it is walked.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use super::automata::{Action, Automata, Edge, LOST, Node, UNSET};
use super::{Numbered, Stop};
use crate::schedule::{self, Move};
use crate::{Error, Limits};
use slmem_check::budget::Budget;

/// How many new states pass between two reports of progress.
const PROGRESS_EVERY: u32 = 1 << 14;
const NONE: u32 = u32::MAX;

/// A state is the number of its memory, and then each process's node.
type Words = SmallVec<[u32; 8]>;

/// What one process's move leads to.
#[derive(Clone, Copy)]
pub struct Transition {
    pub state: u32,
    response: u32,
}

impl Transition {
    /// The response, if the move ends an operation.
    pub fn response(self) -> Option<u32> {
        (self.response != NONE).then_some(self.response)
    }
}

pub struct Graph<'a> {
    pub automata: Automata<'a>,
    pub processes: usize,
    /// Whether a read's reply takes a move of its own, and whether a cut loses it.
    late_replies: bool,
    resends: bool,

    /// Each key's value, without the unset ones at the end.
    memories: Numbered<Vec<u32>>,
    writes: FxHashMap<(u32, u32, u32), u32>,
    words: Vec<u32>,
    index: HashTable<u32>,
    /// For each state and process, with `NONE` for a state until it is first asked.
    transitions: Vec<Transition>,

    pub budget: Budget,
    state_limit: u32,
    progress: &'a dyn Fn(u64),
}

impl<'a> Graph<'a> {
    /// The state in which nobody has moved.
    pub const START: u32 = 0;

    pub fn new(
        mut automata: Automata<'a>,
        processes: usize,
        (late_replies, resends): (bool, bool),
        limits: Limits,
        progress: &'a dyn Fn(u64),
    ) -> Result<Self, Stop> {
        let mut memories = Numbered::default();
        let mut start = Words::from_elem(memories.number(Vec::new()), 1);
        for process in 0..processes {
            start.push(automata.start(process)?);
        }
        let mut graph = Self {
            automata,
            processes,
            late_replies,
            resends,
            memories,
            writes: FxHashMap::default(),
            words: Vec::new(),
            index: HashTable::new(),
            transitions: Vec::new(),
            budget: Budget::new(limits),
            state_limit: limits.states.min(NONE - 1),
            progress,
        };
        graph.intern(&start)?;
        Ok(graph)
    }

    pub fn states(&self) -> u32 {
        self.index.len() as u32
    }

    fn words(&self, state: u32) -> &[u32] {
        &self.words[state as usize * (self.processes + 1)..][..self.processes + 1]
    }

    pub fn node(&self, state: u32, process: usize) -> &Node {
        self.automata.node(self.words(state)[1 + process])
    }

    fn intern(&mut self, words: &[u32]) -> Result<u32, Stop> {
        let hash = FxBuildHasher.hash_one(words);
        if let Some(&state) = self.index.find(hash, |&state| self.words(state) == words) {
            return Ok(state);
        }
        let state = self.states();
        if state >= self.state_limit {
            return Err(Stop::Undecided(format!("the limit of {state} states was reached")));
        }
        if state.is_multiple_of(PROGRESS_EVERY) {
            (self.progress)(state.into());
        }
        self.words.extend(words);
        let (all, width) = (&self.words, words.len());
        let rehash = |&state: &u32| FxBuildHasher.hash_one(&all[state as usize * width..][..width]);
        self.index.insert_unique(hash, state, rehash);
        let unknown = Transition { state: NONE, response: NONE };
        self.transitions.resize(self.transitions.len() + self.processes, unknown);
        Ok(state)
    }

    /// The move of `process`, unless it has finished.
    pub fn next(&mut self, state: u32, process: usize) -> Result<Option<Transition>, Stop> {
        let slot = state as usize * self.processes + process;
        if self.transitions[slot].state == NONE {
            if self.node(state, process).action == Action::Finished {
                return Ok(None);
            }
            let mut words = Words::from_slice(self.words(state));
            let response = self.perform(&mut words, process)?.unwrap_or(NONE);
            self.transitions[slot] = Transition { state: self.intern(&words)?, response };
        }
        Ok(Some(self.transitions[slot]))
    }

    fn perform(&mut self, words: &mut Words, process: usize) -> Result<Option<u32>, Stop> {
        let node = words[1 + process];
        let action = self.automata.node(node).action;
        let edge = match action {
            Action::Read { key, exclusive } => {
                let value = self.memories[words[0]].get(key as usize).copied().unwrap_or(UNSET);
                if self.late_replies && !exclusive {
                    Edge { node: self.automata.awaiting(node, value), response: None }
                } else {
                    self.automata.follow(node, value)?
                }
            }
            Action::Write { key, value } => {
                words[0] = self.write(words[0], key, value);
                self.automata.follow(node, UNSET)?
            }
            Action::Deliver { reader, reply } => self.automata.follow(reader, reply)?,
            Action::Cut if !self.resends => {
                for other in &mut words[1..] {
                    if let Action::Deliver { reader, .. } = self.automata.node(*other).action {
                        let Edge { node, response: None } = self.automata.follow(reader, LOST)?
                        else {
                            return Err(
                                Error::input("an operation returned on a lost reply").into()
                            );
                        };
                        *other = node;
                    }
                }
                self.automata.follow(node, UNSET)?
            }
            Action::Cut | Action::Local | Action::Finished => self.automata.follow(node, UNSET)?,
        };
        words[1 + process] = edge.node;
        match (action, edge.response) {
            (Action::Read { exclusive: true, .. }, None) => self.perform(words, process),
            (_, response) => Ok(response),
        }
    }

    fn write(&mut self, memory: u32, key: u32, value: u32) -> u32 {
        *self.writes.entry((memory, key, value)).or_insert_with(|| {
            let mut values = self.memories[memory].clone();
            values.resize(values.len().max(key as usize + 1), UNSET);
            values[key as usize] = value;
            while values.pop_if(|last| *last == UNSET).is_some() {}
            self.memories.number(values)
        })
    }

    /// The move of `process` in words, and where it leads.
    pub fn describe(&mut self, state: u32, process: usize) -> Result<(Move, Transition), Stop> {
        let transition = self.next(state, process)?.expect("only moves that exist are described");
        let Node { item, started, action, .. } = *self.node(state, process);
        let Automata { subject, keys, .. } = &self.automata;
        let step = match action {
            Action::Read { exclusive: true, .. } => schedule::Action::Atomic,
            Action::Read { key, .. } => schedule::Action::Read(keys[key].clone()),
            Action::Write { key, .. } => schedule::Action::Write(keys[key].clone()),
            Action::Deliver { .. } => schedule::Action::Deliver,
            Action::Cut => schedule::Action::Cut,
            Action::Local | Action::Finished => schedule::Action::Local,
        };
        let (operation, returns) = match action {
            Action::Cut => ("cut".into(), Some("null".into())),
            _ => (
                subject.show_operation((process, item)),
                transition.response().map(|response| subject.show_response(response)),
            ),
        };
        Ok((
            Move { invokes: !started, returns, ..Move::new(process, &step, operation) },
            transition,
        ))
    }

    /// Visits every state, and stops at a schedule that comes back to one.
    pub fn check_finite(&mut self) -> Result<(), Stop> {
        // For each state: how many of its moves have been tried, plus one.
        let mut tried = vec![1_u16];
        let mut path = vec![Self::START];
        while let Some(&state) = path.last() {
            self.budget.tick()?;
            let process = usize::from(tried[state as usize] - 1);
            tried[state as usize] += 1;
            if process == self.processes {
                path.pop();
            } else if let Some(Transition { state: next, .. }) = self.next(state, process)? {
                tried.resize(self.states() as usize, 0);
                match usize::from(tried[next as usize]) {
                    0 => {
                        tried[next as usize] = 1;
                        path.push(next);
                    }
                    count if count <= self.processes + 1 => {
                        return Err(self.endless(state, process));
                    }
                    _ => {}
                }
            }
        }
        Ok(())
    }

    /// The end of a search that this move has taken back to an earlier state.
    pub fn endless(&mut self, state: u32, process: usize) -> Stop {
        self.describe(state, process).map_or_else(|stop| stop, |(Move { step, operation, .. }, _)| {
            Stop::Undecided(format!(
                "a schedule never ends: in `{operation}`, process {process} can {step} again and again"
            ))
        })
    }
}
