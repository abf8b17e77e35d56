//! Round trips of eight busy processes, on a server that runs one list at a time.

use rand::Rng;
use rand::seq::SliceRandom;
use slmem_objects::catalog::{Call, Spec};

use crate::simulation::Simulation;
use crate::workload::seeded;

const PROCESSES: usize = 8;

/// Each finished operation's name and round trips. `changes` is the chance that a
/// process's next operation is a change, given the process and the time.
fn run(spec: &str, changes: impl Fn(usize, usize) -> f64) -> Vec<(String, usize)> {
    let spec = spec.parse::<Spec>().unwrap();
    let rng = &mut seeded(1);
    let names: Vec<_> = spec.operations().iter().map(|operation| operation.name).collect();
    let mut simulation = Simulation::new(spec.build(PROCESSES), PROCESSES);
    let mut order = Vec::from_iter(0..PROCESSES);
    let mut costs = Vec::new();
    let mut running = vec![(String::new(), 0); PROCESSES];
    for time in 0..1500 {
        order.shuffle(rng);
        for &process in &order {
            let lists = |simulation: &Simulation<_>| simulation.world.state().lanes[process].lists;
            if !simulation.is_busy(process) {
                let call = match (rng.random_bool(changes(process, time)), names[0]) {
                    (true, "update") => Call::new("update", time),
                    (true, change) => Call::bare(change),
                    (false, _) => Call::bare(names[names.len() - 1]),
                };
                running[process] = (call.f.clone(), lists(&simulation));
                simulation.begin(process, call);
            }
            while simulation.world.state().step(process).is_some() {}
            simulation.step(process);
            if !simulation.is_busy(process) {
                costs.push((running[process].0.clone(), lists(&simulation) - running[process].1));
            }
        }
    }
    costs
}

fn scans(costs: Vec<(String, usize)>) -> Vec<usize> {
    costs.into_iter().filter(|(name, _)| name == "scan").map(|(_, cost)| cost).collect()
}

fn mean(costs: &[usize]) -> f64 {
    costs.iter().sum::<usize>() as f64 / costs.len() as f64
}

#[test]
fn a_scan_of_a_random_workload_takes_under_four() {
    let costs = scans(run("snapshot", |_, _| 0.5));
    assert!(mean(&costs) < 4.0, "{}", mean(&costs));
}

#[test]
fn a_general_operation_of_a_random_workload_takes_under_six() {
    let costs = run("counter:general", |_, _| 0.5);
    let costs: Vec<_> = costs.into_iter().map(|(_, cost)| cost).collect();
    assert!(mean(&costs) < 6.0, "{}", mean(&costs));
}

#[test]
fn a_scan_does_not_starve_among_seven_updaters() {
    let costs = scans(run("snapshot", |process, _| if process == 0 { 0.0 } else { 1.0 }));
    assert!(costs.len() > 400 && costs.iter().all(|&cost| cost <= 8), "{costs:?}");
}

#[test]
fn scans_become_quiet_once_the_updates_stop() {
    let costs = scans(run("snapshot", |_, time| if time < 1450 { 0.5 } else { 0.0 }));
    assert_eq!(costs[costs.len() - 200..], [1; 200]);
}

#[test]
fn a_general_read_does_not_starve_among_seven_writers() {
    let costs = run("counter:general", |process, _| if process == 0 { 0.0 } else { 1.0 });
    let reads: Vec<_> =
        costs.iter().filter(|(name, _)| name == "read").map(|cost| cost.1).collect();
    assert!(reads.len() > 150 && mean(&reads) < 8.0, "{reads:?}");
}
