//! What follows from the shape of the graph alone.
//!
//! Iteration from above does not converge while the adversary can stay for ever among
//! some states, since any value is then a fixed point. Such sets are found here.

use super::{Kind, Mdp, NONE, Problem, Question};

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
        mdp.targets.iter().for_each(|&target| firsts[target as usize] += 1);
        for state in 1..firsts.len() {
            firsts[state] += firsts[state - 1];
        }
        let (mut choices, mut owners) = (vec![0; mdp.targets.len()], Vec::new());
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
    pub fn new(mdp: &'a Mdp, question: Question) -> Self {
        let settle = |kind: &Kind| match *kind {
            Kind::Open => None,
            Kind::Final(score) => Some(if question.counts_moves { 0.0 } else { score }),
            Kind::Frontier => Some(question.frontier),
        };
        let mut problem = Self {
            mdp,
            question,
            settled: mdp.kinds.iter().map(settle).collect(),
            enabled: vec![true; mdp.moves.len()],
            policy: (0..mdp.states())
                .map(|state| mdp.choices(state).next().unwrap_or(NONE))
                .collect(),
            end_components: Vec::new(),
        };
        let predecessors = Predecessors::new(mdp);
        match (question.counts_moves, question.maximizes) {
            (false, true) => problem.find_end_components(&predecessors),
            (false, false) => problem.settle_trap(&predecessors, 0.0),
            (true, true) => problem.settle_trap(&predecessors, f64::INFINITY),
            (true, false) => problem.keep_sure_endings(&predecessors),
        }
        for state in (0..mdp.states()).filter(|&state| problem.settled[state as usize].is_some()) {
            mdp.choices(state).for_each(|choice| problem.enabled[choice as usize] = false);
        }
        problem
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
    /// has if it never ends. An infinite value needs only a chance of that.
    fn settle_trap(&mut self, back: &Predecessors, value: f64) {
        let mut staying = self.enabled.clone();
        self.keep_staying(back, &mut staying, |state| self.settled[state as usize] == Some(value));
        for (choice, &owner) in
            back.owners.iter().enumerate().rev().filter(|(choice, _)| staying[*choice])
        {
            (self.settled[owner as usize], self.policy[owner as usize]) =
                (Some(value), choice as u32);
        }
        if value.is_infinite() {
            for (state, reaches) in self.reaching(back, value).into_iter().enumerate() {
                self.settled[state] = if reaches { Some(value) } else { self.settled[state] };
            }
        }
    }

    /// Which states have a way to one that is settled with this value. Their policy is
    /// set to follow it.
    fn reaching(&mut self, back: &Predecessors, value: f64) -> Vec<bool> {
        let mut reaches: Vec<_> =
            self.settled.iter().map(|&settled| settled == Some(value)).collect();
        let mut found: Vec<_> =
            (0..self.mdp.states()).filter(|&state| reaches[state as usize]).collect();
        let mut index = 0;
        while let Some(&state) = found.get(index) {
            index += 1;
            for (choice, owner) in back.of(state).filter(|&(choice, _)| self.enabled[choice]) {
                if !std::mem::replace(&mut reaches[owner as usize], true) {
                    self.policy[owner as usize] = choice as u32;
                    found.push(owner);
                }
            }
        }
        reaches
    }

    /// Keeps the choices after which the run can still be made to end for certain.
    /// Every other takes infinitely many moves on average.
    fn keep_sure_endings(&mut self, back: &Predecessors) {
        loop {
            let (ends, mut changed) = (self.reaching(back, 0.0), false);
            for state in (0..self.mdp.states()).filter(|&state| !ends[state as usize]) {
                self.settled[state as usize] = Some(f64::INFINITY);
                for (choice, _) in back.of(state) {
                    changed |= std::mem::take(&mut self.enabled[choice]);
                }
            }
            if !changed {
                return;
            }
        }
    }

    /// Finds the maximal end components: sets of states that the adversary can keep a
    /// run in, and within which it can get anywhere.
    fn find_end_components(&mut self, back: &Predecessors) {
        let mut staying = self.enabled.clone();
        loop {
            self.keep_staying(back, &mut staying, |_| false);
            if !staying.contains(&true) {
                return;
            }
            let (components, mut changed) = (self.mdp.components(&staying), false);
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
