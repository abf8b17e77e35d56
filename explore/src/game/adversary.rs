//! A strategy that can be followed move by move, as the coins fall.

use std::collections::VecDeque;
use std::ops::Range;

use slmem_check::text::counted;
use smallvec::SmallVec;

use super::digits::digits;
use super::value::Valued;
use crate::graph::Graph;
use crate::mdp::{Direction, Kind, Mdp};
use crate::process::stop::Stop;
use crate::schedule::{Action, Move, Tree};
use crate::structures::{Components, Numbered};
use crate::{Error, Result};

/// A choice is pointed out if another would change the value by more than this.
const NOTABLE: f64 = 1e-5;
/// The most moves in one part of a [tree](Adversary::tree).
const PART_MOVES: usize = 200;

/// What a strategy does in every state that it can get to.
#[derive(Clone, Debug)]
pub struct Adversary {
    processes: usize,
    counts_moves: bool,
    /// The first is the start.
    turns: Vec<Turn>,
    /// The distinct runs of steps.
    runs: Vec<Vec<Move>>,
}

#[derive(Clone, Debug)]
struct Turn {
    kind: Kind,
    /// What the adversary can expect from here, and after its worst choice.
    value: f64,
    worst: f64,
    /// One for each side, if it makes a process flip. None at an end.
    outcomes: Vec<Outcome>,
    /// Whether some fall of the coins leads from here to a turn with no outcomes.
    can_end: bool,
}

#[derive(Clone, Debug)]
struct Outcome {
    run: u32,
    turn: u32,
    /// A state lists alike processes in an order of its own. This says, for each place
    /// in the next state's list, where that process was in this one's.
    places: SmallVec<[u8; 16]>,
}

/// The numbers of the graph's moves that make up one choice of the decision process.
fn moves_of(graph: &Graph, mdp: &Mdp, state: u32, choice: u32) -> Range<u32> {
    let sides = |choice| mdp.targets(choice).len() as u32;
    let skipped: u32 = (mdp.choices(state).start..choice).map(sides).sum();
    let first = graph.known_moves(state).unwrap_or_default().start + skipped;
    first..first + sides(choice)
}

/// The moves of a best choice. It stays with the `last` process to move while that costs
/// nothing, which is easier to read.
///
/// A choice that is as good by the values could still go round in a circle. So the
/// policy's choice gives way only to one that leaves the state's component.
fn best_moves(
    graph: &Graph,
    valued: &Valued,
    components: &Components,
    state: u32,
    last: usize,
) -> Range<u32> {
    let Valued { mdp, direction, counts_moves, bounds, .. } = valued;
    let values = valued.assured();
    let is_as_good = |&choice: &u32| {
        let worth = mdp.worth(choice, *counts_moves, values, 0.0);
        !direction.prefers(&values[state as usize], &worth)
            && mdp.targets(choice).iter().all(|&to| components.of(to) != components.of(state))
    };
    let as_good =
        mdp.choices(state).filter(is_as_good).map(|choice| moves_of(graph, mdp, state, choice));
    as_good
        .min_by_key(|moves| graph.label(graph.transition(moves.start)).process() != last)
        .unwrap_or_else(|| moves_of(graph, mdp, state, bounds.policy[state as usize]))
}

impl Turn {
    /// The turn of a state, with no outcomes yet.
    fn new(valued: &Valued, state: u32) -> Self {
        let Valued { mdp, direction, counts_moves, .. } = valued;
        let kind = mdp.kind(state);
        let value = valued.assured()[state as usize];
        let worths = mdp
            .choices(state)
            .map(|choice| mdp.worth(choice, *counts_moves, valued.assured(), 0.0));
        let worst =
            worths.fold(value, if *direction == Direction::Maximize { f64::min } else { f64::max });
        Self { kind, value, worst, outcomes: Vec::new(), can_end: kind != Kind::Open }
    }
}

