//! What a general object stores, and what a slow joiner fetches.

use futures::executor::block_on;
use slmem_objects::catalog::AnySnapshot;
use slmem_objects::general::General;
use slmem_objects::types::MapOperation::{self, Clear, Get, Put, Remove};
use slmem_objects::{Object, Process, Step};

use super::layout::Register::{self, Chunk, Head, Node, Pin};
use super::layout::Verb::Write;
use super::layout::parse;
use super::maps::{Pages, map};
use crate::simulation::{Simulation, Stop};
use crate::world::{Seat, World};

type Map = General<Pages, AnySnapshot>;
const PAGE: usize = 60_000;

fn put_page(key: u8) -> MapOperation<u8, String> {
    Put(key, "x".repeat(PAGE))
}

fn put_word(key: u8) -> MapOperation<u8, String> {
    Put(key, "word".into())
}

fn join(world: &World, process: usize) -> Process<Map, Seat> {
    let processes = world.state().lanes.len();
    Process::rejoin(map(processes), world.link(process))
}

fn stored(world: &World) -> Vec<Register> {
    world.state().registers.keys().map(Register::of).collect()
}

fn count_nodes(world: &World) -> usize {
    stored(world).iter().filter(|register| matches!(register, Node { .. })).count()
}

fn has_checkpoint(world: &World, owner: usize) -> bool {
    stored(world).iter().any(|&one| matches!(one, Chunk { process, .. } if process == owner))
}

/// Begins a change, and stalls it between its pin and its node.
fn stall(simulation: &mut Simulation<Map>, process: usize) {
    simulation.begin(process, put_word(0));
    simulation.run_until(process, |step| matches!(parse(step), (Write, Node { .. })));
}

#[test]
fn a_map_that_is_overwritten_stays_within_four_times_its_state() {
    const KEYS: u8 = 10;
    // Writers take turns after every put, or each makes many and then sits idle.
    for (turn, rejoins) in [(1, false), (25, false), (3, true)] {
        let world = World::new(8, true);
        let mut writers: Vec<_> = (0..8).map(|process| join(&world, process)).collect();
        for index in 0..200 {
            let process = usize::from(index / turn % 8);
            if rejoins {
                writers[process] = join(&world, process);
            }
            block_on(writers[process].call(&put_page(index % KEYS))).unwrap();
            for _ in 0..2 {
                block_on(writers[process].call(&Get(KEYS))).unwrap();
            }
            let bytes = world.bytes();
            assert!(bytes < 4 * usize::from(KEYS) * PAGE, "{bytes} bytes after put {index}");
        }
        block_on(writers[3].call(&Clear)).unwrap();
        assert!(world.bytes() < 2000, "{} bytes", world.bytes());
        assert_eq!(block_on(writers[0].call(&Get(0))).unwrap(), None);
    }
}

#[test]
fn only_an_unfinished_change_holds_pruning_back() {
    let mut simulation = Simulation::new(map(4).prune_every(8), 4);
    // Gives how many nodes are then on the server, and in a replica.
    let work = |simulation: &mut Simulation<Map>| {
        for turn in 0..300 {
            simulation.call(turn % 2, put_word(1));
        }
        (count_nodes(&simulation.world), simulation.process(0).object().nodes_kept())
    };
    // Process 2 is idle, and seat 3 was never taken.
    simulation.call(2, put_word(2));
    assert!(matches!(work(&mut simulation), (..30, ..20)));

    simulation.call(2, put_word(3));
    stall(&mut simulation, 2);
    assert!(matches!(work(&mut simulation), (290..330, 290..320)));
    assert_eq!(simulation.process(0).take_laggard(), Some(2));

    simulation.stop(2, Stop::Kill);
    assert_eq!(simulation.call(2, Get(0)), None);
    assert!(matches!(work(&mut simulation), (..30, ..20)));
    assert_eq!(simulation.call(3, Get(3)).unwrap(), "word");
}

#[test]
fn a_new_holder_whose_recovery_is_cancelled_knows_that_it_may_hold_others_back() {
    let mut simulation = Simulation::new(map(2), 2);
    stall(&mut simulation, 0);
    simulation.stop(0, Stop::Kill);
    simulation.begin(0, Get(0));
    simulation.stop(0, Stop::Drop);
    assert!(simulation.process(0).object().holds_others_back());

    simulation.begin_recovery(0);
    simulation.finish(0);
    assert!(!simulation.process(0).object().holds_others_back());
    assert!(!stored(&simulation.world).contains(&Pin { process: 0 }));
}

#[test]
fn older_checkpoints_stay_until_a_pruner_is_within_an_interval_of_its_floor() {
    let mut simulation = Simulation::new(map(5).prune_every(4), 5);
    // Processes 3 and 4 are so slow that one of them is always many changes behind.
    for turn in 0..6 {
        simulation.call(3 + turn % 2, Get(0));
        stall(&mut simulation, 3 + turn % 2);
        for change in 0..20 {
            if change == 10 {
                simulation.finish(4 - turn % 2);
            }
            simulation.call(turn % 3, put_word(1));
        }
    }
    let owners = |world| (0..5).filter(|&process| has_checkpoint(world, process)).count();
    let world = simulation.world.clone();
    assert_eq!(owners(&world), 3);
    simulation.finish(4);
    for _ in 0..10 {
        simulation.call(0, put_word(1));
    }
    assert_eq!(owners(&world), 1);
}

