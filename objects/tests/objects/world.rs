//! Registers in memory, and links whose steps wait until a test lets them run.

use std::collections::{BTreeMap, VecDeque};
use std::future::poll_fn;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::Poll;

use slmem_objects::{Bytes, Key, Link, Result, Step};

#[derive(Clone)]
pub(crate) struct World(Arc<Mutex<State>>);

#[derive(Default)]
pub(crate) struct State {
    pub registers: BTreeMap<Key, Bytes>,
    pub lanes: Vec<Lane>,
    /// Every step that ran, unless steps run at once.
    pub log: Vec<Step>,
    /// The steps whose replies an algorithm has taken, unless steps run at once.
    /// Reads that were sent ahead and dropped are not among them.
    pub taken: Vec<Taken>,
    at_once: bool,
}

/// A step that has run, and its reply.
#[derive(Clone)]
pub(crate) struct Taken {
    pub step: Step,
    pub reply: Option<Bytes>,
    /// Which of its process's lists it came in.
    pub list: usize,
}

#[derive(Clone, Default)]
pub(crate) struct Lane {
    pub waiting: VecDeque<Step>,
    pub lists: usize,
    /// How many of the waiting steps have had their replies discarded.
    discarded: usize,
    replies: VecDeque<Taken>,
}

impl World {
    /// Steps wait for `State::step`, unless they are to run `at_once`.
    pub(crate) fn new(processes: usize, at_once: bool) -> Self {
        let lanes = vec![Lane::default(); processes];
        Self(Arc::new(Mutex::new(State { lanes, at_once, ..State::default() })))
    }

    pub(crate) fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    /// A new link for `process`. The steps of its old one never run.
    pub(crate) fn link(&self, process: usize) -> Seat {
        self.state().lanes[process] = Lane::default();
        Seat { world: self.clone(), process }
    }

    /// The bytes in all registers.
    pub(crate) fn bytes(&self) -> usize {
        self.state().registers.values().map(Bytes::len).sum()
    }
}

impl Lane {
    fn discard(&mut self) {
        self.replies.clear();
        self.discarded = self.waiting.len();
    }
}

impl State {
    /// Drops all but the next few steps of `process`, as a fence on its way does.
    pub(crate) fn cut(&mut self, process: usize, steps_left: usize) {
        let lane = &mut self.lanes[process];
        lane.waiting.truncate(steps_left);
        lane.discard();
    }

    /// Runs the next step of `process`, if it has one.
    pub(crate) fn step(&mut self, process: usize) -> Option<Step> {
        let lane = &mut self.lanes[process];
        let step = lane.waiting.pop_front()?;
        let reply = match &step {
            Step::Read(key) | Step::ReadExclusive(key) => self.registers.get(key).cloned(),
            Step::Write(key, Some(value)) => {
                self.registers.insert(key.clone(), value.clone()).and(None)
            }
            Step::Write(key, None) => self.registers.remove(key).and(None),
        };
        match lane.discarded {
            0 => lane.replies.push_back(Taken { step: step.clone(), reply, list: lane.lists }),
            _ => lane.discarded -= 1,
        }
        if !self.at_once {
            self.log.push(step.clone());
        }
        Some(step)
    }
}

pub(crate) struct Seat {
    world: World,
    process: usize,
}

impl Link for Seat {
    fn process(&self) -> usize {
        self.process
    }

    fn processes(&self) -> usize {
        self.world.state().lanes.len()
    }

    fn send(&mut self, steps: Vec<Step>) {
        let mut state = self.world.state();
        let lane = &mut state.lanes[self.process];
        assert!(lane.replies.is_empty() && lane.waiting.len() == lane.discarded);
        lane.waiting.extend(steps);
        lane.lists += 1;
        while state.at_once && state.step(self.process).is_some() {}
    }

    async fn receive(&mut self) -> Result<Option<Bytes>> {
        let reply = poll_fn(|_| {
            let mut state = self.world.state();
            let Some(taken) = state.lanes[self.process].replies.pop_front() else {
                return Poll::Pending;
            };
            let reply = taken.reply.clone();
            if !state.at_once {
                state.taken.push(taken);
            }
            Poll::Ready(reply)
        });
        Ok(reply.await)
    }

    fn discard(&mut self) {
        self.world.state().lanes[self.process].discard();
    }
}
