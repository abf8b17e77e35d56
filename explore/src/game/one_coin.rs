//! The best adversary of a game with one coin, as a schedule with two branches.

use std::cell::RefCell;
use std::fmt;

use serde_json::Value;
use slmem_check::budget::Budget;
use slmem_objects::catalog::Spec;

use super::Game;
use super::adversary::moves_of;
use super::solve::{Aim, Solved, solve};
use crate::graph::Graph;
use crate::mdp::Kind;
use crate::process::plan::Plan;
use crate::process::stop::Stop;
use crate::program::Item;
use crate::schedule::{Action, Schedule, Tree};
use crate::{Explorer, Limits, Result};

/// A chance of winning. With one coin it is a number of halves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Chance(u8);

impl Chance {
    fn nearest(chance: f64) -> Self {
        Self((2.0 * chance).round() as u8)
    }

    /// The chance as a number from 0 to 1.
    pub fn value(self) -> f64 {
        f64::from(self.0) / 2.0
    }
}

impl fmt::Display for Chance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["0", "1/2", "1"][usize::from(self.0)])
    }
}

/// How the best adversary plays one implementation.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Strategy {
    /// The game.
    pub game: Game,
    /// Its chance of winning.
    pub optimal: Chance,
    /// The moves up to the flip, and then a branch for 0 and one for 1.
    pub schedule: Schedule,
}

impl Game {
    /// Computes the best adversary, or names the limit that was reached.
    pub fn solve(
        &self,
        spec: &Spec,
        limits: Limits,
        progress: impl Fn(u64) + Send + Sync + 'static,
    ) -> Result<Result<Strategy, String>> {
        let program = self.parsed()?;
        let explorer = Explorer::of(spec, &program)?.limits(limits).on_progress(progress);
        let flipper = program.0.iter().position(|items| items.contains(&Item::Flip)).unwrap_or(0);
        let score = |outputs: &[Vec<Value>]| {
            Ok(self
                .suits_all(outputs[flipper] == [1], outputs[self.judged].iter().map(Some))
                .into())
        };
        let (mut plan, operations) = Plan::of(&program)?;
        plan.scored = Some((0..plan.processes()).map(|process| process == self.judged).collect());
        let budget = RefCell::new(Budget::new(limits));

        let planned = explorer.graph(plan, &operations, &budget).and_then(|mut graph| {
            // Its strategy must be whole, so bounds that have met are not enough.
            graph.search(Graph::close)?;
            let solved = solve(&mut graph, Aim { maximizes: true, score: Some(&score) }, limits)?;
            Ok((Chance::nearest(solved.lower), branches(&mut graph, &solved, flipper)?))
        });
        Ok(match planned {
            Ok((optimal, tree)) => {
                let schedule = Schedule::new(spec.clone(), program.clone(), tree);
                Ok(Strategy { game: *self, optimal, schedule })
            }
            Err(stop) => Err(stop.limit()?),
        })
    }
}

fn branches(graph: &mut Graph, solved: &Solved, flipper: usize) -> Result<Tree, Stop> {
    let mut tree = Tree {
        title: "Before the flip:".into(),
        remark: format!("Process {flipper} flips the coin."),
        ..Tree::default()
    };
    let (state, sides) = play_best(graph, solved, Graph::START, &mut tree)?;
    for (coin, number) in sides.into_iter().enumerate() {
        let (steps, after) = graph.describe_path(state, &[number])?;
        let mut branch = Tree { title: format!("If c = {coin}:"), ..Tree::of(steps[1..].to_vec()) };
        let (end, _) = play_best(graph, solved, after, &mut branch)?;
        let won = solved.mdp.kind(end) == Kind::Final(1.0);
        branch.remark = format!("The adversary {}.", if won { "wins" } else { "loses" });
        tree.branches.push(branch);
    }
    Ok(tree)
}

/// Makes best moves up to the flip or the end, and gives that state and the moves of
/// the flip. It stays with one process while that costs nothing, which is easier to read.
fn play_best(
    graph: &mut Graph,
    solved: &Solved,
    mut state: u32,
    tree: &mut Tree,
) -> Result<(u32, Vec<u32>), Stop> {
    let (Solved { mdp, bounds, .. }, mut last) = (solved, 0);
    let chance = |states: &[u32]| {
        let sum: f64 = states.iter().map(|&state| bounds.lower[state as usize]).sum();
        Chance::nearest(sum / states.len() as f64)
    };
    loop {
        let best =
            mdp.choices(state).filter(|&choice| chance(mdp.targets(choice)) == chance(&[state]));
        let mover = |number| graph.label(graph.transition(number)).process();
        let moves = best.map(|choice| moves_of(graph, solved, (state, choice)));
        let Some(moves) = moves.min_by_key(|moves| mover(moves.start) != last) else {
            return Ok((state, Vec::new()));
        };
        let (steps, next) = graph.describe_path(state, &[moves.start])?;
        if matches!(steps[0].action(), Some(Action::Flip { .. })) {
            return Ok((state, moves.collect()));
        }
        (last, state) = (steps[0].process, next);
        tree.moves.extend(steps);
    }
}