impl Adversary {
    pub(super) fn new(graph: &mut Graph, valued: &Valued) -> Result<Self, Stop> {
        let components = valued.mdp.components(|_| true);
        let mut states = Numbered::default();
        states.number(Graph::START);
        // For each of those, the place of the process that moved on the first way there.
        let mut movers = vec![0];
        let mut runs = Numbered::default();
        let mut turns = Vec::new();
        while turns.len() < states.len() {
            let state = states[turns.len() as u32];
            let mut turn = Turn::new(valued, state);
            let moves = match turn.kind {
                Kind::Open => best_moves(graph, valued, &components, state, movers[turns.len()]),
                _ => 0..0,
            };
            for number in moves {
                let (steps, world) = graph.describe(state, number)?;
                let places = match graph.system.symmetry {
                    Some(_) => world.sorted_places(),
                    None => (0..world.nodes.len() as u8).collect(),
                };
                let next = states.number(graph.transition(number).state);
                if next as usize == movers.len() {
                    movers.extend(
                        places.iter().position(|&place| usize::from(place) == steps[0].process),
                    );
                }
                turn.outcomes.push(Outcome { run: runs.number(steps), turn: next, places });
            }
            turns.push(turn);
        }
        mark_endings(&mut turns);
        let mut runs = runs.into_vec();
        for run in &mut runs {
            graph.system.show_values(run);
        }
        Ok(Self { processes: graph.processes(), counts_moves: valued.counts_moves, turns, runs })
    }

    /// The adversary of a game whose start has not been explored.
    pub(super) fn unexplored(processes: usize, valued: &Valued) -> Self {
        let turns = vec![Turn::new(valued, Graph::START)];
        Self { processes, counts_moves: valued.counts_moves, turns, runs: Vec::new() }
    }

    /// Begins a game.
    pub fn play(&self) -> Play<'_> {
        Play {
            adversary: self,
            turn: 0,
            processes: (0..self.processes).collect(),
            ahead: VecDeque::new(),
        }
    }

    /// The beginning of the strategy, for people, with a branch for each side of a coin.
    /// It goes as many flips deep as makes at most `branches` endings.
    pub fn tree(&self, branches: usize) -> Tree {
        self.part(self.play(), "From the start:".into(), branches)
    }

    fn part(&self, mut play: Play, title: String, branches: usize) -> Tree {
        let mut tree = Tree { title, ..Tree::default() };
        let mut remarks = Vec::new();
        let mut stakes: Option<(f64, String)> = None;
        let flip = loop {
            let value = play.value();
            let worst = play.value_after_worst_move();
            let is_choosing = play.ahead.is_empty();
            let Some(next) = play.next_move().filter(|_| tree.moves.len() < PART_MOVES) else {
                break None;
            };
            let at_stake = (value - worst).abs();
            if is_choosing && at_stake > stakes.as_ref().map_or(NOTABLE, |(most, _)| *most) {
                let process = next.process;
                let number = 1 + tree.moves.iter().filter(|one| one.process == process).count();
                let stake = if self.counts_moves { "number of moves" } else { "score" };
                let remark = format!(
                    "Process {process}'s step {number} here (`{}`) matters most. With the worst other move in its place, the expected {stake} would go from {} to {}.",
                    next.step,
                    shown(value),
                    shown(worst),
                );
                stakes = Some((at_stake, remark));
            }
            match next.action() {
                Some(Action::Flip { sides, .. }) => break Some((next.process, sides)),
                _ => tree.moves.push(next),
            }
        };
        remarks.extend(stakes.map(|(_, remark)| remark));
        let outlook = match self.counts_moves {
            true => counted(shown(play.value()), "more move"),
            false => format!("a score of {}", shown(play.value())),
        };
        remarks.push(match (flip, self.turns[play.turn].kind) {
            (Some((process, _)), _) => {
                format!("Process {process} flips. The adversary expects {outlook}.")
            }
            (None, Kind::Final(_)) if self.counts_moves => "All have returned.".into(),
            (None, Kind::Final(score)) => {
                format!("All have returned, with a score of {}.", shown(score))
            }
            (None, Kind::Frontier) => "The search did not go beyond this.".into(),
            (None, Kind::Open) => format!("It goes on, and the adversary expects {outlook}."),
        });
        tree.remark = remarks.join("\n");

        if let Some((process, sides)) =
            flip.filter(|&(_, sides)| (2..=branches).contains(&(sides as usize)))
        {
            for side in 0..sides {
                let mut play = play.clone();
                let title = format!("If process {process}'s coin shows {side}:");
                let flipped = play.flipped(side);
                let mut branch = self.part(play, title, branches / sides as usize);
                branch.moves.splice(..0, flipped);
                tree.branches.push(branch);
            }
        }
        tree
    }
}

