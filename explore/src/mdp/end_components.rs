//! What follows from the shape of the graph alone.
//!
//! Whether a score's expectation is 0 or 1, and whether a count of moves is infinite, depends
//! only on which states lead to which. Such values are settled here, exactly.
//!
//! Iteration from above does not converge while the adversary can stay for ever among
//! some states, since any value is then a fixed point. Such sets, the *end components*,
//! are found here too.

use super::{Allowance, Direction, Kind, Mdp, NONE, Problem};

/// The edges of a process, backwards.
struct Predecessors {
    /// For each state, where the choices that lead to it begin in `choices`.
    firsts: Vec<u32>,
    choices: Vec<u32>,
    /// For each choice, the state that has it.
    owners: Vec<u32>,
}

impl Predecessors {
    fn new(mdp: &Mdp) -> Self {
        let mut firsts = vec![0; mdp.states() as usize + 1];
        for &target in &mdp.targets {
            firsts[target as usize] += 1;
        }
        for state in 1..firsts.len() {
            firsts[state] += firsts[state - 1];
        }
        let mut choices = vec![0; mdp.targets.len()];
        let mut owners = Vec::new();
        for state in 0..mdp.states() {
            for choice in mdp.choices(state) {
                owners.push(state);
                for &target in mdp.targets(choice) {
                    firsts[target as usize] -= 1;
                    choices[firsts[target as usize] as usize] = choice;
                }
            }
        }
        Self { firsts, choices, owners }
    }

    /// Each choice that leads to a state, and its owner.
    fn of(&self, state: u32) -> impl Iterator<Item = (usize, u32)> {
        let span = self.firsts[state as usize] as usize..self.firsts[state as usize + 1] as usize;
        self.choices[span].iter().map(|&choice| (choice as usize, self.owners[choice as usize]))
    }
}

impl<'a> Problem<'a> {
    /// A state that has not been explored has the value `frontier`. If the allowance runs
    /// out, less is worked out, and bounds are still sound.
    pub(crate) fn new(
        mdp: &'a Mdp,
        direction: Direction,
        counts_moves: bool,
        frontier: f64,
        allowance: &mut Allowance,
    ) -> Self {
        let settle = |kind: &Kind| match *kind {
            Kind::Open => None,
            Kind::Final(score) => Some(if counts_moves { 0.0 } else { score }),
            Kind::Frontier => Some(frontier),
        };
        let mut problem = Self {
            mdp,
            direction,
            counts_moves,
            settled: mdp.kinds.iter().map(settle).collect(),
            enabled: vec![true; mdp.moves.len()],
            policy: (0..mdp.states())
                .map(|state| mdp.choices(state).next().unwrap_or(NONE))
                .collect(),
            end_components: Vec::new(),
        };
        let back = Predecessors::new(mdp);
        match (counts_moves, direction) {
            (false, Direction::Maximize) => {
                problem.settle_cut_off(&back, |value| value > 0.0, 0.0);
                problem.settle_sure_wins(&back, allowance);
                problem.disable_settled();
                problem.find_end_components(&back, allowance);
            }
            (false, Direction::Minimize) => {
                problem.settle_staying(&back, 0.0);
                problem.settle_cut_off(&back, |value| value < 1.0, 1.0);
            }
            (true, Direction::Maximize) => {
                problem.settle_staying(&back, f64::INFINITY);
                // An infinite expectation needs only some chance of getting there.
                let ways = problem.ways_to(&back, &problem.enabled, f64::is_infinite);
                problem.settle_along(&ways, f64::INFINITY);
            }
            (true, Direction::Minimize) => problem.keep_sure_endings(&back, allowance),
        }
        problem.disable_settled();
        problem
    }

    fn disable_settled(&mut self) {
        for state in (0..self.mdp.states()).filter(|&state| self.settled[state as usize].is_some())
        {
            for choice in self.mdp.choices(state) {
                self.enabled[choice as usize] = false;
            }
        }
    }

    /// Disables choices until those that are left lead only to states that have one
    /// left, or are `safe`.
    fn keep_staying(&self, back: &Predecessors, staying: &mut [bool], safe: impl Fn(u32) -> bool) {
        let count =
            |state| self.mdp.choices(state).filter(|&choice| staying[choice as usize]).count();
        let mut left: Vec<_> = (0..self.mdp.states()).map(|state| count(state) as u32).collect();
        let mut gone: Vec<_> = (0..self.mdp.states())
            .filter(|&state| left[state as usize] == 0 && !safe(state))
            .collect();
        while let Some(state) = gone.pop() {
            for (choice, owner) in back.of(state) {
                if std::mem::take(&mut staying[choice]) {
                    left[owner as usize] -= 1;
                    gone.extend((left[owner as usize] == 0).then_some(owner));
                }
            }
        }
    }

