//! Real code, run against scripted replies until it asks for one more.

use std::collections::VecDeque;
use std::pin::pin;
use std::task::{Context, Poll, Waker};

use bytes::Bytes;
use rustc_hash::FxHashMap;
use slmem_objects::memory::Show;
use slmem_objects::{Key, Link, Step, Trail};

use crate::{Error, Result};

/// What a step is answered with.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Reply {
    Value(Option<Bytes>),
    /// The link broke, and does not resend.
    Lost,
}

/// The steps that the code must take again, and their replies.
pub(crate) type Script<'a> = &'a [(&'a Step, &'a Reply)];

/// How to show each register, as far as the code has said.
pub(crate) type Legend = FxHashMap<Key, Show>;

/// Where a replay stopped.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Halt {
    /// At a step for which there was no reply.
    Step(Step, Trail),
    /// At the operation's end, with these locals.
    Returned { response: u32, locals: u32 },
}

/// The link under the explorer, which answers from a script.
pub struct Scripted<'a> {
    process: usize,
    processes: usize,
    script: std::slice::Iter<'a, (&'a Step, &'a Reply)>,
    sent: VecDeque<Step>,
    trail: Trail,
    marks: bool,
    legend: Option<&'a mut Legend>,
    /// The step that had no reply, or was not the one scripted.
    stopped: Option<Step>,
    strayed: bool,
}

/// Runs a future until it returns or waits. Only an unscripted step makes it wait.
pub(crate) fn poll_once<F: Future>(future: F) -> Poll<F::Output> {
    pin!(future).poll(&mut Context::from_waker(Waker::noop()))
}

impl<'a> Scripted<'a> {
    pub(crate) fn new(
        process: usize,
        processes: usize,
        script: Script<'a>,
        trail: Trail,
        marks: bool,
    ) -> Self {
        Self {
            process,
            processes,
            script: script.iter(),
            sent: VecDeque::new(),
            trail,
            marks,
            legend: None,
            stopped: None,
            strayed: false,
        }
    }

    /// Notes in `legend` how the code describes its registers.
    pub(crate) fn noting(self, legend: &'a mut Legend) -> Self {
        Self { legend: Some(legend), ..self }
    }

    /// Says where the code stopped. `keep` numbers a response and the locals after it.
    pub(crate) fn halt<R>(
        self,
        polled: Poll<slmem_objects::Result<R>>,
        operation: impl FnOnce() -> String,
        keep: impl FnOnce(R, Trail) -> Result<(u32, u32)>,
    ) -> Result<Halt> {
        let cause = match (polled, self.stopped) {
            // A user's program has said in its own words what went wrong.
            (Poll::Ready(Err(slmem_objects::Error::Link(cause))), _) if cause.is::<Error>() => {
                return Err(cause.downcast().map_or_else(Error::input, |error| *error));
            }
            (Poll::Ready(Err(cause)), _) if self.script.len() == 0 => format!("failed: {cause}"),
            (Poll::Ready(Ok(response)), _) if self.script.len() == 0 => {
                let (response, locals) = keep(response, self.trail)?;
                return Ok(Halt::Returned { response, locals });
            }
            (Poll::Pending, Some(step)) if !self.strayed => {
                return Ok(Halt::Step(step, self.trail));
            }
            (Poll::Pending, None) if !self.strayed => {
                "waits for something other than its memory".into()
            }
            _ => "is not deterministic: given the same replies, it took other steps".into(),
        };
        Err(Error::Input(format!("`{}` of process {} {cause}", operation(), self.process)))
    }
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
                self.stopped = step;
                self.strayed = other.is_some();
                std::future::pending().await
            }
        }
    }

    fn discard(&mut self) {
        self.sent.clear();
    }

    fn describe(&mut self, key: &Key, show: Show) {
        if let Some(legend) = &mut self.legend {
            legend.insert(key.clone(), show);
        }
    }

    fn trail(&mut self) -> Option<&mut Trail> {
        self.marks.then_some(&mut self.trail)
    }
}
