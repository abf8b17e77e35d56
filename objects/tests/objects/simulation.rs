//! Processes that a test schedules, stops and restarts.

use std::rc::Rc;
use std::task::{Context, Poll, Waker};

use futures::FutureExt;
use futures::future::LocalBoxFuture;
use futures::lock::Mutex;
use slmem_objects::{Object, Process, Result, Step};

use crate::world::{Seat, World};

/// The ways in which an operation can be cut short.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stop {
    /// The future is dropped. Steps already sent still run, and the locals stay.
    Drop,
    /// The process is killed, and a new one rejoins.
    Kill,
    /// The process is killed, and a new one starts as if it were the first.
    KillAndSkipRecovery,
}

pub struct Record<O: Object> {
    pub process: usize,
    pub operation: O::Operation,
    pub began: usize,
    pub ended: Option<(usize, O::Response)>,
}

struct Slot<O: Object> {
    process: Rc<Mutex<Process<O, Seat>>>,
    /// The operation in progress, and its place in the history.
    running: Option<(usize, LocalBoxFuture<'static, Result<O::Response>>)>,
}

pub struct Simulation<O: Object> {
    pub world: World,
    pub history: Vec<Record<O>>,
    fresh: O,
    slots: Vec<Slot<O>>,
    clock: usize,
}

impl<O: Object> Slot<O> {
    fn new(process: Process<O, Seat>) -> Self {
        Self { process: Rc::new(Mutex::new(process)), running: None }
    }
}

impl<O: Object<Operation: Clone, Response: Clone> + Clone + 'static> Simulation<O> {
    pub fn new(fresh: O, processes: usize) -> Self {
        let world = World::new(processes, false);
        let slot = |p| Slot::new(Process::new(fresh.clone(), world.link(p)));
        let slots = (0..processes).map(slot).collect();
        Self { world, history: Vec::new(), fresh, slots, clock: 0 }
    }

    pub fn is_busy(&self, process: usize) -> bool {
        self.slots[process].running.is_some()
    }

    /// The locals of a process that is not busy.
    pub fn object(&self, process: usize) -> O {
        self.slots[process].process.try_lock().unwrap().object().clone()
    }

    pub fn begin(&mut self, process: usize, operation: O::Operation) {
        assert!(!self.is_busy(process));
        self.clock += 1;
        let (handle, copy) = (self.slots[process].process.clone(), operation.clone());
        let call = async move { handle.lock().await.call(&copy).await };
        self.slots[process].running = Some((self.history.len(), call.boxed_local()));
        self.history.push(Record { process, operation, began: self.clock, ended: None });
        self.poll(process);
    }

    /// Lets one step of `process` run.
    pub fn step(&mut self, process: usize) {
        let step = self.world.state().step(process);
        self.poll(process);
        if let Some(Step::ReadExclusive(_)) = step {
            self.step(process);
        }
    }

    /// Runs `process` alone until its operation ends, which must be soon.
    pub fn finish(&mut self, process: usize) {
        for _ in 0..100_000 {
            if !self.is_busy(process) && self.world.state().lanes[process].waiting.is_empty() {
                return;
            }
            self.step(process);
        }
        panic!("process {process} does not finish, even alone");
    }

    /// Runs a whole operation alone.
    pub fn call(&mut self, process: usize, operation: O::Operation) -> O::Response {
        self.begin(process, operation);
        self.finish(process);
        self.history.last().unwrap().ended.clone().unwrap().1
    }

    pub fn stop(&mut self, process: usize, how: Stop) {
        let start = match how {
            Stop::Drop => return self.slots[process].running = None,
            Stop::Kill => Process::rejoin,
            Stop::KillAndSkipRecovery => Process::new,
        };
        self.slots[process] = Slot::new(start(self.fresh.clone(), self.world.link(process)));
    }

    fn poll(&mut self, process: usize) {
        if let Some((place, call)) = &mut self.slots[process].running
            && let Poll::Ready(response) = call.poll_unpin(&mut Context::from_waker(Waker::noop()))
        {
            self.clock += 1;
            self.history[*place].ended = Some((self.clock, response.unwrap()));
            self.slots[process].running = None;
        }
    }
}
