//! The general construction as it is deployed, under seeded faults.
//!
//! `SLMEM_SEEDS=FROM..TO` chooses other seeds, and `SLMEM_SECONDS=N` ends the search after
//! that long. `SLMEM_SEEDS=FROM..` leaves the end to the time alone.

use std::env;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use slmem_objects::Step;

use super::branches::Tally;
use super::calm::Calm;
use super::cluster::{Cluster, Sabotage};
use super::faults::Faults;
use super::layout::Register::{Chunk, Node, Pin};
use super::layout::Verb::{Free, Write};
use super::layout::parse;
use super::maps::Pages;
use super::scenario::{Scenario, Workload};
use super::wheels::Wheels;

/// How many seeds are run by default. More follow while a rare branch has not run.
const SEEDS: u64 = 900;
const MOST_SEEDS: u64 = 5 * SEEDS;

fn run<T: Workload>(
    scenario: &Scenario,
    rng: &mut SmallRng,
    sabotage: Sabotage,
    tally: &mut Tally,
) -> u64 {
    let mut cluster = Cluster::<T>::new(scenario, sabotage, tally);
    Faults::new(&mut cluster, scenario, rng).run();
    if scenario.calms_down {
        Calm::new(&mut cluster, scenario, rng).run();
    }
    cluster.oracle.check_floors();
    cluster.steps
}

/// Gives the number of steps that the run took, or the message of the check that failed.
fn simulate(seed: u64, sabotage: Sabotage, tally: &mut Tally) -> Result<u64, String> {
    let mut rng = SmallRng::seed_from_u64(seed);
    let scenario = Scenario::new(&mut rng);
    let run = if rng.random_bool(0.8) { run::<Pages> } else { run::<Wheels> };
    catch_unwind(AssertUnwindSafe(|| run(&scenario, &mut rng, sabotage, tally))).map_err(|panic| {
        let message = panic.downcast_ref::<String>().map_or("a run panicked", String::as_str);
        format!("{message}\nSLMEM_SEEDS={seed}..{} repeats it, in {scenario:?}", seed + 1)
    })
}

fn chosen_seeds() -> Option<Range<u64>> {
    let text = env::var("SLMEM_SEEDS").ok()?;
    let number = |text: &str| text.parse().expect("SLMEM_SEEDS is FROM..TO or FROM..");
    let (from, to) = text.split_once("..").unwrap_or_default();
    Some(number(from)..if to.is_empty() { u64::MAX } else { number(to) })
}

fn time_limit() -> Duration {
    let Ok(text) = env::var("SLMEM_SECONDS") else { return Duration::MAX };
    Duration::from_secs(text.parse().expect("SLMEM_SECONDS is a whole number"))
}

#[test]
fn replicas_checkpoints_and_responses_agree_with_lingraph_under_faults() {
    let start = Instant::now();
    let time_limit = time_limit();
    let chosen = chosen_seeds();
    let mut tally = Tally::new();
    let mut runs = 0;
    let mut steps = 0;
    for seed in chosen.clone().unwrap_or(0..u64::MAX) {
        if start.elapsed() >= time_limit {
            break;
        }
        if chosen.is_none() && runs >= SEEDS {
            let Some(branch) = tally.missing() else { break };
            assert!(runs < MOST_SEEDS, "it never happens that {branch}");
        }
        steps += simulate(seed, |_| {}, &mut tally).unwrap_or_else(|failure| panic!("{failure}"));
        runs += 1;
    }
    println!("{runs} seeds took {steps} steps, in which:\n{tally}");
}

/// Asserts that the check of this name fails soon when steps are sabotaged.
fn assert_caught(check: &str, sabotage: Sabotage) {
    let tally = &mut Tally::new();
    let mut failures = (0..SEEDS).filter_map(|seed| simulate(seed, sabotage, tally).err());
    assert!(failures.any(|failure| failure.contains(check)), "no run failed with {check:?}");
}

/// Turns a write into a step that does nothing.
fn lose(step: &mut Step) {
    if let Step::Write(key, _) = step {
        *step = Step::Read(key.clone());
    }
}

#[test]
fn the_simulation_catches_lost_pins() {
    for check in ["replica:", "floor:"] {
        assert_caught(check, |step| {
            if let (Write, Pin { process: 1 }) = parse(step) {
                lose(step);
            }
        });
    }
}

#[test]
fn the_simulation_catches_pins_that_are_never_withdrawn() {
    assert_caught("progress:", |step| {
        if let (Free, Pin { .. }) = parse(step) {
            lose(step);
        }
    });
}

#[test]
fn the_simulation_catches_nodes_that_are_never_freed() {
    assert_caught("over the bound", |step| {
        if let (Free, Node { .. }) = parse(step) {
            lose(step);
        }
    });
}

#[test]
fn the_simulation_catches_one_node_that_leaks() {
    assert_caught("has leaked", |step| {
        if let (Free, Node { process: 0, number: 1 }) = parse(step) {
            lose(step);
        }
    });
}

/// Changes the digits of the map's values in a write.
fn garble(step: &mut Step) {
    if let Step::Write(_, Some(bytes)) = step {
        *bytes = bytes.iter().map(|&byte| if byte == b'7' { b'8' } else { byte }).collect();
    }
}

#[test]
fn the_simulation_catches_a_wrong_checkpoint() {
    assert_caught("checkpoint: Head", |step| {
        if let (Write, Chunk { .. }) = parse(step) {
            garble(step);
        }
    });
}

#[test]
fn the_simulation_catches_a_change_that_publishes_another() {
    assert_caught("response:", |step| {
        if let (Write, Node { .. }) = parse(step) {
            garble(step);
        }
    });
}
