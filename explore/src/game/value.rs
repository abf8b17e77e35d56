//! The value of a decision process that may have unexplored states.
//!
//! Those states are scored as badly and as well as can be, which bounds the value.

use std::time::Instant;

use dashu_ratio::RBig;

use crate::mdp::{Allowance, Bounds, Direction, Mdp, Problem, fraction};
use crate::{Limit, Limits};

/// How many sweeps give the policy from which an exact value is first sought. A policy
/// settles long before the bounds meet.
const ROUGH_SWEEPS: usize = 128;
/// The most arithmetic that is spent on an exact value, in steps on small fractions.
const EFFORT: u64 = 30_000_000;
/// A game is solved when its bounds are this close.
const PRECISION: f64 = 1e-6;
/// Some passes over the process cannot be interrupted. They are taken to need this many
/// times as long as working out its shape did, and that time is kept back for them.
const RESERVE: u32 = 2;

/// A game's decision process, whose states are those of its graph, and its value.
pub(super) struct Valued {
    pub mdp: Mdp,
    pub direction: Direction,
    pub counts_moves: bool,
    /// With the unexplored states as bad for the adversary as can be.
    pub bounds: Bounds,
    pub lower: f64,
    pub upper: f64,
    pub optimal: Option<RBig>,
    /// The limit at which solving stopped, if it did.
    pub reached: Option<Limit>,
}

impl Valued {
    pub(super) fn new(
        mdp: Mdp,
        direction: Direction,
        counts_moves: bool,
        mut limits: Limits,
    ) -> Self {
        let started = Instant::now();
        let most = if counts_moves { f64::INFINITY } else { 1.0 };
        let [worst, best] =
            if direction == Direction::Maximize { [0.0, most] } else { [most, 0.0] };
        let allowance = &mut Allowance::new(limits);
        let problem = Problem::new(&mdp, direction, counts_moves, worst, allowance);
        let hopeful = mdp
            .has_frontier()
            .then(|| Problem::new(&mdp, direction, counts_moves, best, allowance));
        let shaping = started.elapsed();
        limits.time = limits.time.saturating_sub(shaping * (1 + RESERVE));
        if allowance.reached.is_none() {
            *allowance = Allowance::new(limits);
        }

        let mut bounds = problem.rough_bounds(ROUGH_SWEEPS, allowance);
        let mut optimal = None;
        if hopeful.is_none() && bounds.lower[0].is_finite() {
            optimal = problem.exact(&mut bounds, EFFORT / 8, allowance);
        }
        let settled = problem.settled_value().filter(|&value| {
            value.is_finite()
                && hopeful.as_ref().is_none_or(|hopeful| hopeful.settled_value() == Some(value))
        });
        optimal = optimal.or(settled.map(fraction));

        let mut hull = None;
        if optimal.is_none() {
            let finer = problem.bounds(allowance);
            if finer.lower[0] >= bounds.lower[0] && finer.upper[0] <= bounds.upper[0] {
                bounds = finer;
            }
            let mut other = hopeful.as_ref().map(|problem| problem.bounds(allowance));
            let hoped = other.as_ref().unwrap_or(&bounds);
            let lower = bounds.lower[0].min(hoped.lower[0]);
            let upper = bounds.upper[0].max(hoped.upper[0]);
            if allowance.remains()
                && (upper - lower <= PRECISION || (other.is_none() && upper.is_finite()))
            {
                let mut exact =
                    |problem: &Problem, bounds| problem.exact(bounds, EFFORT, allowance);
                optimal = exact(&problem, &mut bounds).filter(|value| {
                    let other = hopeful.as_ref().zip(other.as_mut());
                    other.is_none_or(|(problem, bounds)| {
                        exact(problem, bounds).as_ref() == Some(value)
                    })
                });
            }
            hull = optimal.is_none().then_some([lower, upper]);
        }
        let [lower, upper] = hull.unwrap_or([bounds.lower[0], bounds.upper[0]]);
        Self {
            direction,
            counts_moves,
            bounds,
            lower,
            upper,
            optimal,
            reached: allowance.reached.take(),
            mdp,
        }
    }

    /// Whether the bounds are as close as those of a solved game.
    pub(super) fn is_precise(&self) -> bool {
        self.lower == self.upper || self.upper - self.lower <= PRECISION
    }

    /// For each state, what the adversary is sure to achieve from there.
    pub(super) fn assured(&self) -> &[f64] {
        if self.direction == Direction::Maximize { &self.bounds.lower } else { &self.bounds.upper }
    }
}
