//! The paper's bounds on steps, space and progress, counted.

use futures::executor::block_on;
use slmem_objects::catalog::{AnyObject, Call, Promise, Spec};
use slmem_objects::{Process, Step};

use crate::simulation::Simulation;
use crate::workload::{call_of, is_linearizable, mix, seeded, specs};
use crate::world::World;

fn simulation(spec: &str, n: usize) -> Simulation<AnyObject> {
    Simulation::new(spec.parse::<Spec>().unwrap().build(n), n)
}

/// The steps of one operation run alone, as `read X`.
fn steps(simulation: &mut Simulation<AnyObject>, process: usize, call: Call) -> Vec<String> {
    simulation.world.state().log.clear();
    simulation.call(process, call);
    let describe = |step: &Step| match step {
        Step::Read(key) => format!("read {key}"),
        Step::ReadExclusive(key) => format!("lock {key}"),
        Step::Write(key, _) => format!("write {key}"),
    };
    simulation.world.state().log.iter().map(describe).collect()
}

#[test]
fn a_printed_write_takes_two_steps() {
    let simulation = &mut simulation("aba:printed", 8);
    for turn in 0..20 {
        let expected = [format!("read A/{}", turn % 8), "write X".into()];
        assert_eq!(steps(simulation, 0, Call::new("write", 1)), expected);
    }
}

#[test]
fn an_uncontended_read_takes_a_constant_number_of_steps() {
    for n in [2, 8, 128] {
        for (spec, after_a_write, quiet) in [("aba:printed", 8, 4), ("aba:strong", 3, 1)] {
            let simulation = &mut simulation(spec, n);
            simulation.call(0, Call::new("write", 1));
            assert_eq!(steps(simulation, 1, Call::bare("read")).len(), after_a_write);
            assert_eq!(steps(simulation, 1, Call::bare("read")).len(), quiet);
        }
    }
}

#[test]
fn an_update_is_one_update_one_scan_and_one_write() {
    let update = ["lock S/V", "write S/V"];
    let scan = ["read S/V"];
    let write = ["write R/X", "write R/A/1", "read R/A/0"];
    let simulation = &mut simulation("snapshot:strong/atomic", 3);
    let mut taken = steps(simulation, 1, Call::new("update", 1));
    taken.dedup();
    assert_eq!(taken, [&update[..], &scan, &write].concat());
}

#[test]
fn an_uncontended_scan_is_linear_in_n() {
    for n in [2, 8, 128] {
        let simulation = &mut simulation("snapshot:strong", n);
        assert_eq!(steps(simulation, 0, Call::bare("scan")).len(), 2 * n + 4);
    }
}

#[test]
fn the_others_finish_while_one_process_is_frozen_at_any_step() {
    for spec in specs(Promise::Linearizable) {
        for frozen in spec.operations() {
            for taken in 0.. {
                let rng = &mut seeded(taken);
                let mut simulation = Simulation::new(spec.build(3), 3);
                simulation.call(1, call_of(&spec, spec.operations()[0].name, rng));
                simulation.begin(0, call_of(&spec, frozen.name, rng));
                simulation.steps(0, taken as usize);
                mix(&mut simulation, &spec, &[1, 2], 60, rng);
                // With no new operations, two that take turns must both end.
                for turn in 0..2000 {
                    simulation.step(1 + turn % 2);
                }
                assert!(!simulation.is_busy(1) && !simulation.is_busy(2), "{spec}, step {taken}");
                assert!(is_linearizable(&simulation, &spec), "{spec}, step {taken}");
                if !simulation.is_busy(0) {
                    break;
                }
            }
        }
    }
}

/// Each register's name and size after so many operations, taken in turn.
fn registers_after(spec: &str, n: usize, operations: usize) -> Vec<(String, usize)> {
    let spec = spec.parse::<Spec>().unwrap();
    let world = World::new(n, true);
    let mut processes: Vec<_> =
        (0..n).map(|p| Process::new(spec.build(n), world.link(p))).collect();
    for turn in 0..operations {
        let call = match turn / n % 2 {
            0 => Call::new("update", 1_000_000 + turn),
            _ => Call::bare("scan"),
        };
        block_on(processes[turn % n].call(&call)).unwrap();
    }
    let registers = &world.state().registers;
    registers.iter().map(|(key, value)| (key.to_string(), value.len())).collect()
}

#[test]
fn the_bounded_snapshots_never_grow() {
    for spec in ["snapshot:direct", "snapshot:strong"] {
        assert_eq!(registers_after(spec, 4, 100), registers_after(spec, 4, 100_000));
    }
}

#[test]
fn the_versioned_snapshot_does() {
    let count = |operations| registers_after("snapshot:versioned", 4, operations).len();
    assert!(count(1000) > 5 * count(100));
}

#[test]
fn the_bounded_snapshots_have_a_linear_number_of_registers() {
    for n in [1, 2, 8, 32] {
        assert_eq!(registers_after("snapshot:direct", n, 4 * n).len(), 2 * n + 1);
        assert_eq!(registers_after("snapshot:strong", n, 4 * n).len(), 3 * n + 2);
    }
}
