//! The replica and pruning against the printed construction.

use std::collections::HashMap;

use futures::executor::block_on;
use rand::Rng;
use rand::seq::IndexedRandom;
use serde::{Deserialize, Serialize};
use slmem_objects::atomic::AtomicSnapshot;
use slmem_objects::general::{General, Node, lingraph};
use slmem_objects::snapshot::{self, Snapshot};
use slmem_objects::types::{Counter, CounterOperation, Set, SetOperation, SetResponse, SimpleType};
use slmem_objects::{Object, Process, Step};

use crate::laws::{clock_samples, counter_samples, map_samples, max_samples, set_samples};
use crate::simulation::{Simulation, Stop};
use crate::workload::{seeded, shuffle};
use crate::world::World;

/// An odometer: setting a wheel zeroes those below it, so dominance has a level
/// for each wheel, and one more for reads.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Wheels([u8; 3]);

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
enum Turn {
    Tick,
    Set(usize, u8),
    Read,
}

impl SimpleType for Wheels {
    const NAME: &'static str = "wheels";
    type Operation = Turn;
    type Response = Option<[u8; 3]>;

    fn apply(&mut self, turn: &Turn) -> Option<[u8; 3]> {
        match *turn {
            Turn::Tick => self.0[0] = self.0[0].wrapping_add(1),
            Turn::Set(wheel, value) => {
                self.0[..wheel].fill(0);
                self.0[wheel] = value;
            }
            Turn::Read => return Some(self.0),
        }
        None
    }

    fn overwrites(later: &Turn, earlier: &Turn) -> bool {
        match (later, earlier) {
            (_, Turn::Read) | (Turn::Set(..), Turn::Tick) => true,
            (Turn::Set(high, _), Turn::Set(low, _)) => high >= low,
            _ => false,
        }
    }
}

fn wheel_samples() -> Vec<Turn> {
    let sets = (0..3).flat_map(|wheel| [Turn::Set(wheel, 10), Turn::Set(wheel, 20)]);
    sets.chain([Turn::Tick, Turn::Tick, Turn::Read]).collect()
}

/// Every node that was ever written, whether or not it was freed since.
fn nodes<T: SimpleType>(world: &World) -> Vec<Vec<Node<T::Operation>>> {
    let state = world.state();
    let mut written = HashMap::new();
    for step in &state.log {
        if let Step::Write(key, Some(bytes)) = step {
            written.insert(key.clone(), bytes.clone());
        }
    }
    let n = state.lanes.len();
    let node = |p, i| {
        let key = format!("node/{p}/{i}").into();
        written.get(&key).map(|bytes| Node::decode(&key, bytes, n).unwrap())
    };
    (0..n).map(|p| (1..).map_while(|i| node(p, i)).collect()).collect()
}

/// What the schedules reached, so that a test can show it was not idle.
#[derive(Default)]
struct Reached {
    comparisons: usize,
    freed: usize,
    loaded: usize,
}

struct Trial<'a, T: SimpleType> {
    samples: &'a [T::Operation],
    n: usize,
    seed: u64,
    prune_every: u64,
    turns: usize,
    /// After how many turns process 0 is stopped, and how.
    stop: Option<(usize, Stop)>,
}

impl<T: SimpleType<Response: Clone> + 'static> Trial<'_, T> {
    /// Compares each operation's replica with `lingraph` at the view of its scan.
    fn run<S: Snapshot + Clone + 'static>(&self, root: S, reached: &mut Reached) {
        let object = General::<T, S>::over(root, self.n).prune_every(self.prune_every);
        let mut simulation = Simulation::new(object, self.n);
        simulation.world.state().has_latency = self.seed % 2 == 1;
        let (rng, everyone) = (&mut seeded(self.seed), Vec::from_iter(0..self.n));
        let mut next = |simulation: &mut Simulation<General<T, S>>, process, rng: &mut _| {
            let last = simulation.history.iter().rfind(|record| record.process == process);
            let state = simulation.object(process).state().clone();
            if last.is_some_and(|record| record.ended.is_some()) {
                let nodes = nodes::<T>(&simulation.world);
                let mut view = simulation.object(process).view().to_vec();
                view[process] -= u64::from(!T::is_read(&last.unwrap().operation));
                let expected = lingraph::state_at::<T>(&nodes, &view);
                assert_eq!(state, expected, "seed {}, stop {:?}", self.seed, self.stop);
                reached.comparisons += 1;
            }
            // Leaving and joining are a kill between two operations.
            if self.stop.is_some() && Rng::random_bool(rng, 0.1) {
                simulation.stop(process, Stop::Kill);
            }
            self.samples.choose(rng).cloned()
        };
        if let Some((turns, how)) = self.stop {
            shuffle(&mut simulation, &everyone, turns, rng, &mut next);
            if !simulation.is_busy(0) {
                simulation.begin(0, self.samples[0].clone());
            }
            simulation.stop(0, how);
        }
        shuffle(&mut simulation, &everyone, self.turns, rng, &mut next);
        for step in &simulation.world.state().log {
            match step {
                Step::Write(key, None) if key.as_str().starts_with("node") => reached.freed += 1,
                Step::Read(key)
                    if key.as_str().starts_with("checkpoint")
                        && key.as_str().matches('/').count() == 3 =>
                {
                    reached.loaded += 1
                }
                _ => {}
            }
        }
    }
}

