//! The code under test, run one operation at a time against scripted replies.

use std::collections::VecDeque;
use std::hash::Hash;
use std::pin::pin;
use std::task::{Context, Poll, Waker};

use bytes::Bytes;
use slmem_objects::types::Sequential;
use slmem_objects::{Link, Object, Process, Step, Trail};

use super::{Explorer, Numbered};
use crate::program::{Item, Program};
use crate::{Error, Result};

/// What a step is answered with.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Reply {
    Value(Option<Bytes>),
    /// The link broke, and does not resend.
    Lost,
}

/// Where a replay stopped.
#[derive(Debug, PartialEq, Eq)]
pub enum Halt {
    /// At a step for which there was no reply.
    Step(Step, Trail),
    /// At the operation's end, with these locals.
    Returned { response: u32, locals: u32 },
}

/// An object, its type and a program, with everything that varies as a number.
pub trait Subject {
    /// The locals of a process that has just started, or restarted.
    fn fresh(&mut self, restarted: bool) -> u32;

    /// Runs an operation from its start, checking that it takes these steps again.
    fn replay(
        &mut self,
        locals: u32,
        at: (usize, usize),
        script: &[(&Step, &Reply)],
    ) -> Result<Halt>;

    /// The sequential type's next state and response. Its initial state is 0.
    fn apply(&mut self, state: u32, at: (usize, usize)) -> (u32, u32);

    fn show_operation(&self, at: (usize, usize)) -> String;
    fn show_response(&self, response: u32) -> String;
}

struct Scripted<'a> {
    process: usize,
    processes: usize,
    script: std::slice::Iter<'a, (&'a Step, &'a Reply)>,
    sent: VecDeque<Step>,
    trail: Trail,
    marks: bool,
    /// The step that had no reply, or was not the one scripted.
    stopped: Option<Step>,
    strayed: bool,
}

impl Link for Scripted<'_> {
    fn process(&self) -> usize {
        self.process
    }

    fn processes(&self) -> usize {
        self.processes
    }

    fn send(&mut self, steps: Vec<Step>) {
        self.sent = steps.into();
    }

    /// A step runs when its reply is asked for. So a list is taken apart completely,
    /// and a read that is dropped, which changes nothing, never runs at all.
    async fn receive(&mut self) -> slmem_objects::Result<Option<Bytes>> {
        let step = self.sent.pop_front();
        match self.script.next() {
            Some(&(scripted, reply)) if Some(scripted) == step.as_ref() => {
                self.trail.record(reply);
                match reply {
                    Reply::Value(value) => Ok(value.clone()),
                    Reply::Lost => Err(slmem_objects::Error::Link("the link was cut".into())),
                }
            }
            other => {
                (self.stopped, self.strayed) = (step, other.is_some());
                std::future::pending().await
            }
        }
    }

    fn discard(&mut self) {
        self.sent.clear();
    }

    fn trail(&mut self) -> Option<&mut Trail> {
        self.marks.then_some(&mut self.trail)
    }
}

pub struct Typed<'a, O: Object, S> {
    explorer: &'a Explorer<O, S>,
    program: &'a Program<O::Operation>,
    /// The object between operations, and whether it must recover first.
    locals: indexmap::IndexMap<Trail, (O, bool), rustc_hash::FxBuildHasher>,
    states: Numbered<S>,
    responses: Numbered<O::Response>,
}

impl<'a, O, S> Typed<'a, O, S>
where
    O: Object<Response: Eq + Hash> + Clone + Hash,
    S: Sequential<Operation = O::Operation, Response = O::Response>,
{
    pub fn new(explorer: &'a Explorer<O, S>, program: &'a Program<O::Operation>) -> Self {
        let mut states = Numbered::default();
        states.number(explorer.model.clone());
        Self {
            explorer,
            program,
            locals: Default::default(),
            states,
            responses: Numbered::default(),
        }
    }

    fn operation(&self, (process, item): (usize, usize)) -> &'a O::Operation {
        match &self.program.0[process][item] {
            Item::Call(operation) => operation,
            _ => unreachable!("only calls are run"),
        }
    }

    /// Without marks, equal locals that were reached differently stay apart.
    fn keep(&mut self, object: O, restarted: bool, history: Trail) -> u32 {
        let mut name = if self.explorer.marks { Trail::default() } else { history };
        name.record(&(&object, restarted));
        let entry = self.locals.entry(name);
        let number = entry.index() as u32;
        entry.or_insert((object, restarted));
        number
    }
}

impl<O, S> Subject for Typed<'_, O, S>
where
    O: Object<Response: Eq + Hash> + Clone + Hash,
    S: Sequential<Operation = O::Operation, Response = O::Response>,
{
    fn fresh(&mut self, restarted: bool) -> u32 {
        self.keep(self.explorer.object.clone(), restarted, Trail::default())
    }

    fn replay(
        &mut self,
        locals: u32,
        at: (usize, usize),
        script: &[(&Step, &Reply)],
    ) -> Result<Halt> {
        let (&trail, (object, restarted)) = self.locals.get_index(locals as usize).expect("kept");
        let link = Scripted {
            process: at.0,
            processes: self.program.0.len(),
            script: script.iter(),
            sent: VecDeque::new(),
            trail,
            marks: self.explorer.marks,
            stopped: None,
            strayed: false,
        };
        let mut process =
            if *restarted { Process::rejoin } else { Process::new }(object.clone(), link);
        let polled =
            pin!(process.call(self.operation(at))).poll(&mut Context::from_waker(Waker::noop()));
        let (object, link) = process.into_parts();

        let culprit = |cause: &str| {
            Error::Input(format!("`{}` of process {} {cause}", self.show_operation(at), at.0))
        };
        match (polled, link.stopped) {
            _ if link.strayed || link.script.len() > 0 => {
                Err(culprit("is not deterministic: given the same replies, it took other steps"))
            }
            (Poll::Pending, Some(step)) => Ok(Halt::Step(step, link.trail)),
            (Poll::Pending, None) => Err(culprit("waits for something other than its memory")),
            (Poll::Ready(Err(cause)), _) => Err(culprit(&format!("failed: {cause}"))),
            (Poll::Ready(Ok(response)), _) => Ok(Halt::Returned {
                response: self.responses.number(response),
                locals: self.keep(object, false, link.trail),
            }),
        }
    }

    fn apply(&mut self, state: u32, at: (usize, usize)) -> (u32, u32) {
        let mut state = self.states[state].clone();
        let response = state.apply(at.0, self.operation(at));
        (self.states.number(state), self.responses.number(response))
    }

    fn show_operation(&self, at: (usize, usize)) -> String {
        (self.explorer.show_operation)(self.operation(at))
    }

    fn show_response(&self, response: u32) -> String {
        (self.explorer.show_response)(&self.responses[response])
    }
}