#[test]
fn processes_that_each_run_one_operation_still_prune() {
    let world = World::new(2, true);
    for count in 0..2000 {
        block_on(join(&world, count % 2).call(&put_word(0))).unwrap();
    }
    assert!(count_nodes(&world) < 600, "{} nodes", count_nodes(&world));
}

#[test]
fn a_state_larger_than_a_register_is_checkpointed_in_chunks() {
    let world = World::new(2, true);
    let mut writer = join(&world, 0);
    for key in 0..40 {
        block_on(writer.call(&put_page(key))).unwrap();
    }
    assert!(stored(&world).iter().any(|register| matches!(register, Chunk { index: 1, .. })));
    assert!(!stored(&world).contains(&Node { process: 0, number: 1 }));
    let mut joiner = join(&world, 1);
    block_on(joiner.call(&Get(0))).unwrap();
    assert_eq!(joiner.object().state().0.len(), 40);
}

#[test]
fn reads_store_nothing_even_behind_a_stalled_change() {
    let mut simulation = Simulation::new(map(2), 2);
    stall(&mut simulation, 0);
    // The first scan may write to the snapshot.
    simulation.call(1, Get(0));
    let before = stored(&simulation.world);
    for _ in 0..1000 {
        simulation.call(1, Get(0));
    }
    assert_eq!(stored(&simulation.world), before);
    assert_eq!(count_nodes(&simulation.world), 0);
    assert_eq!(simulation.process(1).object().nodes_kept(), 0);
}

#[test]
fn a_crash_at_any_step_of_pruning_leaks_nothing() {
    let mut pruned = false;
    for (before, steps) in (6..9).flat_map(|before| (0..90).map(move |steps| (before, steps))) {
        let mut simulation = Simulation::new(map(2).prune_every(2), 2);
        for key in 0..before {
            simulation.call(0, put_word(key));
        }
        simulation.world.state().log.clear();
        simulation.begin(0, put_word(7));
        simulation.steps(0, steps);
        let saves = |step: &Step| parse(step) == (Write, Head { process: 0 });
        pruned |= simulation.world.state().log.iter().any(saves);
        simulation.stop(0, Stop::Kill);
        assert_eq!(simulation.call(0, Get(5)).unwrap(), "word");
        for _ in 0..20 {
            simulation.call(1, Remove(9));
        }
        let mut left = stored(&simulation.world);
        left.retain(|register| {
            matches!(register, Node { process: 0, .. } | Chunk { process: 0, .. })
        });
        assert_eq!(left, [], "step {steps}");
    }
    assert!(pruned);
}

#[test]
fn a_checkpoint_is_left_alone_while_a_client_of_the_first_version_may_be_saving() {
    for old_client_is_busy in [false, true] {
        let world = World::new(3, true);
        for process in 0..2 {
            let mut writer = join(&world, process);
            for _ in 0..12 {
                block_on(writer.call(&put_page(0))).unwrap();
            }
            if old_client_is_busy {
                // Its pin is for its node 1, at a view that holds nobody back.
                world.state().registers.insert("pin/2".into(), vec![1, 3, 99, 99, 0].into());
            }
        }
        assert_eq!(has_checkpoint(&world, 0), old_client_is_busy);
    }
}

#[test]
fn a_joiner_that_keeps_being_cut_short_still_gets_in() {
    let mut simulation = Simulation::new(map(2), 2);
    for key in 0..64 {
        simulation.call(0, put_page(key));
    }
    let attempts = (1..100).find(|_| {
        // Each attempt has time for one checkpoint chunk, or a few nodes.
        simulation.begin(1, Get(63));
        let mut time = 1_200_000;
        while time > 0 && simulation.is_busy(1) {
            let state = simulation.world.state();
            if let Some(Step::Read(key)) = state.lanes[1].waiting.front() {
                time -= state.registers.get(key).map_or(0, |value| value.len() as i64);
            }
            drop(state);
            if time > 0 {
                simulation.step(1);
            }
        }
        let done = !simulation.is_busy(1);
        simulation.stop(1, Stop::Drop);
        simulation.world.state().cut(1, 0);
        done
    });
    assert!(matches!(attempts, Some(3..=12)), "{attempts:?}");
}

#[test]
fn a_joiner_fetches_thousands_of_small_nodes_in_a_few_round_trips() {
    let world = World::new(2, true);
    // A map of a few megabytes goes as long as this between checkpoints.
    let fresh = map(2).prune_every(10_000);
    let mut writer = Process::new(fresh.clone(), world.link(0));
    for value in 0..4000 {
        block_on(writer.call(&Put(0, value.to_string()))).unwrap();
    }
    let mut joiner = Process::new(fresh, world.link(1));
    assert_eq!(block_on(joiner.call(&Get(0))).unwrap().unwrap(), "3999");
    let lists = world.state().lanes[1].lists;
    assert!(lists <= 12, "{lists} lists");
}
