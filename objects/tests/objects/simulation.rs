//! Processes that a test schedules, stops and restarts.

use std::rc::Rc;
use std::task::{Context, Poll, Waker};

use futures::FutureExt;
use futures::future::LocalBoxFuture;
use futures::lock::{Mutex, MutexGuard};
use slmem_objects::{Object, Process, Result, Step};

use crate::world::{Seat, World};

/// The ways in which an operation can be cut short.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Stop {
    /// The future is dropped. Steps already sent still run, and the locals stay.
    Drop,
    /// The process is killed, and a new one rejoins.
    Kill,
    /// The process is killed, and a new one starts as if it were the first.
    KillAndSkipRecovery,
}

/// One call in the history.
pub(crate) struct Record<O: Object> {
    pub process: usize,
    pub operation: O::Operation,
    pub began: usize,
    pub ended: Option<(usize, O::Response)>,
}

/// What a process is in the middle of.
enum Task<O: Object> {
    /// The call at this place in the history.
    Call(usize, LocalBoxFuture<'static, Result<O::Response>>),
    Recovery(LocalBoxFuture<'static, Result<()>>),
}

struct Slot<O: Object> {
    process: Rc<Mutex<Process<O, Seat>>>,
    task: Option<Task<O>>,
}

pub(crate) struct Simulation<O: Object> {
    pub world: World,
    pub history: Vec<Record<O>>,
    fresh: O,
    slots: Vec<Slot<O>>,
    clock: usize,
}

impl<O: Object> Slot<O> {
    fn new(process: Process<O, Seat>) -> Self {
        Self { process: Rc::new(Mutex::new(process)), task: None }
    }
}

impl<O: Object<Operation: Clone, Response: Clone> + Clone + 'static> Simulation<O> {
    pub(crate) fn new(fresh: O, processes: usize) -> Self {
        let world = World::new(processes, false);
        let slot = |p| Slot::new(Process::new(fresh.clone(), world.link(p)));
        let slots = (0..processes).map(slot).collect();
        Self { world, history: Vec::new(), fresh, slots, clock: 0 }
    }

    pub(crate) fn is_busy(&self, process: usize) -> bool {
        self.slots[process].task.is_some()
    }

    /// A process that is not busy.
    pub(crate) fn process(&self, process: usize) -> MutexGuard<'_, Process<O, Seat>> {
        self.slots[process].process.try_lock().expect("the process is not busy")
    }

    pub(crate) fn begin(&mut self, process: usize, operation: O::Operation) {
        self.clock += 1;
        let place = self.history.len();
        let began = self.clock;
        self.history.push(Record { process, operation: operation.clone(), began, ended: None });
        let handle = self.slots[process].process.clone();
        let call = async move { handle.lock().await.call(&operation).await };
        self.start(process, Task::Call(place, call.boxed_local()));
    }

    /// Begins the recovery that would otherwise wait for the next call.
    pub(crate) fn begin_recovery(&mut self, process: usize) {
        let handle = self.slots[process].process.clone();
        let recovery = async move { handle.lock().await.recover().await };
        self.start(process, Task::Recovery(recovery.boxed_local()));
    }

    /// Fences the holder of a seat, and begins a recovery of that seat with fresh locals.
    /// The holder keeps its own locals, and recovers again before its next call.
    pub(crate) fn borrow(&mut self, seat: usize) {
        self.stop(seat, Stop::Drop);
        let locals = self.process(seat).object().clone();
        self.slots[seat] = Slot::new(Process::rejoin(locals, self.world.link(seat)));
        let mut borrower = Process::rejoin(self.fresh.clone(), self.world.link(seat));
        self.start(seat, Task::Recovery(async move { borrower.recover().await }.boxed_local()));
    }

    fn start(&mut self, process: usize, task: Task<O>) {
        assert!(!self.is_busy(process));
        self.slots[process].task = Some(task);
        self.poll(process);
    }

    /// Lets one step of `process` run.
    pub(crate) fn step(&mut self, process: usize) {
        let step = self.world.state().step(process);
        self.poll(process);
        if let Some(Step::ReadExclusive(_)) = step {
            self.step(process);
        }
    }

    /// Lets so many steps of `process` run.
    pub(crate) fn steps(&mut self, process: usize, steps: usize) {
        for _ in 0..steps {
            self.step(process);
        }
    }

    /// Runs `process` alone until its operation ends, which must be soon.
    pub(crate) fn finish(&mut self, process: usize) {
        for _ in 0..100_000 {
            if !self.is_busy(process) && self.world.state().lanes[process].waiting.is_empty() {
                return;
            }
            self.step(process);
        }
        panic!("process {process} does not finish, even alone");
    }

    /// Runs `process` alone until its next step is one that `stops` it.
    pub(crate) fn run_until(&mut self, process: usize, stops: impl Fn(&Step) -> bool) {
        while !self.world.state().lanes[process].waiting.front().is_some_and(&stops) {
            assert!(self.is_busy(process), "process {process} finished without that step");
            self.step(process);
        }
    }

    /// Runs a whole operation alone.
    pub(crate) fn call(&mut self, process: usize, operation: O::Operation) -> O::Response {
        self.begin(process, operation);
        self.finish(process);
        self.last_response(process).expect("the call has ended")
    }

    /// The response to the last call of `process`, if that has ended.
    pub(crate) fn last_response(&self, process: usize) -> Option<O::Response> {
        let last = self.history.iter().rfind(|record| record.process == process)?;
        last.ended.clone().map(|(_, response)| response)
    }

    pub(crate) fn stop(&mut self, process: usize, how: Stop) {
        let start = match how {
            Stop::Drop => return self.slots[process].task = None,
            Stop::Kill => Process::rejoin,
            Stop::KillAndSkipRecovery => Process::new,
        };
        self.slots[process] = Slot::new(start(self.fresh.clone(), self.world.link(process)));
    }

    fn poll(&mut self, process: usize) {
        let context = &mut Context::from_waker(Waker::noop());
        match &mut self.slots[process].task {
            Some(Task::Call(place, call)) => {
                let Poll::Ready(response) = call.poll_unpin(context) else { return };
                self.clock += 1;
                self.history[*place].ended = Some((self.clock, response.expect("a call failed")));
            }
            Some(Task::Recovery(recovery)) => {
                let Poll::Ready(outcome) = recovery.poll_unpin(context) else { return };
                outcome.expect("a recovery failed");
            }
            None => {}
        }
        self.slots[process].task = None;
    }
}
