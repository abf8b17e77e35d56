//! A user's game, played by its computed adversary against real client processes.

use serde_json::Value;
use slmem_explore::command::{Command, Objective, Use};
use slmem_explore::game::{Adversary, Solution};
use slmem_objects::catalog::Spec;

use super::Tally;
use super::trial::Trial;
use crate::run::Testbed;
use crate::schedule::Action;
use crate::{Error, Result};

/// A trial that has not ended after this many moves is an error.
const MOVES: u64 = 1_000_000;

/// The objects that a strategy is played on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PlayedOn {
    pub(super) uses: Vec<Use>,
    /// The names of those that stand in for atomic ones. Each of their operations is
    /// one move, which runs undisturbed.
    pub(super) stand_ins: Vec<String>,
}

impl PlayedOn {
    /// The objects that a game was solved for, with this implementation in place of each
    /// `atomic`. Without one, it is `None` if some object cannot run on a server.
    pub fn new(uses: &[Use], implementation: Option<&str>) -> Result<Option<Self>> {
        let mut played = Self { uses: uses.to_vec(), stand_ins: Vec::new() };
        let Some(implementation) = implementation else {
            return Ok(uses.iter().all(|used| !used.spec.is_ideal()).then_some(played));
        };
        for used in &mut played.uses {
            if used.spec.implementation() == "atomic" {
                used.spec = Spec::new(used.spec.kind(), Some(implementation))?;
                played.stand_ins.push(used.name.clone());
            }
            if used.spec.is_ideal() {
                return Err(Error::Input(format!(
                    "{used} cannot be played, because it needs steps that no register offers"
                )));
            }
        }
        if played.stand_ins.is_empty() {
            return Err(Error::input(
                "only a strategy for atomic objects can be played on others: use NAME=OBJECT:atomic",
            ));
        }
        Ok(Some(played))
    }

    /// The objects.
    pub fn uses(&self) -> &[Use] {
        &self.uses
    }

    /// Whether this step of the strategy is a whole operation of a stand-in.
    fn is_whole(&self, action: &Action) -> bool {
        match action {
            Action::Read(key) => key
                .as_str()
                .split_once('/')
                .is_some_and(|(name, _)| self.stand_ins.iter().any(|stand_in| stand_in == name)),
            action => *action == Action::Atomic,
        }
    }
}

/// A user's game and its solution.
#[derive(Clone, Copy, Debug)]
pub struct CommandGame<'a> {
    /// The program, which scores the trials. Each host runs its own for the processes.
    pub command: &'a Command,
    /// What each process is given.
    pub input: &'a Value,
    /// What the adversary wants.
    pub objective: &'a Objective,
    /// What [`Command::solve`] found for those.
    pub solution: &'a Solution,
}

impl CommandGame<'_> {
    /// Plays `trials` games, each in a fresh space. `progress` is told how many are over.
    ///
    /// Each coin comes from its client's operating system, and the adversary learns it
    /// only after the move that flips it. A score is that of what the clients returned.
    /// A step that the strategy did not foresee is an error.
    pub async fn play(
        self,
        testbed: &Testbed,
        objects: &PlayedOn,
        trials: u32,
        progress: impl Fn(u32),
    ) -> Result<Tally> {
        let (mut tally, mut clients) = (Tally::new(self.objective.counts_moves()), Vec::new());
        for done in 1..=trials {
            let mut trial = Trial::new(testbed, &mut clients, self.command.processes());
            let followed = async {
                trial.begin(objects, &Command::main(self.input)).await?;
                follow(&self.solution.adversary, objects, &mut trial).await
            };
            let followed = followed.await;
            let cleared = trial.clear_away().await;
            tally.add(match followed.and_then(|ending| cleared.map(|()| ending))? {
                Some((_, moves)) if self.objective.counts_moves() => Some(moves as f64),
                Some((outputs, _)) => Some(self.command.score(&self.objective.goal, &outputs)?),
                None => None,
            });
            progress(done);
        }
        Ok(tally)
    }
}

/// Makes the adversary's moves, and gives the outputs and the number of moves if the
/// game ends. Where the search did not reach, the processes run freely.
async fn follow(
    adversary: &Adversary,
    objects: &PlayedOn,
    trial: &mut Trial<'_>,
) -> Result<Option<(Vec<Value>, u64)>> {
    let (mut play, mut foreseen) = (adversary.play(), Vec::new());
    for moves in 0..MOVES {
        if !play.can_end() {
            return Ok(None);
        }
        let Some(mut next) = play.next_move() else {
            let outputs = trial.finish(&foreseen).await?;
            return Ok(outputs.map(|outputs| (outputs, moves)));
        };
        match next.action() {
            Some(Action::Flip { sides, .. }) => {
                next = play.flipped(trial.flip(next.process, sides).await?)?
            }
            Some(Action::Local) | None => {}
            Some(action) if objects.is_whole(&action) => trial.operation(next.process).await?,
            Some(action) => trial.step(next.process, &action).await?,
        }
        foreseen.extend(next.result().map(|output| (next.process, output)));
    }
    Err(Error::Input(format!("a trial has not ended after {MOVES} moves; 0 trials only computes")))
}
