//! Random schedules, from which the reductions guess what they may assume.

use std::time::Instant;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::reductions::Reductions;
use super::symmetry::Symmetry;
use super::system::System;
use super::trace::Trace;
use crate::process::stop::Stop;

/// The schedules end when this many in a row have taught nothing,
const QUIET_SCHEDULES: u32 = 64;
/// or at this cost. Each node that is learned costs the length of its schedule, since a
/// command is replayed from its start.
const COST: usize = 100_000;
/// No more are begun after one part in this many of the time that was left.
const TIME_SHARE: u32 = 4;
/// The most moves in one of them. Each process has a quarter of it if its plan repeats.
const MOVES: usize = 200;

/// Runs random schedules, and then turns these reductions on.
pub(super) fn prepare(system: &mut System, reductions: Reductions) -> Result<(), Stop> {
    if system.automata.plan.has_cut() || reductions == Reductions::NONE {
        return Ok(());
    }
    if reductions.symmetry {
        system.symmetry = Symmetry::suppose(&system.automata, &system.starts);
    }
    let mut random = SmallRng::seed_from_u64(0);
    let mut quiet = 0;
    let mut cost = 0;
    let started = Instant::now();
    let deadline = system.automata.budget.borrow().deadline();
    let has_time = || deadline.is_none_or(|end| started.elapsed() < (end - started) / TIME_SHARE);
    while quiet < QUIET_SCHEDULES && cost < COST && has_time() {
        let growths = system.automata.footprints.growths;
        let mut trace = Trace::default();
        match run(system, &mut random, &mut cost, &mut trace) {
            Ok(()) | Err(Stop::Stale) => {}
            // The search itself reports the limit, once it has done what it still can.
            Err(Stop::Undecided(_)) => break,
            Err(stop) => return Err(trace.explain(system, stop)),
        }
        quiet = if system.automata.footprints.growths == growths { quiet + 1 } else { 0 };
    }
    system.reductions = reductions;
    system.automata.footprints.relied_on = reductions.confluence || reductions.dead_registers;
    Ok(())
}

/// Runs one schedule, in bursts, since most of an algorithm's rarer paths need one
/// process to stall while another goes on.
fn run(
    system: &mut System,
    random: &mut SmallRng,
    cost: &mut usize,
    trace: &mut Trace,
) -> Result<(), Stop> {
    let mut world = system.start();
    let mut choices = Vec::new();
    let mut last = 0;
    let switching = random.random_range(0.05..0.5);
    let moves = if system.automata.plan.repeats { MOVES / 4 * world.nodes.len() } else { MOVES };
    for length in 1..=moves.min(MOVES) {
        let known = system.automata.nodes();
        system.choices(&world, &mut choices)?;
        let crashing = random.random_bool(0.05);
        choices.retain(|choice| crashing || !choice.crashes);
        if !random.random_bool(switching) && choices.iter().any(|choice| choice.process == last) {
            choices.retain(|choice| choice.process == last);
        }
        if choices.is_empty() {
            break;
        }
        let choice = choices[random.random_range(0..choices.len())];
        trace.add(choice, 1);
        system.make(&mut world, choice, None)?;
        last = choice.process;
        *cost += length * (system.automata.nodes() - known);
    }
    Ok(())
}
