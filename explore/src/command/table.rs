//! Every transition of a program that has been seen, and the tests that they are right.
//!
//! A node is a local state of one process, and an edge is an input to it. Each edge is
//! learned once, by replaying a history that leads to its node. Without marks the nodes
//! form a tree. Equal marks share a node, so a node may have many histories; the first
//! that reached it is called its own.
//!
//! Every replay compares the program's answers with the table. A difference on a node's
//! own history means that the program is not deterministic, and a difference that only
//! another history shows means that a mark is wrong.
//!
//! An error here is a cause that reads on from "the command `…`".

use std::sync::Arc;
use std::time::Duration;

use indexmap::IndexMap;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rustc_hash::{FxBuildHasher, FxHashMap};
use serde_json::Value;
use slmem_check::text::excerpt;
use slmem_objects::catalog::Call;

use super::protocol::{Answer, Conversation, Input, Request};

/// How far a history that has just reached a known mark is followed beyond it.
const CONTINUATION: usize = 8;
/// A history that ends in a return is replayed at once if it is no longer than this. Of
/// longer ones a sample is, at the same mean cost.
const RECHECKED: usize = 32;
/// The longest random walk through the table.
const WALK: usize = 256;
/// The most inputs that each of the two final tests sends.
const CONFIRMING_INPUTS: usize = 50_000;
/// How often two histories must each repeat themselves before a mark is blamed.
const REPEATS: usize = 12;
/// How long stray output is waited for before the program is blamed for anything else.
const SETTLING: Duration = Duration::from_millis(100);
/// How many of its last inputs a history is shown by.
const SHOWN: usize = 24;

/// Edges, from a process's start.
type History = Vec<usize>;

struct Node {
    process: usize,
    /// The operation that is open, or has just returned, and what the process said on
    /// coming here. A process that has only been started has neither.
    call: Option<Arc<Call>>,
    answer: Option<Answer>,
    /// The edges that lead here. The first ends this node's own history.
    arrivals: Vec<usize>,
    departures: Vec<usize>,
}

pub struct Table {
    /// Node p is process p after `start`.
    nodes: Vec<Node>,
    /// For a node and an input, the next node.
    edges: IndexMap<(usize, Input), usize, FxBuildHasher>,
    marks: FxHashMap<(usize, Arc<Call>, Value), usize>,
    /// What the child has been through since its last `start`. Empty if that is unknown.
    current: History,
    random: ChaCha8Rng,
}

impl Table {
    pub fn new(processes: usize) -> Self {
        let (arrivals, departures) = (Vec::new, Vec::new);
        let started = |process| Node {
            process,
            call: None,
            answer: None,
            arrivals: arrivals(),
            departures: departures(),
        };
        let (edges, marks, current) = Default::default();
        let random = ChaCha8Rng::seed_from_u64(0);
        Self { nodes: (0..processes).map(started).collect(), edges, marks, current, random }
    }

    /// Notes that the child is about to be used for something else.
    pub fn interrupt(&mut self) {
        self.current.clear();
    }

    /// Where a node goes on an input, and what the process asks for there.
    pub fn follow(
        &mut self,
        program: &mut Conversation,
        from: usize,
        input: Input,
    ) -> Result<(usize, Arc<Request>), String> {
        let key = (from, input);
        let edge = match self.edges.get_index_of(&key) {
            Some(edge) => edge,
            None => self.learn(program, key)?,
        };
        Ok((self.edges[edge], self.answer(edge).request.clone()))
    }

    fn learn(&mut self, program: &mut Conversation, key: (usize, Input)) -> Result<usize, String> {
        let (from, input) = (key.0, &key.1);
        let (process, mut history) = (self.nodes[from].process, self.own_history(from));
        self.check(program, process, &history)?;
        let heard = program.exchange(input).map_err(|cause| {
            format!("{cause}.\nAs process {process} it had: {}", self.show(&history, input))
        })?;

        let call = match input {
            Input::Invoke(call) => Arc::new(call.clone()),
            Input::Reply(_) => self.nodes[from].call.clone().expect("a reply is to a request"),
        };
        let fresh = self.nodes.len();
        let to = heard.mark.clone().map_or(fresh, |mark| {
            *self.marks.entry((process, call.clone(), mark)).or_insert(fresh)
        });
        if to == fresh {
            let (call, answer) = (Some(call), Some(heard.clone()));
            let (arrivals, departures) = Default::default();
            self.nodes.push(Node { process, call, answer, arrivals, departures });
        }
        let edge = self.edges.insert_full(key, to).0;
        self.nodes[from].departures.push(edge);
        self.nodes[to].arrivals.push(edge);
        history.push(edge);
        self.current.clone_from(&history);

        if heard != *self.answer(edge) {
            return Err(self.diagnose(program, history, heard));
        } else if to != fresh {
            self.wander(&mut history, to, CONTINUATION);
            self.check(program, process, &history)?;
        } else if matches!(*heard.request, Request::Return(_))
            && self.random.random_range(0..history.len()) < RECHECKED
        {
            // No later replay need pass this way and notice another result.
            self.interrupt();
            self.check(program, process, &history)?;
        }
        Ok(edge)
    }

