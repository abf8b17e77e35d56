//! What a general object stores, and what a slow joiner fetches.

use futures::executor::block_on;
use slmem_objects::general::General;
use slmem_objects::types::{Map, MapOperation};
use slmem_objects::{Process, Step};

use crate::simulation::{Simulation, Stop};
use crate::world::{Seat, World};

type Pages = General<Map<usize, String>>;
const PAGE: usize = 60_000;

fn put(key: usize) -> MapOperation<usize, String> {
    MapOperation::Put(key, "x".repeat(PAGE))
}

fn join(world: &World, process: usize) -> Process<Pages, Seat> {
    let processes = world.state().lanes.len();
    Process::rejoin(Pages::new(processes), world.link(process))
}

#[test]
fn a_map_that_is_overwritten_stays_within_four_times_its_state() {
    const KEYS: usize = 10;
    // Writers take turns after every put, or each makes many and then sits idle.
    for (turn, rejoins) in [(1, false), (25, false), (3, true)] {
        let world = World::new(8, true);
        let mut writers: Vec<_> = (0..8).map(|process| join(&world, process)).collect();
        for index in 0..200 {
            let process = index / turn % 8;
            if rejoins {
                writers[process] = join(&world, process);
            }
            block_on(writers[process].call(&put(index % KEYS))).unwrap();
            for _ in 0..2 {
                block_on(writers[process].call(&MapOperation::Get(KEYS))).unwrap();
            }
            assert!(world.size().1 < 4 * KEYS * PAGE, "put {index}: {:?}", world.size());
        }
        block_on(writers[3].call(&MapOperation::Clear)).unwrap();
        assert!(world.size().1 < 2000, "{:?}", world.size());
        assert_eq!(block_on(writers[0].call(&MapOperation::Get(0))).unwrap(), None);
    }
}

#[test]
fn reads_store_nothing_even_behind_a_stalled_change() {
    let mut simulation = Simulation::new(Pages::new(2), 2);
    simulation.begin(0, put(0));
    simulation.step(0);
    let before = simulation.world.size();
    (0..1000).for_each(|_| _ = simulation.call(1, MapOperation::Get(0)));
    assert_eq!((simulation.world.size(), simulation.object(1).nodes_kept()), (before, 0));
}

#[test]
fn a_crash_at_any_step_of_pruning_leaks_nothing() {
    let mut pruned = false;
    for (before, steps) in (6..9).flat_map(|before| (0..90).map(move |steps| (before, steps))) {
        let mut simulation = Simulation::new(General::<Map<u8, u8>>::new(2).prune_every(2), 2);
        (0..before).for_each(|key| _ = simulation.call(0, MapOperation::Put(key, key)));
        simulation.world.state().log.clear();
        simulation.begin(0, MapOperation::Put(7, 7));
        (0..steps).for_each(|_| simulation.step(0));
        let saves =
            |step: &Step| matches!(step, Step::Write(key, _) if key.as_str() == "checkpoint/0");
        pruned |= simulation.world.state().log.iter().any(saves);
        simulation.stop(0, Stop::Kill);
        assert_eq!(simulation.call(0, MapOperation::Get(5)), Some(5));
        (0..20).for_each(|_| _ = simulation.call(1, MapOperation::Remove(9)));
        let left = simulation.world.state().registers.clone().into_keys();
        let own = |key: &str| key.starts_with("node/0/") || key.starts_with("checkpoint/0/");
        assert_eq!(left.filter(|key| own(key.as_str())).collect::<Vec<_>>(), [], "step {steps}");
    }
    assert!(pruned);
}

#[test]
fn a_checkpoint_is_left_alone_while_a_client_of_the_first_version_may_be_saving() {
    for old_client_is_busy in [false, true] {
        let world = World::new(3, true);
        for process in 0..2 {
            let mut writer = join(&world, process);
            (0..12).for_each(|_| _ = block_on(writer.call(&put(0))).unwrap());
            if old_client_is_busy {
                // Its pin is for its node 1, at a view that holds nobody back.
                world.state().registers.insert("pin/2".into(), vec![1, 3, 99, 99, 0].into());
            }
        }
        let registers = &world.state().registers;
        let kept = registers.keys().any(|key| key.as_str().starts_with("checkpoint/0/"));
        assert_eq!(kept, old_client_is_busy);
    }
}

#[test]
fn a_joiner_that_keeps_being_cut_short_still_gets_in() {
    let mut simulation = Simulation::new(Pages::new(2), 2);
    (0..64).for_each(|key| _ = simulation.call(0, put(key)));
    simulation.world.state().log.clear();
    let attempts = (1..100).find(|_| {
        // Each attempt has time for one checkpoint chunk, or a few nodes.
        simulation.begin(1, MapOperation::Get(63));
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
        simulation.world.state().cut(1);
        done
    });
    assert!(matches!(attempts, Some(3..=12)), "{attempts:?}");
}

#[test]
fn a_joiner_fetches_thousands_of_small_nodes_in_a_few_round_trips() {
    let world = World::new(2, true);
    // A map of a few megabytes goes as long as this between checkpoints.
    let map = General::<Map<u8, u16>>::new(2).prune_every(10_000);
    let mut writer = Process::new(map.clone(), world.link(0));
    (0..4000).for_each(|value| _ = block_on(writer.call(&MapOperation::Put(0, value))).unwrap());
    let mut joiner = Process::new(map, world.link(1));
    assert_eq!(block_on(joiner.call(&MapOperation::Get(0))).unwrap(), Some(3999));
    let lists = world.state().lanes[1].lists;
    assert!(lists <= 12, "{lists} lists");
}
