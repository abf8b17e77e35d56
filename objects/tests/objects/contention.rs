//! Round trips of eight busy processes, on a server that runs one list at a time.

use rand::Rng;
use rand::seq::SliceRandom;
use slmem_objects::catalog::{AnyObject, Call, Spec};

use crate::simulation::Simulation;
use crate::workload::seeded;

const PROCESSES: usize = 8;

/// What one operation took.
#[derive(Clone, Debug, Default)]
struct Cost {
    is_read: bool,
    lists: usize,
    steps: usize,
}

/// Runs a process's next list, and adds it to the cost.
fn run_list(simulation: &mut Simulation<AnyObject>, process: usize, cost: &mut Cost) {
    cost.lists += 1;
    while simulation.world.state().step(process).is_some() {
        cost.steps += 1;
    }
    simulation.step(process);
}

/// The cost of each operation that finished. `changes` is the chance that a process's next
/// operation is a change, given the process and the time.
fn run(spec: &str, changes: impl Fn(usize, usize) -> f64) -> Vec<Cost> {
    let spec = spec.parse::<Spec>().unwrap();
    let rng = &mut seeded(1);
    let names: Vec<_> = spec.operations().iter().map(|operation| operation.name).collect();
    let mut simulation = Simulation::new(spec.build(PROCESSES), PROCESSES);
    let mut order = Vec::from_iter(0..PROCESSES);
    let mut costs = Vec::new();
    let mut running = vec![Cost::default(); PROCESSES];
    for time in 0..1500 {
        order.shuffle(rng);
        for &process in &order {
            if !simulation.is_busy(process) {
                let is_change = rng.random_bool(changes(process, time));
                let call = match (is_change, names[0]) {
                    (true, "update") => Call::new("update", time),
                    (true, change) => Call::bare(change),
                    (false, _) => Call::bare(names[names.len() - 1]),
                };
                running[process] = Cost { is_read: !is_change, ..Cost::default() };
                simulation.begin(process, call);
            }
            run_list(&mut simulation, process, &mut running[process]);
            if !simulation.is_busy(process) {
                costs.push(running[process].clone());
            }
        }
    }
    costs
}

fn reads(mut costs: Vec<Cost>) -> Vec<Cost> {
    costs.retain(|cost| cost.is_read);
    costs
}

fn mean_lists(costs: &[Cost]) -> f64 {
    costs.iter().map(|cost| cost.lists).sum::<usize>() as f64 / costs.len() as f64
}

fn all_but_the_first(process: usize, _time: usize) -> f64 {
    if process == 0 { 0.0 } else { 1.0 }
}

#[test]
fn a_scan_of_a_random_workload_takes_about_one_round_trip() {
    let mean = mean_lists(&reads(run("snapshot", |_, _| 0.5)));
    assert!(mean <= 1.2, "{mean}");
}

#[test]
fn a_general_operation_of_a_random_workload_takes_under_three() {
    let mean = mean_lists(&run("counter:general", |_, _| 0.5));
    assert!(mean < 3.0, "{mean}");
}

#[test]
fn a_scan_among_seven_updaters_seldom_takes_over_two() {
    let scans = reads(run("snapshot", all_but_the_first));
    assert!(scans.len() > 1000);
    let slow = scans.iter().filter(|cost| cost.lists > 2).count();
    assert!(slow * 100 < scans.len(), "{slow} of {}", scans.len());
}

#[test]
fn a_general_read_does_not_starve_among_seven_writers() {
    let reads = reads(run("counter:general", all_but_the_first));
    assert!(reads.len() > 400 && mean_lists(&reads) < 3.0, "{}", mean_lists(&reads));
}

#[test]
fn busy_scanners_settle_on_one_step_each_once_the_updates_stop() {
    for end in 1440..1450 {
        let scans = run("snapshot", |_, time| if time < end { 0.5 } else { 0.0 });
        assert!(scans[scans.len() - 200..].iter().all(|cost| cost.steps == 1), "{end}");
    }
}

#[test]
fn scanners_that_take_turns_settle_on_one_step_each() {
    for scans_in_a_row in 1..=3 {
        let spec = "snapshot".parse::<Spec>().unwrap();
        let mut simulation = Simulation::new(spec.build(PROCESSES), PROCESSES);
        simulation.call(0, Call::new("update", 1));
        let mut steps = Vec::new();
        for turn in 0..5 * PROCESSES * scans_in_a_row {
            let process = turn / scans_in_a_row % PROCESSES;
            let mut cost = Cost::default();
            simulation.begin(process, Call::bare("scan"));
            while simulation.is_busy(process) {
                run_list(&mut simulation, process, &mut cost);
            }
            steps.push(cost.steps);
        }
        assert!(steps.ends_with(&vec![1; PROCESSES * scans_in_a_row]), "{steps:?}");
    }
}