    /// Replays other histories than the nodes' own, within a budget that grows with
    /// the table.
    pub fn confirm(&mut self, program: &mut Conversation) -> Result<(), String> {
        let budget = |per_edge: usize| (2000 + per_edge * self.edges.len()).min(CONFIRMING_INPUTS);
        let (for_pairs, for_walks) = (budget(40), budget(4));
        self.test_pairs(program, for_pairs)?;
        self.test_walks(program, for_walks)
    }

    /// Pairs each way into a mark with each way from it to the next mark or end.
    fn test_pairs(&mut self, program: &mut Conversation, mut budget: usize) -> Result<(), String> {
        let ends = |&edge: &usize| {
            self.answer(edge).mark.is_some() || self.nodes[self.edges[edge]].departures.is_empty()
        };
        let mut ways: Vec<_> = (0..self.edges.len()).filter(ends).collect();
        ways.shuffle(&mut self.random);
        for round in 0.. {
            let mut unfinished = Vec::new();
            for last in ways {
                let (mut mark, mut onward) = (self.source(last).0, vec![last]);
                while let [only] = self.nodes[mark].arrivals[..] {
                    onward.push(only);
                    mark = self.source(only).0;
                }
                let Node { process, ref arrivals, .. } = self.nodes[mark];
                let Some(others) = arrivals.get(1..).filter(|others| round < others.len()) else {
                    continue;
                };
                let arrival = others[(last + round) % others.len()];
                let mut history = self.own_history(self.source(arrival).0);
                history.extend([arrival].iter().chain(onward.iter().rev()));
                let Some(left) = budget.checked_sub(history.len()) else { return Ok(()) };
                budget = left;
                self.check(program, process, &history)?;
                unfinished.push(last);
            }
            if unfinished.is_empty() {
                break;
            }
            ways = unfinished;
        }
        Ok(())
    }

    /// Takes long random walks, which show what a mark forgets only after many rounds.
    fn test_walks(&mut self, program: &mut Conversation, mut budget: usize) -> Result<(), String> {
        let starts = self.nodes.iter().take_while(|node| node.answer.is_none());
        let used: Vec<_> =
            starts.filter(|node| !node.departures.is_empty()).map(|node| node.process).collect();
        while let Some(&process) = used.choose(&mut self.random).filter(|_| budget > 0) {
            let mut history = Vec::new();
            self.wander(&mut history, process, WALK);
            budget = budget.saturating_sub(history.len());
            self.interrupt();
            self.check(program, process, &history)?;
        }
        Ok(())
    }

    /// Extends a history from `node` by known edges, and mostly avoids dead ends.
    fn wander(&mut self, history: &mut History, mut node: usize, length: usize) {
        for _ in 0..length {
            let (departures, eager) = (&self.nodes[node].departures, self.random.random_bool(0.9));
            let weight = |&edge: &usize| match self.nodes[self.edges[edge]].departures[..] {
                [] if eager => 1,
                _ => 1000_u64,
            };
            let Ok(&edge) = departures.choose_weighted(&mut self.random, weight) else { return };
            history.push(edge);
            node = self.edges[edge];
        }
    }

    /// Takes the child through a history, and compares its answers with the table.
    /// All inputs are sent at once, since each is known before the answer that precedes it.
    fn check(
        &mut self,
        program: &mut Conversation,
        process: usize,
        history: &[usize],
    ) -> Result<(), String> {
        if self.current.is_empty() || !history.starts_with(&self.current) {
            self.current.clear();
            program.start(process);
        }
        let rest = &history[self.current.len()..];
        rest.iter().for_each(|&edge| program.tell(&self.source(edge).1));
        for &edge in rest {
            self.current.push(edge);
            let heard = program.hear().map_err(|cause| self.failed_at(&self.current, &cause))?;
            if heard != *self.answer(edge) {
                return Err(self.diagnose(program, self.current.clone(), heard));
            }
        }
        program.expect_silence(None)
    }

