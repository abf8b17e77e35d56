//! From the graph of a game to its value.
//!
//! The graph may be infinite, so it is built in rounds. After each, the states that are
//! still unexplored are scored as badly and as well as can be, which bounds the value.

use std::time::Instant;

use dashu_ratio::RBig;
use rustc_hash::FxHashMap;
use serde_json::Value;
use slmem_check::budget::{Budget, Spent};
use slmem_check::text::excerpt;

use crate::graph::Graph;
use crate::mdp::{Bounds, Kind, Mdp, Problem, Question};
use crate::process::automata::Output;
use crate::process::stop::Stop;
use crate::{Error, Limits, Result};

/// The states of the first round. Each round may have four times as many as the last had.
const FIRST_ROUND: u32 = 1 << 17;
/// A round also ends once the code has been replayed for this many more steps, which
/// likewise grows. A graph that is deep and thin has few states, but long replays.
const FIRST_REPLAYS: u64 = 1 << 14;
/// How many sweeps give the policy from which an exact value is first sought. A policy
/// settles long before the bounds meet.
const ROUGH_SWEEPS: usize = 128;
/// The most arithmetic that is spent on an exact value, in steps on small fractions.
const EFFORT: u64 = 30_000_000;
/// An infinite game is solved when its bounds are this close.
const PRECISION: f64 = 1e-6;
/// A score is taken to depend on who gave which output if showing otherwise would take
/// more than this many evaluations.
const ARRANGEMENTS: usize = 100_000;

/// A score of each process's outputs.
pub type Score<'a> = dyn Fn(&[Vec<Value>]) -> Result<f64> + 'a;

/// What the adversary wants. With no score, moves are counted.
#[derive(Clone, Copy)]
pub struct Aim<'a> {
    pub maximizes: bool,
    pub score: Option<&'a Score<'a>>,
}

/// A game's decision process, whose states are those of its graph, and its solution.
pub struct Solved {
    pub mdp: Mdp,
    /// With the frontier as bad for the adversary as can be.
    pub question: Question,
    pub bounds: Bounds,
    pub lower: f64,
    pub upper: f64,
    pub optimal: Option<RBig>,
    pub limit: Option<String>,
}

pub fn solve(graph: &mut Graph, aim: Aim, limits: Limits) -> Result<Solved> {
    let started = Instant::now();
    let (mut scores, mut round, mut replays) = (FxHashMap::default(), FIRST_ROUND, FIRST_REPLAYS);
    graph.halve_limits();
    loop {
        (graph.allowance, graph.replay_allowance) =
            (round, graph.system.automata.replayed + replays);
        let built = graph.search(|graph| {
            let stopped = match graph.close() {
                Err(stop @ (Stop::Stale | Stop::Error(_))) => return Err(stop),
                closed => closed.err(),
            };
            let (mdp, unscored) = decision_process(graph, aim.score, &mut scores)?;
            Ok((mdp, unscored.or(stopped)))
        });
        let (mdp, stopped) = match built {
            Ok(built) => built,
            Err(stop) => return Err(Error::Input(stop.limit()?)),
        };

        // A slow round must leave time for the next, whose bounds are better.
        let is_last = !matches!(stopped, Some(Stop::Paused));
        let mut solving = limits;
        solving.time = limits.time.saturating_sub(started.elapsed()) / if is_last { 1 } else { 8 };
        let mut solved = evaluate(mdp, aim, &mut Budget::new(solving));
        if solved.lower == solved.upper || solved.upper - solved.lower <= PRECISION {
            return Ok(Solved { limit: None, ..solved });
        } else if is_last {
            let stopped = stopped.map(Stop::limit).transpose()?;
            let timed_out = solved.limit.take().map(|_| "the time limit was reached".into());
            let imprecise = || "floating point cannot narrow the bounds further".into();
            return Ok(Solved {
                limit: Some(stopped.or(timed_out).unwrap_or_else(imprecise)),
                ..solved
            });
        }
        (round, replays) = (round.max(graph.states().saturating_mul(4)), replays.saturating_mul(4));
    }
}

/// A final state that there is no time to score is left unexplored. The stop says so.
fn decision_process(
    graph: &mut Graph,
    score: Option<&Score>,
    scores: &mut FxHashMap<Vec<u32>, f64>,
) -> Result<(Mdp, Option<Stop>), Stop> {
    let mut mdp = Mdp::default();
    let mut unscored = None;
    for state in 0..graph.states() {
        let moves = graph.known_moves(state).or_else(|| graph.is_final(state).then_some(0..0));
        mdp.add_state(match (&moves, score) {
            (None, _) => Kind::Frontier,
            (Some(moves), _) if !moves.is_empty() => Kind::Open,
            (_, None) => Kind::Final(1.0),
            (_, Some(score)) => match score_of(graph, state, score, scores) {
                Err(stop @ Stop::Undecided(_)) => {
                    unscored = Some(stop);
                    Kind::Frontier
                }
                scored => Kind::Final(scored?),
            },
        });
        for transition in moves.unwrap_or_default().map(|number| graph.transition(number)) {
            let label = graph.label(transition);
            if label.choice.side == 0 {
                mdp.add_choice();
            }
            mdp.add_target(transition.state, label.steps.into());
        }
    }
    Ok((mdp, unscored))
}

