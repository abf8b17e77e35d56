//! Whether the general counter slows down or grows as it ages.
//!
//! The registers are in memory, so that no network time hides the object's own.
//! A young and an old object take turns, so that both meet the same machine.

#[allow(dead_code)]
#[path = "../tests/objects/world.rs"]
mod world;

use std::time::Instant;

use futures::executor::block_on;
use slmem_objects::Process;
use slmem_objects::general::General;
use slmem_objects::types::{Counter, CounterOperation};
use world::{Seat, World};

const ACTIVE: usize = 4;
/// Several prunings long, so that it includes their cost.
const SAMPLE: usize = 1024;
const REPEATS: usize = 15;

struct Group {
    world: World,
    processes: Vec<Process<General<Counter>, Seat>>,
    most_bytes: usize,
    most_nodes: usize,
}

impl Group {
    fn aged(seats: usize, operations: usize) -> Self {
        let world = World::new(seats, true);
        let join = |process| Process::new(General::new(seats), world.link(process));
        let processes = (0..ACTIVE).map(join).collect();
        let mut group = Self { world, processes, most_bytes: 0, most_nodes: 0 };
        for turn in 0..operations {
            group.operate(turn);
        }
        group
    }

    fn operate(&mut self, turn: usize) {
        block_on(self.processes[turn % ACTIVE].call(&CounterOperation::Inc)).expect("inc");
    }

    /// Runs one sample, and gives the microseconds for an operation.
    fn sample(&mut self) -> f64 {
        let mut seconds = 0.0;
        for turn in 0..SAMPLE {
            let start = Instant::now();
            self.operate(turn);
            seconds += start.elapsed().as_secs_f64();
            self.most_bytes = self.most_bytes.max(self.world.bytes());
            self.most_nodes = self.most_nodes.max(self.processes[0].object().nodes_kept());
        }
        seconds * 1e6 / SAMPLE as f64
    }
}

fn median(mut times: Vec<f64>) -> f64 {
    times.sort_by(f64::total_cmp);
    times[times.len() / 2]
}

fn main() {
    println!(
        "| Seats taken | After | Time for `inc` | Most server bytes | Most nodes in a client |"
    );
    println!("|---|---|---|---|---|");
    for seats in [ACTIVE, 2 * ACTIVE] {
        let mut young = Group::aged(seats, 0);
        let mut old = Group::aged(seats, 100_000);
        let mut young_times = Vec::new();
        let mut old_times = Vec::new();
        for _ in 0..REPEATS {
            young = Group::aged(seats, 1000);
            young_times.push(young.sample());
            old_times.push(old.sample());
        }
        let base = median(young_times);
        let aged = median(old_times);
        for (age, time, group) in [("1,000", base, young), ("100,000", aged, old)] {
            let Group { most_bytes, most_nodes, .. } = group;
            let ratio = time / base;
            println!(
                "| {ACTIVE} of {seats} | {age} | {time:.1} µs ({ratio:.2} ×) | {most_bytes} | {most_nodes} |"
            );
        }
    }
}
