//! The first part of a run, in which lists are late and split, and processes stall and stop.

use std::collections::HashMap;
use std::mem;
use std::ops::RangeInclusive;

use rand::Rng;
use rand::rngs::SmallRng;
use slmem_objects::{Key, Step};

use super::branches;
use super::cluster::Cluster;
use super::layout;
use super::scenario::{KINDS, Rates, Scenario, Workload, kind_of};

/// The faults stop after so many steps, even if they have let few changes finish.
const STEPS: u64 = 20_000;

/// The ticks of a stall, as powers of 2: from a few calls of the others to a few prunings.
const STALL: RangeInclusive<u32> = 9..=13;

/// The same for a reader's rest between its calls, which leaves its replica of any age.
const REST: RangeInclusive<u32> = 6..=10;

/// The same for the time until a dead process's seat has a new holder.
const VACANCY: RangeInclusive<u32> = 0..=13;

/// When a process next moves.
#[derive(Clone, Default)]
struct Wait {
    until: u64,
    is_stall: bool,
    /// A register whose next write ends the stall sooner.
    or_write_of: Option<Key>,
}

pub(super) struct Faults<'a, 'b, T: Workload> {
    cluster: &'a mut Cluster<'b, T>,
    scenario: &'a Scenario,
    rng: &'a mut SmallRng,
    now: u64,
    waits: Vec<Wait>,
    /// For each register that has been written, a bit for each process that has not read it since.
    unread: HashMap<Key, u8>,
    /// How many calls have been exposed to faults.
    calls: u64,
    /// How many steps of each kind could have been stalled, and how many stopped.
    stall_chances: [u64; KINDS],
    stop_chances: [u64; KINDS],
}

impl<'a, 'b, T: Workload> Faults<'a, 'b, T> {
    pub(super) fn new(
        cluster: &'a mut Cluster<'b, T>,
        scenario: &'a Scenario,
        rng: &'a mut SmallRng,
    ) -> Self {
        Self {
            cluster,
            scenario,
            rng,
            now: 0,
            waits: vec![Wait::default(); scenario.processes],
            unread: HashMap::new(),
            calls: 0,
            stall_chances: [0; KINDS],
            stop_chances: [0; KINDS],
        }
    }

    pub(super) fn run(mut self) {
        while self.cluster.changes.len() < self.scenario.changes && self.cluster.steps < STEPS {
            let process = self.choose_process();
            self.take_turn(process);
            self.help_laggards();
        }
    }

    fn choose_process(&mut self) -> usize {
        self.now = self.waits.iter().map(|wait| wait.until).min().unwrap().max(self.now);
        loop {
            let process = self.rng.random_range(0..self.waits.len());
            if self.waits[process].until <= self.now {
                return process;
            }
        }
    }

    /// Runs the steps of one list, unless something comes in between.
    fn take_turn(&mut self, process: usize) {
        let is_reader = self.scenario.readers.contains(&process);
        let is_exposed = is_reader || !self.scenario.spares_writers;
        let has_stalled = mem::take(&mut self.waits[process]).is_stall;
        let times_out = has_stalled && self.rng.random_bool(self.scenario.timeouts);
        if !self.cluster.is_busy(process) {
            self.calls += u64::from(is_exposed);
            let operation = if is_reader {
                T::read(self.rng)
            } else {
                T::draw(self.scenario, &self.cluster.changes, self.rng)
            };
            self.cluster.begin(process, operation);
        }
        for place in 0..self.cluster.waiting(process) {
            let step = self.cluster.next_step(process);
            let was_held = has_stalled && place == 0;
            if is_exposed
                && !was_held
                && (self.stalls(process, &step) || self.stops(process, &step))
            {
                return;
            }
            self.note(process, step);
            self.cluster.step(process);
            if !times_out && self.rng.random_bool(self.scenario.splits) {
                return;
            }
        }
        if times_out && self.cluster.is_busy(process) {
            self.cancel(process);
        }
        let rests = is_reader && !self.cluster.is_busy(process);
        let powers = if rests { REST } else { 0..=self.scenario.jitter };
        self.waits[process].until = self.later(powers);
    }

    /// A time that is 2 to one of these powers from now.
    fn later(&mut self, powers: RangeInclusive<u32>) -> u64 {
        self.now + (1 << self.rng.random_range(powers))
    }

    /// Notes a step that is about to run, and wakes those who waited for it.
    fn note(&mut self, process: usize, step: Step) {
        self.now += 1;
        match step {
            Step::Read(key) | Step::ReadExclusive(key) => {
                self.unread.entry(key).and_modify(|unread| *unread &= !(1 << process));
            }
            Step::Write(key, _) => {
                for wait in &mut self.waits {
                    if wait.or_write_of.take_if(|awaited| *awaited == key).is_some() {
                        wait.until = self.now;
                    }
                }
                self.unread.insert(key, !(1 << process));
            }
        }
    }

    /// Perhaps stalls a process before this step, and says whether it did.
    fn stalls(&mut self, process: usize, step: &Step) -> bool {
        let is_unread = |key| self.unread.get(key).is_some_and(|unread| unread >> process & 1 == 1);
        let hidden = match step {
            _ if !self.scenario.hides => None,
            Step::Read(key) if is_unread(key) => Some(key),
            _ => return false,
        };
        // Two keep going, so that much happens during a stall.
        let moving = self.waits.iter().filter(|wait| !wait.is_stall).count();
        let chance = chance(&self.scenario.stalls, &mut self.stall_chances, self.calls, step);
        if moving <= 2 || !self.rng.random_bool(chance) {
            return false;
        }
        let until =
            if hidden.is_some() { self.now + (1 << STALL.end()) } else { self.later(STALL) };
        self.waits[process] = Wait { until, is_stall: true, or_write_of: hidden.cloned() };
        true
    }

    /// Perhaps cancels or kills a process before this step, and says whether it did.
    fn stops(&mut self, process: usize, step: &Step) -> bool {
        let chance = chance(&self.scenario.stops, &mut self.stop_chances, self.calls, step);
        if !self.cluster.is_busy(process) || !self.rng.random_bool(chance) {
            return false;
        }
        if self.rng.random_bool(self.scenario.crashes) {
            self.cluster.crash(process);
            self.waits[process].until = self.later(VACANCY);
        } else {
            self.cancel(process);
        }
        true
    }

    fn cancel(&mut self, process: usize) {
        let steps_left = self.rng.random_range(0..=self.cluster.waiting(process));
        self.cluster.cancel(process, steps_left);
    }

    /// Borrows the seats of laggards whose leases have ended. A stall may be that long.
    fn help_laggards(&mut self) {
        while let Some(seat) = self.cluster.laggards.pop() {
            if self.waits[seat].is_stall && self.rng.random_bool(0.3) {
                self.cluster.tally.note(branches::BORROWED_FROM_THE_STALLED);
                self.cluster.borrow(seat);
                self.waits[seat] = Wait::default();
            } else if self.cluster.borrow_if_dead(seat) {
                self.waits[seat] = Wait::default();
            }
        }
    }
}

/// The chance of a fault before this step. It falls as steps of the same kind come more
/// often, so that a rare kind gets as many faults as a frequent one.
fn chance(rates: &Rates, chances: &mut [u64; KINDS], calls: u64, step: &Step) -> f64 {
    let (verb, register) = layout::parse(step);
    let kind = kind_of(verb, register);
    chances[kind] += 1;
    rates[kind] * (calls as f64 / chances[kind] as f64).min(1.0)
}
