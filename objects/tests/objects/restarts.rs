//! Stopping a process at every step of every operation.

use slmem_objects::catalog::{Promise, Spec};

use crate::simulation::{Simulation, Stop};
use crate::workload::{call_of, is_linearizable, mix, seeded, specs};

/// Stops process 0 after each number of steps of each operation, and again inside
/// its recovery. Gives the first case that is not linearizable.
fn first_failure(spec: &Spec, how: Stop, seeds: u64) -> Option<String> {
    for name in spec.operations().iter().map(|operation| operation.name) {
        for seed in 0..seeds {
            for steps in 0.. {
                let rng = &mut seeded(seed);
                let mut simulation = Simulation::new(spec.build(3), 3);
                mix(&mut simulation, spec, &[0, 1, 2], 60, rng);
                simulation.finish(0);
                simulation.begin(0, call_of(spec, name, rng));
                simulation.steps(0, steps);
                let finished = !simulation.is_busy(0);
                simulation.stop(0, how);
                mix(&mut simulation, spec, &[0, 1, 2], steps, rng);
                simulation.stop(0, how);
                mix(&mut simulation, spec, &[0, 1, 2], 150, rng);
                for process in 0..3 {
                    simulation.finish(process);
                    for operation in spec.operations().iter().filter(|one| one.observes) {
                        simulation.call(process, call_of(spec, operation.name, rng));
                    }
                }
                if !is_linearizable(&simulation, spec) {
                    return Some(format!(
                        "{spec}: {how:?} after {steps} steps of {name}, seed {seed}"
                    ));
                }
                if finished {
                    break;
                }
            }
        }
    }
    None
}

#[test]
fn every_strong_object_survives_a_kill_at_every_step() {
    for spec in specs(Promise::Strong) {
        assert_eq!(first_failure(&spec, Stop::Kill, 3), None);
    }
}

#[test]
fn every_strong_object_survives_a_dropped_future_at_every_step() {
    for spec in specs(Promise::Strong) {
        assert_eq!(first_failure(&spec, Stop::Drop, 3), None);
    }
}

#[test]
fn without_recovery_the_same_test_fails() {
    for spec in ["aba", "aba:printed", "snapshot:versioned", "counter", "max"] {
        let failure = first_failure(&spec.parse().unwrap(), Stop::KillAndSkipRecovery, 50);
        assert!(failure.is_some(), "{spec}");
    }
}
