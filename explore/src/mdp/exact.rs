//! The exact value, by policy iteration over the rationals.
//!
//! It begins with the policy that the bounds gave, which is close to a best one, so
//! that a few evaluations are enough.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

use dashu_ratio::RBig;
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Allowance, Bounds, Problem};
use crate::structures::Components;

/// The most policies that are evaluated.
const POLICIES: usize = 64;
/// A step on a fraction of more words than this takes longer than a look at the clock.
const EXPENSIVE_WORDS: usize = 4;

/// What a score stands for: itself if it has at most 12 decimals, and otherwise the
/// simplest fraction that rounds to it. So 0.1 is 1/10, and 1.0 / 3.0 is 1/3.
pub(crate) fn fraction(score: f64) -> RBig {
    // Most states that are settled have one of these values.
    if score == 0.0 || score == 1.0 {
        return RBig::from(score as u8);
    }
    const SCALE: f64 = 1e12;
    let digits = (score * SCALE).round();
    if score.is_finite() && digits / SCALE == score {
        return RBig::from(digits as u64) / RBig::from(SCALE as u64);
    }
    RBig::simplest_from_f64(score).unwrap_or_default()
}

/// The nearest floats below and above a fraction.
fn enclose(value: &RBig) -> (f64, f64) {
    let nearest = value.to_f64().value();
    match RBig::try_from(nearest).map(|rounded| rounded.cmp(value)) {
        Ok(Ordering::Equal) => (nearest, nearest),
        Ok(Ordering::Less) => (nearest, nearest.next_up()),
        _ => (nearest.next_down(), nearest),
    }
}

/// How much more arithmetic may be done.
struct Effort<'a> {
    left: u64,
    allowance: &'a mut Allowance,
}

impl Effort<'_> {
    /// Counts a step of an elimination that gave this number.
    fn spend(&mut self, number: &RBig) -> Option<()> {
        let words = number.denominator().as_words().len() as u64;
        self.left = self.left.checked_sub(words + words * words / 16)?;
        self.watch(number)
    }

    /// Says whether there is still time, after a step that gave this number.
    fn watch(&mut self, number: &RBig) -> Option<()> {
        let is_expensive = number.denominator().as_words().len() > EXPENSIVE_WORDS;
        if is_expensive { self.allowance.remains() } else { self.allowance.remains_after_step() }
            .then_some(())
    }
}

/// One unknown, as a constant plus multiples of the others.
#[derive(Default)]
struct Equation {
    constant: RBig,
    terms: FxHashMap<usize, RBig>,
    /// The equations in which this unknown appears.
    users: FxHashSet<usize>,
    is_eliminated: bool,
}

impl Equation {
    /// How many terms its elimination touches.
    fn cost(&self) -> usize {
        self.terms.len() * self.users.len()
    }
}