fn replica_agrees<T: SimpleType<Response: Clone> + 'static>(samples: &[T::Operation], seeds: u64) {
    let mut reached = Reached::default();
    for seed in 0..seeds {
        let n = 2 + seed as usize % 4;
        let trial = Trial::<T> { samples, n, seed, prune_every: u64::MAX, turns: 200, stop: None };
        trial.run(AtomicSnapshot::new(""), &mut reached);
    }
    assert!(reached.comparisons > 10 * seeds as usize && reached.freed == 0);
}

#[test]
fn the_replica_agrees_with_lingraph_for_every_shipped_type() {
    use slmem_objects::types::{Clock, Map, Max};
    replica_agrees::<Counter>(&counter_samples(), 40);
    replica_agrees::<Max>(&max_samples(), 40);
    replica_agrees::<Set<u8>>(&set_samples(), 40);
    replica_agrees::<Map<u8, u8>>(&map_samples(), 40);
    replica_agrees::<Clock>(&clock_samples(), 40);
}

#[test]
fn the_replica_agrees_with_lingraph_under_many_levels_of_dominance() {
    slmem_objects::laws::check::<Wheels>(&wheel_samples()).unwrap();
    replica_agrees::<Wheels>(&wheel_samples(), 400);
}

#[test]
fn pruning_changes_nothing_whenever_a_process_stops() {
    let (samples, mut reached) = (&wheel_samples(), Reached::default());
    for seed in 0..3 {
        for turns in 100..250 {
            let stop = Some((turns, [Stop::Kill, Stop::Drop][turns % 2]));
            let (n, prune_every) = (2 + seed as usize, 1 + seed % 2);
            let trial = Trial::<Wheels> { samples, n, seed, prune_every, turns: 250, stop };
            trial.run(AtomicSnapshot::new(""), &mut reached);
        }
    }
    assert!(reached.comparisons > 1000 && reached.freed > 1000 && reached.loaded > 100);
}

#[test]
fn pruning_changes_nothing_over_the_strong_snapshot() {
    let (samples, mut reached) = (&wheel_samples(), Reached::default());
    for seed in 0..60 {
        let stop = Some((600 + seed as usize, Stop::Kill));
        let trial = Trial::<Wheels> { samples, n: 3, seed, prune_every: 1, turns: 2000, stop };
        trial.run(snapshot::Strong::new(3), &mut reached);
    }
    assert!(reached.comparisons > 500 && reached.freed > 500 && reached.loaded > 10);
}

#[test]
fn only_an_unfinished_operation_holds_pruning_back() {
    let mut simulation = Simulation::new(General::<Counter>::new(4).prune_every(8), 4);
    let work = |simulation: &mut Simulation<General<Counter>>| {
        (0..300).for_each(|turn| _ = simulation.call(turn % 2, CounterOperation::Inc));
        (simulation.world.size().0, simulation.object(0).nodes_kept())
    };
    let pins_a_change = |step: &Step| match step {
        Step::Write(key, Some(pin)) => key.as_str() == "pin/2" && pin[1] == 5,
        _ => false,
    };
    // Process 2 is idle, and seat 3 was never taken.
    simulation.call(2, CounterOperation::Inc);
    assert!(matches!(work(&mut simulation), (..60, ..20)));

    simulation.call(2, CounterOperation::Inc);
    simulation.begin(2, CounterOperation::Inc);
    while !simulation.world.state().log.last().is_some_and(pins_a_change) {
        simulation.step(2);
    }
    assert!(matches!(work(&mut simulation), (290..360, 290..320)));
    assert_eq!(simulation.object(0).take_laggard(), Some(2));

    simulation.stop(2, Stop::Kill);
    assert_eq!(simulation.call(2, CounterOperation::Read), Some(602));
    assert!(matches!(work(&mut simulation), (..60, ..20)));
    assert_eq!(simulation.call(3, CounterOperation::Read), Some(902));
}

#[test]
fn processes_that_each_run_one_operation_still_prune() {
    let world = World::new(2, true);
    for count in 0..2000 {
        let mut process = Process::rejoin(General::<Counter>::new(2), world.link(count % 2));
        block_on(process.call(&CounterOperation::Inc)).unwrap();
    }
    assert!(world.size().0 < 600, "{:?}", world.size());
}

#[test]
fn a_state_larger_than_a_register_is_checkpointed_in_chunks() {
    let world = World::new(2, true);
    let join = |p| Process::new(General::<Set<String>>::new(2).prune_every(40), world.link(p));
    let mut writer = join(0);
    let element = |index: usize| format!("{index}{}", " ".repeat(60_000));
    for index in 0..40 {
        block_on(writer.call(&SetOperation::Insert(element(index)))).unwrap();
    }
    let is_second_chunk = |key: &str| key.starts_with("checkpoint/0/") && key.ends_with("/1");
    assert!(world.state().registers.keys().any(|key| is_second_chunk(key.as_str())));
    assert!(!world.state().registers.contains_key(&"node/0/1".into()));
    let found = block_on(join(1).call(&SetOperation::Read)).unwrap();
    assert!(matches!(found, SetResponse::Elements(elements) if elements.len() == 40));
}
