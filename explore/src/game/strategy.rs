//! The best adversary, exactly: a maximum over moves and a mean over the coin.

use std::fmt;

use rustc_hash::FxHashMap;
use slmem_objects::catalog::Spec;

use super::Game;
use crate::graph::{Graph, Transition};
use crate::program::{Item, parse_value};
use crate::schedule::{Schedule, Tree};
use crate::{Explorer, Stop, deeper};
use crate::{Limits, Result};

/// A chance of winning. With one coin it is a number of halves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Chance(u8);

impl Chance {
    const NEVER: Self = Self(0);
    const ALWAYS: Self = Self(2);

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

/// A state, and for each side of the coin whether the adversary can still win on it.
/// Once the coin is known, only its own side can be true.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Position {
    state: u32,
    alive: [bool; 2],
}

struct Adversary<'a> {
    game: &'a Game,
    graph: Graph<'a>,
    /// The process and the item of the flip.
    flip: (usize, usize),
    chances: FxHashMap<Position, Chance>,
    /// Which sides a response of the judged process's item suits.
    suited: FxHashMap<(usize, u32), [bool; 2]>,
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
        let mut flips = program.0.iter().enumerate().filter_map(|(process, items)| {
            Some((process, items.iter().position(|item| *item == Item::Flip)?))
        });
        let flip = flips.next().unwrap_or_default();
        let solved = explorer.graph(&program).and_then(|graph| {
            let (chances, suited) = Default::default();
            Adversary { game: self, graph, flip, chances, suited }.plan()
        });
        match solved {
            Ok((optimal, tree)) => Ok(Ok(Strategy {
                game: *self,
                optimal,
                schedule: Schedule::new(spec.clone(), program, tree),
            })),
            Err(Stop::Undecided(limit)) => Ok(Err(limit)),
            Err(Stop::Error(error)) => Err(error),
        }
    }
}

impl Position {
    fn given(self, coin: usize) -> Self {
        Self { alive: [0, 1].map(|side| side == coin && self.alive[side]), ..self }
    }
}

impl Adversary<'_> {
    fn is_flipped(&self, state: u32) -> bool {
        self.graph.node(state, self.flip.0).item > self.flip.1
    }

    fn after(&mut self, from: Position, process: usize, transition: Transition) -> Position {
        let mut alive = from.alive;
        if let Some(response) = transition.response().filter(|_| process == self.game.judged) {
            let item = self.graph.node(from.state, process).item;
            let suited = self.suited.entry((item, response)).or_insert_with(|| {
                let result = parse_value(&self.graph.automata.subject.show_response(response));
                [0, 1].map(|coin| (self.game.suits)(coin, item, &result))
            });
            alive = [alive[0] && suited[0], alive[1] && suited[1]];
        }
        Position { state: transition.state, alive }
    }

    /// The chance if `process` moves now and the rest is played best.
    fn chance_of(&mut self, from: Position, process: usize) -> Result<Option<Chance>, Stop> {
        let Some(transition) = self.graph.next(from.state, process)? else { return Ok(None) };
        let to = self.after(from, process, transition);
        if self.is_flipped(to.state) && !self.is_flipped(from.state) {
            return Ok(Some(Chance(
                (self.chance(to.given(0))?.0 + self.chance(to.given(1))?.0) / 2,
            )));
        }
        self.chance(to).map(Some)
    }

    fn chance(&mut self, position: Position) -> Result<Chance, Stop> {
        if position.alive == [false; 2] {
            return Ok(Chance::NEVER);
        }
        if let Some(&known) = self.chances.get(&position) {
            return Ok(known);
        }
        self.graph.budget.tick()?;
        let mut best = None;
        for process in 0..self.graph.processes {
            if best != Some(Chance::ALWAYS) {
                best = best.max(deeper(|| self.chance_of(position, process))?);
            }
        }
        // With no move left, every result has suited the coin.
        let best = best.unwrap_or(Chance::ALWAYS);
        self.chances.insert(position, best);
        Ok(best)
    }

    /// Plays best moves up to the flip, or from there to the end. It stays with one
    /// process while that costs nothing, which is easier to read.
    fn line(&mut self, mut position: Position, tree: &mut Tree) -> Result<Position, Stop> {
        let (flipped, mut last) = (self.is_flipped(position.state), 0);
        'moves: while self.is_flipped(position.state) == flipped {
            let best = self.chance(position)?;
            for process in std::iter::once(last).chain(0..self.graph.processes) {
                if self.chance_of(position, process)? == Some(best) {
                    let (described, transition) = self.graph.describe(position.state, process)?;
                    tree.moves.push(described);
                    (position, last) = (self.after(position, process, transition), process);
                    continue 'moves;
                }
            }
            break;
        }
        Ok(position)
    }

    fn plan(mut self) -> Result<(Chance, Tree), Stop> {
        let start = Position { state: Graph::START, alive: [true; 2] };
        let mut tree = Tree {
            title: "Before the flip:".into(),
            remark: format!("Process {} flips the coin.", self.flip.0),
            ..Tree::default()
        };
        let flipped = self.line(start, &mut tree)?;
        for coin in [0, 1] {
            let mut branch = Tree { title: format!("If c = {coin}:"), ..Tree::default() };
            let won = self.line(flipped.given(coin), &mut branch)?.alive[coin];
            branch.remark = format!("The adversary {}.", if won { "wins" } else { "loses" });
            tree.branches.push(branch);
        }
        Ok((self.chance(start)?, tree))
    }
}