/// The score of a final state. If the state stands for every arrangement of its
/// processes, they must all have that score.
fn score_of(
    graph: &mut Graph,
    state: u32,
    score: &Score,
    scores: &mut FxHashMap<Vec<u32>, f64>,
) -> Result<f64, Stop> {
    let automata = &graph.system.automata;
    let mut outputs: Vec<_> =
        graph.world(state).nodes.iter().map(|&node| automata.node(node).outputs).collect();
    let mut ask = |outputs: &Vec<u32>| {
        if let Some(&known) = scores.get(outputs) {
            return Ok((known, scores.len()));
        }
        let value = |output: &Output| match *output {
            Output::Response(response) => automata.code.output(response),
            Output::Coin(side) => side.into(),
        };
        let values: Vec<Vec<_>> = outputs
            .iter()
            .map(|&list| automata.outputs[list].iter().map(value).collect())
            .collect();
        let given = score(&values)?;
        if !(0.0..=1.0).contains(&given) {
            let outputs = excerpt(Value::from(values.concat()), 200);
            return Err(Error::Input(format!(
                "the outputs {outputs} score {given}, but a score is from 0 to 1"
            )));
        }
        scores.insert(outputs.clone(), given);
        Ok((given, scores.len()))
    };
    if graph.system.symmetry.is_none() {
        return Ok(ask(&outputs)?.0);
    }
    outputs.sort_unstable();
    let (first, _) = ask(&outputs)?;
    while next_arrangement(&mut outputs) {
        let (other, asked) = ask(&outputs)?;
        if other != first || asked > ARRANGEMENTS {
            graph.system.symmetry = None;
            return Err(Stop::Stale);
        }
    }
    Ok(first)
}

/// Goes to the next permutation in lexicographic order, if there is one.
fn next_arrangement(items: &mut [u32]) -> bool {
    let Some(pivot) = items.windows(2).rposition(|pair| pair[0] < pair[1]) else { return false };
    items[pivot + 1..].reverse();
    let larger = pivot + 1 + items[pivot + 1..].partition_point(|&item| item <= items[pivot]);
    items.swap(pivot, larger);
    true
}

fn evaluate(mdp: Mdp, aim: Aim, budget: &mut Budget) -> Solved {
    let counts_moves = aim.score.is_none();
    let (low, high) = (0.0, if counts_moves { f64::INFINITY } else { 1.0 });
    let ask = |frontier| Question { maximizes: aim.maximizes, counts_moves, frontier };
    let (question, hopeful) =
        if aim.maximizes { (ask(low), ask(high)) } else { (ask(high), ask(low)) };
    let mut limit = None;
    let mut goes_on = |is_dear: bool| {
        let looked = if is_dear { budget.look() } else { budget.tick() };
        limit = limit.take().or(looked.err().map(|Spent(limit)| limit));
        limit.is_none()
    };

    let problem = Problem::new(&mdp, question);
    let hopeful = mdp.has_frontier().then(|| Problem::new(&mdp, hopeful));
    let (mut bounds, mut optimal) = (problem.bounds(ROUGH_SWEEPS, || goes_on(true)), None);
    if hopeful.is_none() && bounds.lower[0].is_finite() {
        optimal = problem.exact(&mut bounds, EFFORT / 8, || goes_on(false));
    }
    let (mut lower, mut upper) = (bounds.lower[0], bounds.upper[0]);
    if optimal.is_none() {
        let finer = problem.bounds(usize::MAX, || goes_on(true));
        if finer.lower[0] >= lower && finer.upper[0] <= upper {
            bounds = finer;
        }
        let mut other =
            hopeful.as_ref().map(|problem| problem.bounds(usize::MAX, || goes_on(true)));
        let hull = other.as_ref().unwrap_or(&bounds);
        (lower, upper) = (bounds.lower[0].min(hull.lower[0]), bounds.upper[0].max(hull.upper[0]));
        if upper - lower <= PRECISION || (other.is_none() && upper.is_finite()) {
            let mut exact =
                |problem: &Problem, bounds| problem.exact(bounds, EFFORT, || goes_on(false));
            optimal = exact(&problem, &mut bounds).filter(|value| {
                let other = hopeful.as_ref().zip(other.as_mut());
                other.is_none_or(|(problem, bounds)| exact(problem, bounds).as_ref() == Some(value))
            });
        }
    }
    if optimal.is_some() {
        (lower, upper) = (bounds.lower[0], bounds.upper[0]);
    }
    Solved { mdp, question, bounds, lower, upper, optimal, limit }
}