impl Problem<'_> {
    /// The value of the start, unless its equations take more than `effort` steps on
    /// small fractions. The bounds then become tight, and their policy a best one.
    /// The value must be finite.
    pub(crate) fn exact(
        &self,
        bounds: &mut Bounds,
        effort: u64,
        allowance: &mut Allowance,
    ) -> Option<RBig> {
        let mut effort = Effort { left: effort, allowance };
        let mut trial = bounds.policy.clone();
        for _ in 0..POLICIES {
            let mut values = self.evaluate(&trial, &mut effort)?;
            let mut improved = false;
            for state in 0..self.mdp.states() {
                let mut best = values[state as usize].clone();
                let current = trial[state as usize];
                for choice in self.open_choices(state).filter(|&choice| choice != current) {
                    let worth = self.exact_worth(choice, &values);
                    effort.watch(&worth)?;
                    if self.direction.prefers(&worth, &best) {
                        best = worth;
                        trial[state as usize] = choice;
                        improved = true;
                    }
                }
            }
            if !improved {
                bounds.policy = trial;
                for (state, value) in values.iter().enumerate() {
                    if self.settled[state] != Some(f64::INFINITY) {
                        (bounds.lower[state], bounds.upper[state]) = enclose(value);
                    }
                }
                return Some(values.swap_remove(0));
            }
        }
        None
    }

    fn moves(&self, choice: u32) -> RBig {
        if self.counts_moves { self.mdp.moves[choice as usize].into() } else { RBig::ZERO }
    }

    fn exact_worth(&self, choice: u32, values: &[RBig]) -> RBig {
        match (self.mdp.targets(choice), self.counts_moves) {
            (&[target], false) => values[target as usize].clone(),
            (targets, _) => {
                let sum =
                    targets.iter().fold(self.moves(choice), |sum, &to| sum + &values[to as usize]);
                sum / RBig::from(targets.len())
            }
        }
    }

    /// The values of the Markov chain that a policy makes, one component at a time.
    fn evaluate(&self, policy: &[u32], effort: &mut Effort) -> Option<Vec<RBig>> {
        let targets = |state: u32| match self.settled[state as usize] {
            Some(_) => &[],
            None => self.mdp.targets(policy[state as usize]),
        };
        let components = Components::new(self.mdp.states(), |state| targets(state).iter().copied());
        let mut values = vec![RBig::ZERO; policy.len()];
        for members in components.iter() {
            let first = members[0];
            let stays = |&target: &u32| components.of(target) == components.of(first);
            if let Some(value) = self.settled[first as usize] {
                values[first as usize] = fraction(value);
            } else if !targets(first).iter().any(stays) {
                values[first as usize] = self.exact_worth(policy[first as usize], &values);
                effort.watch(&values[first as usize])?;
            } else if !members.iter().flat_map(|&state| targets(state)).all(stays) {
                let solved = solve(self.equations(members, policy, &values), effort)?;
                for (&state, value) in members.iter().zip(solved) {
                    values[state as usize] = value;
                }
            } else if self.counts_moves {
                // The run never leaves. That scores 0, but has no count of moves.
                return None;
            }
        }
        Some(values)
    }

    fn equations(&self, members: &[u32], policy: &[u32], values: &[RBig]) -> Vec<Equation> {
        let unknowns: FxHashMap<u32, usize> = members.iter().copied().zip(0..).collect();
        let mut equations: Vec<_> = members.iter().map(|_| Equation::default()).collect();
        for (index, &state) in members.iter().enumerate() {
            let choice = policy[state as usize];
            let chance = RBig::ONE / RBig::from(self.mdp.targets(choice).len());
            equations[index].constant = self.moves(choice) * &chance;
            for target in self.mdp.targets(choice) {
                if let Some(&unknown) = unknowns.get(target) {
                    *equations[index].terms.entry(unknown).or_default() += &chance;
                    equations[unknown].users.insert(index);
                } else {
                    equations[index].constant += &chance * &values[*target as usize];
                }
            }
        }
        equations
    }
}

/// Gaussian elimination, of the cheapest unknown first so that the equations stay sparse.
fn solve(mut equations: Vec<Equation>, effort: &mut Effort) -> Option<Vec<RBig>> {
    let mut queue: BinaryHeap<_> =
        equations.iter().map(Equation::cost).zip(0..).map(Reverse).collect();
    let mut order = Vec::new();
    while let Some(Reverse((cost, unknown))) = queue.pop() {
        let unknown: usize = unknown;
        if equations[unknown].is_eliminated || cost != equations[unknown].cost() {
            continue;
        }
        let mut pivot = std::mem::take(&mut equations[unknown]);
        pivot.users.remove(&unknown);
        if let Some(own) = pivot.terms.remove(&unknown) {
            let scale = RBig::ONE / (RBig::ONE - own);
            for term in pivot.terms.values_mut().chain([&mut pivot.constant]) {
                *term *= &scale;
            }
        }
        for &user in &pivot.users {
            let weight = equations[user].terms.remove(&unknown)?;
            equations[user].constant += &weight * &pivot.constant;
            effort.spend(&equations[user].constant)?;
            for (&other, factor) in &pivot.terms {
                let term = equations[user].terms.entry(other).or_default();
                *term += &weight * factor;
                effort.spend(term)?;
                equations[other].users.insert(user);
            }
        }
        for &other in pivot.terms.keys() {
            equations[other].users.remove(&unknown);
        }
        let touched = pivot.users.iter().chain(pivot.terms.keys());
        queue.extend(touched.map(|&other| Reverse((equations[other].cost(), other))));
        equations[unknown] = Equation { is_eliminated: true, users: FxHashSet::default(), ..pivot };
        order.push(unknown);
    }

    let mut values = vec![RBig::ZERO; equations.len()];
    for &unknown in order.iter().rev() {
        let Equation { constant, terms, .. } = std::mem::take(&mut equations[unknown]);
        values[unknown] =
            terms.iter().fold(constant, |sum, (&other, factor)| sum + factor * &values[other]);
        effort.watch(&values[unknown])?;
    }
    Some(values)
}