    /// Settles the states from which the adversary can be sure of the value that a run
    /// has if it never ends.
    fn settle_staying(&mut self, back: &Predecessors, value: f64) {
        let mut staying = self.enabled.clone();
        self.keep_staying(back, &mut staying, |state| self.settled[state as usize] == Some(value));
        for (choice, &owner) in
            back.owners.iter().enumerate().rev().filter(|(choice, _)| staying[*choice])
        {
            self.settled[owner as usize] = Some(value);
            self.policy[owner as usize] = choice as u32;
        }
    }

    /// For each state that is not a target, the choice that begins a shortest way to one,
    /// or `NONE`. The targets are the states that are settled with a `wanted` value.
    fn ways_to(
        &self,
        back: &Predecessors,
        usable: &[bool],
        wanted: impl Fn(f64) -> bool,
    ) -> Vec<u32> {
        let mut seen: Vec<_> =
            self.settled.iter().map(|settled| settled.is_some_and(&wanted)).collect();
        let mut found: Vec<_> =
            (0..self.mdp.states()).filter(|&state| seen[state as usize]).collect();
        let mut ways = vec![NONE; seen.len()];
        let mut index = 0;
        while let Some(&state) = found.get(index) {
            index += 1;
            for (choice, owner) in back.of(state).filter(|&(choice, _)| usable[choice]) {
                if !std::mem::replace(&mut seen[owner as usize], true) {
                    ways[owner as usize] = choice as u32;
                    found.push(owner);
                }
            }
        }
        ways
    }

    /// Settles the states that have one of these ways, and makes their policy follow it.
    fn settle_along(&mut self, ways: &[u32], value: f64) {
        for (state, &way) in ways.iter().enumerate().filter(|&(_, &way)| way != NONE) {
            self.settled[state] = Some(value);
            self.policy[state] = way;
        }
    }

    /// Settles the states that have no way to any `other` value.
    fn settle_cut_off(&mut self, back: &Predecessors, other: impl Fn(f64) -> bool, value: f64) {
        let ways = self.ways_to(back, &self.enabled, other);
        for (settled, _) in self.settled.iter_mut().zip(ways).filter(|&(_, way)| way == NONE) {
            settled.get_or_insert(value);
        }
    }

    /// The choices after which a state of this value can still be reached with probability 1,
    /// and the ways to one that use only those choices.
    fn almost_surely(
        &self,
        back: &Predecessors,
        value: f64,
        allowance: &mut Allowance,
    ) -> Option<(Vec<bool>, Vec<u32>)> {
        let mut kept = self.enabled.clone();
        while allowance.remains() {
            self.keep_staying(back, &mut kept, |state| self.settled[state as usize] == Some(value));
            let ways = self.ways_to(back, &kept, |other| other == value);
            let mut changed = false;
            for (is_kept, &owner) in kept.iter_mut().zip(&back.owners) {
                changed |= ways[owner as usize] == NONE && std::mem::take(is_kept);
            }
            if !changed {
                return Some((kept, ways));
            }
        }
        None
    }

    fn settle_sure_wins(&mut self, back: &Predecessors, allowance: &mut Allowance) {
        if let Some((_, ways)) = self.almost_surely(back, 1.0, allowance) {
            self.settle_along(&ways, 1.0);
        }
    }

    /// Keeps the choices after which the run can still be made to end for certain.
    /// Every other takes infinitely many moves on average.
    fn keep_sure_endings(&mut self, back: &Predecessors, allowance: &mut Allowance) {
        let Some((kept, ways)) = self.almost_surely(back, 0.0, allowance) else { return };
        self.enabled = kept;
        for (state, way) in ways.into_iter().enumerate() {
            if way == NONE {
                self.settled[state].get_or_insert(f64::INFINITY);
            } else {
                self.policy[state] = way;
            }
        }
    }

    /// Finds the maximal end components: sets of states that the adversary can keep a
    /// run in, and within which it can get anywhere.
    fn find_end_components(&mut self, back: &Predecessors, allowance: &mut Allowance) {
        let mut staying = self.enabled.clone();
        while allowance.remains() {
            self.keep_staying(back, &mut staying, |_| false);
            if !staying.contains(&true) {
                return;
            }
            let components = self.mdp.components(|choice| staying[choice as usize]);
            let mut changed = false;
            for ((choice, stays), &owner) in (0..).zip(&mut staying).zip(&back.owners) {
                let leaves = |&target: &u32| components.of(target) != components.of(owner);
                if self.mdp.targets(choice).iter().any(leaves) {
                    changed |= std::mem::take(stays);
                }
            }
            if !changed {
                let number = |(&stays, &owner)| if stays { components.of(owner) } else { NONE };
                self.end_components = staying.iter().zip(&back.owners).map(number).collect();
                return;
            }
        }
    }
}