    /// Replays a history one input at a time, up to its first difference from the table.
    fn probe(
        &self,
        program: &mut Conversation,
        history: &[usize],
    ) -> Result<Option<(History, Answer)>, String> {
        program.start(self.nodes[self.edges[history[0]]].process);
        for (index, &edge) in history.iter().enumerate() {
            let so_far = &history[..=index];
            let heard = program.exchange(&self.source(edge).1);
            let heard = heard.map_err(|cause| self.failed_at(so_far, &cause))?;
            if heard != *self.answer(edge) {
                return Ok(Some((so_far.to_vec(), heard)));
            }
        }
        Ok(None)
    }

    /// Says why the program gave this answer at the end of this history, and not the
    /// table's.
    fn diagnose(&self, program: &mut Conversation, history: History, heard: Answer) -> String {
        let edge = history[history.len() - 1];
        let found = program.reopen().and_then(|()| {
            self.probe(program, &history)?;
            program.expect_silence(Some(SETTLING))?;
            self.find_wrong_mark(program, (history.clone(), heard.clone()))
        });
        match found {
            Ok(Some(cause)) | Err(cause) => cause,
            Ok(None) => self.failed_at(
                &history,
                &format!(
                    "is not deterministic: it answered `{}` at one time, and `{heard}` at another. \
                 It must take all randomness from `flip`, and forget everything at `start`",
                    self.answer(edge)
                ),
            ),
        }
    }

    /// Replaces the way to each mark of a failing history by that mark's own history,
    /// until the difference goes away. The mark at which it does is wrong.
    fn find_wrong_mark(
        &self,
        program: &mut Conversation,
        mut failing: (History, Answer),
    ) -> Result<Option<String>, String> {
        let merges = |&edge: &usize| self.nodes[self.edges[edge]].arrivals[0] != edge;
        while let Some(at) = failing.0.iter().position(merges) {
            let (mark, onward) = (self.edges[failing.0[at]], &failing.0[at + 1..]);
            let first = [&self.own_history(mark), onward].concat();
            if let Some(still) = self.probe(program, &first)? {
                failing = still;
                continue;
            }
            for _ in 0..REPEATS {
                if self.probe(program, &first)?.is_some()
                    || self.probe(program, &failing.0)?.as_ref() != Some(&failing)
                {
                    return Ok(None);
                }
            }
            let (state, wanted) = (&self.answer(failing.0[at]).mark, first[first.len() - 1]);
            if onward.is_empty() && *state != failing.1.mark {
                return Ok(None);
            }
            return Ok(state.as_ref().map(|state| {
                format!(
                    "has a wrong mark: process {} marks {} in two histories, and then goes on \
                     differently. A mark must hold all that the process remembers.\n  \
                     One history: {}; {}\n  The other:   {}; {}",
                    self.nodes[mark].process,
                    excerpt(state, 120),
                    self.show_all(&first),
                    self.answer(wanted),
                    self.show_all(&failing.0),
                    failing.1,
                )
            }));
        }
        Ok(None)
    }

    fn source(&self, edge: usize) -> &(usize, Input) {
        self.edges.get_index(edge).expect("edges are never removed").0
    }

    /// What the process says after an edge.
    fn answer(&self, edge: usize) -> &Answer {
        self.nodes[self.edges[edge]].answer.as_ref().expect("no edge leads to a start")
    }

    fn own_history(&self, node: usize) -> History {
        let arrival = |node: usize| self.nodes[node].arrivals.first().copied();
        let mut history: History =
            std::iter::successors(arrival(node), |&edge| arrival(self.source(edge).0)).collect();
        history.reverse();
        history
    }

    fn failed_at(&self, history: &[usize], cause: &str) -> String {
        let process = self.nodes[self.edges[history[0]]].process;
        format!("{cause}.\nAs process {process} it had: {}", self.show_all(history))
    }

    /// A history in words, up to its last input.
    fn show_all(&self, history: &[usize]) -> String {
        let (before, last) = history.split_at(history.len() - 1);
        self.show(before, &self.source(last[0]).1)
    }

    /// A history and one more input, in words.
    fn show(&self, history: &[usize], next: &Input) -> String {
        let skipped = history.len().saturating_sub(SHOWN);
        let mut text = if skipped > 0 { format!("({skipped} more)") } else { "start".into() };
        let inputs = history.iter().map(|&edge| &self.source(edge).1).chain([next]);
        for (index, input) in inputs.enumerate().skip(skipped) {
            let answer = index.checked_sub(1).map(|before| self.answer(history[before]));
            text.extend(answer.map(|answer| format!("; {answer}")));
            match (input, answer.map(|answer| &*answer.request)) {
                (Input::Invoke(call), _) => text += &format!("; invoke {}", excerpt(call, 120)),
                (_, Some(Request::Write(..))) => {}
                (Input::Reply(value), _) => text += &format!(" → {}", excerpt(value, 120)),
            }
        }
        text
    }
}
