//! What one seed decides before its run starts.
//!
//! Each seed has its own limits, its own mix of operations, and its own few kinds of step
//! at which things go wrong. Runs that differ so widely reach more than runs that all take
//! a little of everything: see Groce and others, *Swarm Testing*.

use rand::Rng;
use rand::rngs::SmallRng;
use rand::seq::{IndexedRandom, IteratorRandom};
use slmem_objects::catalog::{Kind, Spec};
use slmem_objects::general::Limits;
use slmem_objects::types::{MapOperation, SimpleType};

use super::layout::{Register, Verb};
use super::maps::Pages;
use super::wheels::{self, Turn, Wheels};

/// The catalog's default, in half of the runs, and those of version 0.1.1.
const IMPLEMENTATIONS: &[Option<&str>] =
    &[None, None, Some("general/strong"), Some("general/shortcut")];

/// How many kinds of step there are: three verbs on five families of registers.
pub(super) const KINDS: usize = 15;

pub(super) fn kind_of(verb: Verb, register: Register) -> usize {
    let family = match register {
        Register::Root => 0,
        Register::Node { .. } => 1,
        Register::Pin { .. } => 2,
        Register::Head { .. } => 3,
        Register::Chunk { .. } => 4,
    };
    3 * family + verb as usize
}

/// For each kind of step, about how often in each call a fault comes just before one.
pub(super) type Rates = [f64; KINDS];

#[derive(Clone, Debug)]
pub(super) struct Scenario {
    pub processes: usize,
    /// An object of the catalog, which names the snapshot.
    pub spec: Spec,
    pub limits: Limits,
    /// After how many changes the faults stop. Many short runs find more than a few long ones.
    pub changes: usize,
    /// Whether the run then goes on in calm, which takes longer than most runs' faults.
    pub calms_down: bool,
    /// The processes that only read while the faults last. At least two others write.
    pub readers: Vec<usize>,
    /// Whether stalls and stops spare those writers, which then prune all the while.
    pub spares_writers: bool,
    /// A list takes up to 2 to this power ticks to arrive. A step takes one tick.
    pub jitter: u32,
    /// The chance that another process gets in between two steps of a list.
    pub splits: f64,
    pub stalls: Rates,
    /// Whether a stall hides a value from a process that has not read it yet, by lasting
    /// until that value is overwritten. Otherwise it lasts for a random time.
    pub hides: bool,
    /// The chance that a stall outlasts its call's deadline, so that the call is cancelled.
    pub timeouts: f64,
    /// Other cancellations, and crashes.
    pub stops: Rates,
    /// The share of stops that are crashes.
    pub crashes: f64,
    /// How many keys of a map are in use at a time.
    pub keys: u8,
    /// Whether a key is left alone once a change to it has finished. The outcome of every
    /// race then stays in sight, where a later change would cover a wrong one.
    pub retires_keys: bool,
    pub longest_value: usize,
    pub reads: f64,
    pub clears: f64,
}

fn one_of<T: Copy>(rng: &mut SmallRng, choices: &[T]) -> T {
    *choices.choose(rng).unwrap()
}

/// One of `rates` for the steps on one family of registers, or now and then for all steps.
fn focused(rng: &mut SmallRng, rates: &[f64]) -> Rates {
    let rate = one_of(rng, rates);
    if rng.random_bool(0.1) {
        return [rate / 5.0; KINDS];
    }
    let family = rng.random_range(0..KINDS / 3);
    std::array::from_fn(|kind| if kind / 3 == family { rate } else { 0.0 })
}

impl Scenario {
    pub(super) fn new(rng: &mut SmallRng) -> Self {
        let implementation = one_of(rng, IMPLEMENTATIONS);
        let longest_value = one_of(rng, &[0, 0, 10, 100]);
        let prunes_by_count = rng.random_bool(0.3);
        let processes = rng.random_range(3..=5);
        let spares_writers = rng.random_bool(0.5);
        let readers = if spares_writers {
            rng.random_range(1..=processes - 2)
        } else {
            rng.random_range(0..=1)
        };
        Self {
            processes,
            readers: (0..processes).choose_multiple(rng, readers),
            spares_writers,
            spec: Spec::new(Kind::Map, implementation).unwrap(),
            limits: Limits {
                interval_nodes: if prunes_by_count { rng.random_range(1..=6) } else { 256 },
                interval_bytes: if prunes_by_count { 1500 } else { rng.random_range(100..500) },
                checkpoint_bytes_per_node: one_of(rng, &[64, 256]),
                worth_clearing_bytes: one_of(rng, &[1, 400, 64 << 10]),
                chunk_bytes: one_of(rng, &[7, 50, 200, 1 << 19]) + 2 * longest_value,
                fetch_nodes: one_of(rng, &[1, 2, 4, 128]),
                small_fetch_nodes: rng.random_range(4..16),
                small_fetch_bytes: rng.random_range(20..400),
                guess_nodes: one_of(rng, &[1, 8, 32]),
            },
            changes: if rng.random_bool(0.05) { 100 } else { 24 },
            calms_down: rng.random_bool(0.15),
            jitter: one_of(rng, &[0, 7, 8]),
            splits: one_of(rng, &[0.0, 0.05, 0.5]),
            stalls: focused(rng, &[0.3, 0.7]),
            hides: rng.random_bool(0.5),
            timeouts: one_of(rng, &[0.0, 0.5, 1.0, 1.0]),
            stops: focused(rng, &[0.0, 0.0, 0.03, 0.3]),
            crashes: one_of(rng, &[0.0, 0.3, 0.8]),
            keys: one_of(rng, &[1, 1, 1, 4]),
            retires_keys: rng.random_bool(0.75),
            longest_value,
            reads: one_of(rng, &[0.0, 0.2, 0.5]),
            clears: one_of(rng, &[0.0, 0.0, 0.02, 0.2]),
        }
    }
}

/// A type whose operations can be drawn at random.
pub(super) trait Workload: SimpleType<Response: Clone> + 'static {
    /// An operation that changes nothing.
    fn read(rng: &mut SmallRng) -> Self::Operation;

    /// An operation that is to begin once these changes have `finished`.
    fn draw(
        scenario: &Scenario,
        finished: &[Self::Operation],
        rng: &mut SmallRng,
    ) -> Self::Operation;
}

impl Workload for Pages {
    fn read(rng: &mut SmallRng) -> Self::Operation {
        MapOperation::Get(rng.random_range(0..8))
    }

    fn draw(
        scenario: &Scenario,
        finished: &[Self::Operation],
        rng: &mut SmallRng,
    ) -> Self::Operation {
        let after = |change: &Self::Operation| match change {
            MapOperation::Put(key, _) if scenario.retires_keys => key.checked_add(1),
            _ => None,
        };
        let first_key = finished.iter().filter_map(after).max().unwrap_or(0);
        let key = first_key.wrapping_add(rng.random_range(0..scenario.keys));
        if rng.random_bool(scenario.reads) {
            MapOperation::Get(key.saturating_sub(rng.random_range(0..3)))
        } else if rng.random_bool(scenario.clears) {
            MapOperation::Clear
        } else if rng.random_bool(0.1) {
            MapOperation::Remove(key)
        } else {
            let width = rng.random_range(0..=scenario.longest_value);
            MapOperation::Put(key, format!("{:width$}", rng.random_range(0..100)))
        }
    }
}

impl Workload for Wheels {
    fn read(_: &mut SmallRng) -> Turn {
        Turn::Read
    }

    fn draw(_: &Scenario, _: &[Turn], rng: &mut SmallRng) -> Turn {
        wheels::samples().choose(rng).unwrap().clone()
    }
}
