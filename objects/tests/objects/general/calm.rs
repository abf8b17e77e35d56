//! The rest of a run, which shows progress and bounded storage once the faults have stopped.

use rand::Rng;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;

use super::cluster::Cluster;
use super::layout::includes;
use super::scenario::{Scenario, Workload};

/// Calls that have begun must end within so many steps.
const PATIENCE_IN_STEPS: u64 = 200_000;

/// A node must be freed within so many changes.
const PATIENCE_IN_CHANGES: usize = 200;

/// How many changes the bound on storage is checked for.
const STEADY_CHANGES: usize = 12;

pub(super) struct Calm<'a, 'b, T: Workload> {
    cluster: &'a mut Cluster<'b, T>,
    scenario: &'a Scenario,
    rng: &'a mut SmallRng,
    /// Those who go on making calls. The dead stay dead, and the idle keep their leases.
    active: Vec<usize>,
}

impl<'a, 'b, T: Workload> Calm<'a, 'b, T> {
    pub(super) fn new(
        cluster: &'a mut Cluster<'b, T>,
        scenario: &'a Scenario,
        rng: &'a mut SmallRng,
    ) -> Self {
        let first = rng.random_range(0..scenario.processes);
        let stays = |&seat: &usize| seat == first || !cluster.dead[seat] && rng.random_bool(0.7);
        let active = (0..scenario.processes).filter(stays).collect();
        Self { cluster, scenario, rng, active }
    }

    pub(super) fn run(mut self) {
        self.finish_calls(self.scenario.splits);
        self.work_until_freed(self.scenario.splits);
        // From here on lists run whole, as they mostly do on a server. Pruners whose
        // lists are split may all give way to each other, again and again.
        self.work_until_freed(0.0);
        self.cluster.checks_bound = true;
        let end = self.cluster.changes.len() + STEADY_CHANGES;
        while self.cluster.changes.len() < end {
            self.round(0.0);
            self.cluster.storage.check_for_leaks(self.cluster.oracle.finished());
        }
    }

    /// Works until every node so far has been freed, and one more.
    fn work_until_freed(&mut self, splits: f64) {
        let past = self.cluster.oracle.latest().to_vec();
        let deadline = self.cluster.changes.len() + PATIENCE_IN_CHANGES;
        let is_beyond = |freed: &[u64]| includes(freed, &past) && freed != past;
        while !self.cluster.storage.newest().is_some_and(|head| is_beyond(&head.freed)) {
            assert!(self.cluster.changes.len() < deadline, "progress: {past:?} is never freed");
            self.round(splits);
        }
    }

    /// Most of the active processes each make one call, all at once.
    fn round(&mut self, splits: f64) {
        for &process in &self.active {
            if self.rng.random_bool(0.8) {
                let operation = T::draw(self.scenario, &self.cluster.changes, self.rng);
                self.cluster.begin(process, operation);
            }
        }
        self.finish_calls(splits);
    }

    /// Lets the processes take fair turns, in which every call and recovery must end.
    fn finish_calls(&mut self, splits: f64) {
        let deadline = self.cluster.steps + PATIENCE_IN_STEPS;
        loop {
            while let Some(seat) = self.cluster.laggards.pop() {
                self.cluster.borrow_if_dead(seat);
            }
            let seats = 0..self.scenario.processes;
            let moving: Vec<_> = seats.filter(|&seat| self.cluster.waiting(seat) > 0).collect();
            let Some(&process) = moving.choose(self.rng) else { return };
            assert!(self.cluster.steps < deadline, "progress: {moving:?} never finish");
            for _ in 0..self.cluster.waiting(process) {
                self.cluster.step(process);
                if self.rng.random_bool(splits) {
                    break;
                }
            }
        }
    }
}
