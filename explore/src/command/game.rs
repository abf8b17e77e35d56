//! A program as a game.

use serde_json::Value;
use slmem_objects::Object;
use slmem_objects::catalog::Call;

use super::running::Command;
use crate::game::{Goal, Players, Solution};
use crate::{Limits, Result};

/// What the adversary of a program wants.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Objective {
    /// A goal that the program scores, or `moves`, which is built in.
    pub goal: String,
    /// Whether it wants that as great as can be, or else as small.
    pub maximizes: bool,
}

impl Objective {
    /// The greatest expectation of a goal.
    pub fn maximize(goal: impl Into<String>) -> Self {
        Self { goal: goal.into(), maximizes: true }
    }

    /// The least expectation of a goal.
    pub fn minimize(goal: impl Into<String>) -> Self {
        Self { goal: goal.into(), maximizes: false }
    }

    /// Whether the goal is the number of moves until all processes have returned.
    pub fn counts_moves(&self) -> bool {
        self.goal == "moves"
    }
}

impl Command {
    /// The operation that each process of a game is invoked with.
    pub fn main(input: &Value) -> Call {
        Call::new("main", input.clone())
    }

    /// Computes the best adversary of the game in which each process runs `main` on
    /// this input. `progress` is told the number of states now and then.
    pub fn solve(
        &self,
        input: &Value,
        objective: &Objective,
        limits: Limits,
        progress: impl Fn(u64) + Send + Sync + 'static,
    ) -> Result<Solution> {
        let fresh = self.object();
        let main = Self::main(input);
        let players = Players::new(self.processes(), async |memory| {
            fresh.clone().execute(memory, &main).await
        });
        let players = players.limits(limits).on_progress(progress);
        let goal = match objective.counts_moves() {
            true => Goal::moves(),
            false => Goal::try_score(|outputs| self.score(&objective.goal, outputs)),
        };
        if objective.maximizes { players.maximize(goal) } else { players.minimize(goal) }
    }
}