fn mark_endings(turns: &mut [Turn]) {
    let next = |turn: &Turn| turn.outcomes.iter().map(|outcome| outcome.turn).collect::<Vec<_>>();
    let components =
        Components::new(turns.len() as u32, |turn| next(&turns[turn as usize]).into_iter());
    for members in components.iter() {
        let mut reached =
            members.iter().flat_map(|&turn| next(&turns[turn as usize])).chain([members[0]]);
        let can_end = reached.any(|turn| turns[turn as usize].can_end);
        for &turn in members {
            turns[turn as usize].can_end = can_end;
        }
    }
}

fn shown(value: f64) -> String {
    if value.is_finite() { digits(value, 4, f64::round) } else { "infinitely many".into() }
}

/// One game against an [`Adversary`].
#[derive(Clone, Debug)]
pub struct Play<'a> {
    adversary: &'a Adversary,
    turn: usize,
    /// The process at each place of the present state.
    processes: Vec<usize>,
    /// The rest of the run of steps that leads to the present state.
    ahead: VecDeque<Move>,
}

impl Play<'_> {
    /// The next move. There is none once all have returned, or beyond what was explored.
    ///
    /// An [`Action::Flip`] is given again and again, until [`flipped`](Self::flipped)
    /// has been told the side. Some strategies never end, so bound the loop.
    pub fn next_move(&mut self) -> Option<Move> {
        if self.ahead.is_empty() {
            let outcome = self.adversary.turns[self.turn].outcomes.first()?;
            let first = &self.adversary.runs[outcome.run as usize][0];
            if let Some(Action::Flip { sides, .. }) = first.action() {
                let action = Action::Flip { sides, shows: None };
                let flip = Move::new(self.processes[first.process], &action, &first.operation);
                return Some(Move { invokes: first.invokes, ..flip });
            }
            self.take(outcome);
        }
        self.ahead.pop_front()
    }

    /// Tells the side that the coin of the last move showed, and gives that move whole.
    pub fn flipped(&mut self, side: u32) -> Result<Move> {
        let outcome =
            self.adversary.turns[self.turn].outcomes.get(side as usize).filter(|outcome| {
                let first = &self.adversary.runs[outcome.run as usize][0];
                self.ahead.is_empty() && matches!(first.action(), Some(Action::Flip { .. }))
            });
        let flip = outcome.and_then(|outcome| {
            self.take(outcome);
            self.ahead.pop_front()
        });
        flip.ok_or_else(|| {
            Error::Input(format!("the strategy expects no coin that shows {side} here"))
        })
    }

    fn take(&mut self, outcome: &Outcome) {
        let steps = self.adversary.runs[outcome.run as usize].iter();
        self.ahead.extend(
            steps.map(|step| Move { process: self.processes[step.process], ..step.clone() }),
        );
        self.processes =
            outcome.places.iter().map(|&place| self.processes[usize::from(place)]).collect();
        self.turn = outcome.turn as usize;
    }

    /// Whether all processes have returned.
    pub fn is_over(&self) -> bool {
        self.ahead.is_empty() && matches!(self.adversary.turns[self.turn].kind, Kind::Final(_))
    }

    /// Whether the strategy may still let the game end. If not, it goes on for ever.
    pub fn can_end(&self) -> bool {
        self.adversary.turns[self.turn].can_end
    }

    /// The score, or number of further moves, that the adversary can expect from here.
    pub fn value(&self) -> f64 {
        let Adversary { counts_moves, turns, .. } = self.adversary;
        turns[self.turn].value + if *counts_moves { self.ahead.len() as f64 } else { 0.0 }
    }

    /// What it could expect if its next move were the worst one, and the rest the best.
    pub fn value_after_worst_move(&self) -> f64 {
        if self.ahead.is_empty() { self.adversary.turns[self.turn].worst } else { self.value() }
    }
}
