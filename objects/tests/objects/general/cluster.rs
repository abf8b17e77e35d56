//! Processes that act as the client's handles do, with every step and response checked.

use slmem_objects::catalog::AnySnapshot;
use slmem_objects::general::General;
use slmem_objects::{Object, Step};

use super::branches::{self, Seen, Tally, Trace};
use super::layout::{self, Head, Register};
use super::oracle::Oracle;
use super::scenario::{Scenario, Workload};
use super::storage::Storage;
use crate::simulation::{Simulation, Stop};

/// Changes a step on its way, to show that the checks can fail.
pub(super) type Sabotage = fn(&mut Step);

pub(super) struct Cluster<'a, T: Workload> {
    pub oracle: Oracle<T>,
    pub storage: Storage,
    pub tally: &'a mut Tally,
    /// Whether the bound on storage is checked at each write.
    pub checks_bound: bool,
    /// The processes that finished calls have named as laggards.
    pub laggards: Vec<usize>,
    /// Whether each seat's holder has crashed, and no other has come.
    pub dead: Vec<bool>,
    pub steps: u64,
    /// The changes that have finished.
    pub changes: Vec<T::Operation>,
    simulation: Simulation<General<T, AnySnapshot>>,
    /// Each process's call in progress.
    calls: Vec<Option<T::Operation>>,
    /// The steps of each process's last call or recovery.
    traces: Vec<Vec<Seen>>,
    sabotage: Sabotage,
}

impl<'a, T: Workload> Cluster<'a, T> {
    pub(super) fn new(scenario: &Scenario, sabotage: Sabotage, tally: &'a mut Tally) -> Self {
        let processes = scenario.processes;
        let root = scenario.spec.snapshot(processes).expect("a general object has a snapshot");
        let object = General::with_limits(root, processes, scenario.limits);
        Self {
            oracle: Oracle::new(processes),
            storage: Storage::new(processes, scenario.limits),
            tally,
            checks_bound: false,
            laggards: Vec::new(),
            dead: vec![false; processes],
            steps: 0,
            changes: Vec::new(),
            simulation: Simulation::new(object, processes),
            calls: vec![None; processes],
            traces: vec![Vec::new(); processes],
            sabotage,
        }
    }

    pub(super) fn is_busy(&self, process: usize) -> bool {
        self.simulation.is_busy(process)
    }

    /// How many steps a process has sent that have not run yet.
    pub(super) fn waiting(&self, process: usize) -> usize {
        self.simulation.world.state().lanes[process].waiting.len()
    }

    pub(super) fn next_step(&self, process: usize) -> Step {
        self.simulation.world.state().lanes[process].waiting[0].clone()
    }

    pub(super) fn begin(&mut self, process: usize, operation: T::Operation) {
        self.traces[process].clear();
        self.dead[process] = false;
        self.oracle.call_began(process);
        self.calls[process] = Some(operation.clone());
        self.simulation.begin(process, operation);
    }

    /// Runs the next step that a process has sent.
    pub(super) fn step(&mut self, process: usize) {
        self.steps += 1;
        if let Some(step) = self.simulation.world.state().lanes[process].waiting.front_mut() {
            (self.sabotage)(step);
        }
        self.simulation.step(process);

        let mut state = self.simulation.world.state();
        let step = state.log.pop().expect("a step was waiting");
        let taken = state.taken.pop();
        drop(state);
        self.check_write(&step);
        if let Some(taken) = taken {
            self.traces[process].push(Seen::new(&taken));
            let steps = &self.traces[process];
            self.tally.watch(&Trace { process, processes: self.calls.len(), steps });
        } else if self.is_busy(process) && !self.traces[process].is_empty() {
            self.tally.note(branches::READ_DROPPED);
        }
        if !self.is_busy(process)
            && let Some(operation) = self.calls[process].take()
        {
            self.check_call(process, &operation);
        }
    }

    /// Drops a call or a recovery, of whose steps on the way so many still run. Like a
    /// handle, the process then recovers at once if it holds others back.
    pub(super) fn cancel(&mut self, process: usize, steps_left: usize) {
        self.tally.note(branches::CANCELLED);
        self.interrupt(process);
        self.simulation.world.state().cut(process, steps_left);
        if self.simulation.process(process).object().holds_others_back() {
            self.simulation.begin_recovery(process);
        }
    }

    pub(super) fn crash(&mut self, process: usize) {
        self.tally.note(branches::CRASHED);
        self.dead[process] = true;
        self.interrupt(process);
        self.simulation.stop(process, Stop::Kill);
    }

    pub(super) fn borrow(&mut self, seat: usize) {
        self.interrupt(seat);
        self.simulation.borrow(seat);
    }

    /// Borrows a dead laggard's seat as a handle does, unless another borrower has it.
    pub(super) fn borrow_if_dead(&mut self, seat: usize) -> bool {
        let is_free = self.dead[seat] && !self.is_busy(seat);
        if is_free {
            self.tally.note(branches::BORROWED_FROM_THE_DEAD);
            self.borrow(seat);
        }
        is_free
    }

    fn interrupt(&mut self, process: usize) {
        self.simulation.stop(process, Stop::Drop);
        self.calls[process] = None;
        self.traces[process].clear();
        self.check_replica(process);
    }

    fn check_replica(&mut self, process: usize) {
        let idle = self.simulation.process(process);
        let object = idle.object();
        let view = object.view_of_state();
        self.oracle.check_replica(process, &view, object.nodes_kept(), object.state());
    }

    fn check_call(&mut self, process: usize, operation: &T::Operation) {
        self.check_replica(process);
        let response = self.simulation.last_response(process).expect("the call has ended");
        let mut idle = self.simulation.process(process);
        let view = idle.object().view();
        self.oracle.check_call(process, operation, &response, view);
        if layout::size(&idle.object().view_of_state()) + 1 < layout::size(view) {
            self.tally.note(branches::LEFT_BEHIND);
        }
        if !T::is_read(operation) {
            self.changes.push(operation.clone());
        }
        self.laggards.extend(idle.take_laggard());
    }

    fn check_write(&mut self, step: &Step) {
        let Step::Write(key, value) = step else { return };
        let register = Register::of(key);
        match (register, value) {
            (Register::Root | Register::Pin { .. }, _) => return,
            (Register::Head { process }, Some(bytes)) => {
                return self.check_head(process, Head::decode(bytes));
            }
            (Register::Head { .. }, None) => panic!("storage: {key} is freed"),
            (Register::Node { process, number }, Some(bytes)) => {
                self.oracle.node_written(key, process, number, bytes);
            }
            (Register::Node { process, number }, None) => {
                if self.storage.newest().is_none_or(|head| head.floor[process] < number) {
                    self.oracle.node_withdrawn(key, process, number);
                }
            }
            (Register::Chunk { .. }, _) => {}
        }
        self.storage.write(register, value.clone());
        if self.checks_bound && value.is_some() {
            self.storage.check_bound();
        }
    }

    fn check_head(&mut self, process: usize, head: Head) {
        if head.bytes == 0 {
            return self.storage.head_emptied(process);
        }
        let state: T = layout::saved_state(&self.storage.chunks(process, &head));
        self.oracle.check_checkpoint(&head, &state);
        let mut encoded = Vec::new();
        ciborium::into_writer(&state, &mut encoded).unwrap();
        self.storage.head_written(process, head, encoded.len());
    }
}
