//! The graph of a game as a decision process, with a score for each final state.

use rustc_hash::FxHashMap;
use serde_json::Value;
use slmem_check::budget::Budget;
use slmem_check::text::excerpt;

use crate::graph::Graph;
use crate::mdp::{Kind, Mdp};
use crate::process::stop::Stop;
use crate::{Error, Limit, Limits, Result};

/// A score is taken to depend on who gave which output if showing otherwise would take
/// more than this many evaluations.
const ARRANGEMENTS: usize = 100_000;

/// A score of each process's outputs.
pub(super) type Score<'a> = dyn Fn(&[Vec<Value>]) -> Result<f64> + 'a;

/// A goal, and the scores that it has given.
pub(super) struct Scores<'a> {
    /// With no score, moves are counted.
    score: Option<&'a Score<'a>>,
    /// By the number of each process's outputs.
    known: FxHashMap<Vec<u32>, f64>,
    budget: Budget,
    /// The limit that has left some final state without a score, and so unexplored.
    pub reached: Option<Limit>,
}

impl<'a> Scores<'a> {
    pub(super) fn new(score: Option<&'a Score<'a>>, limits: Limits) -> Self {
        Self { score, known: FxHashMap::default(), budget: Budget::new(limits), reached: None }
    }

    pub(super) fn decision_process(&mut self, graph: &mut Graph) -> Result<Mdp, Stop> {
        let mut mdp = Mdp::default();
        for state in 0..graph.states() {
            let moves = graph.known_moves(state).or_else(|| graph.is_final(state).then_some(0..0));
            mdp.add_state(match (&moves, self.score) {
                (None, _) => Kind::Frontier,
                (Some(moves), _) if !moves.is_empty() => Kind::Open,
                (_, None) => Kind::Final(1.0),
                (_, Some(score)) => match self.of_state(graph, state, score) {
                    Ok(score) => Kind::Final(score),
                    Err(Stop::Undecided(limit)) => {
                        self.reached = Some(limit);
                        Kind::Frontier
                    }
                    Err(stop) => return Err(graph.explain(state, None, stop)),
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
        Ok(mdp)
    }

    /// The score of a final state. If the state stands for every arrangement of its
    /// processes, they must all have that score.
    fn of_state(&mut self, graph: &mut Graph, state: u32, score: &Score) -> Result<f64, Stop> {
        let automata = &graph.system.automata;
        let mut outputs: Vec<_> =
            graph.world(state).nodes.iter().map(|&node| automata.node(node).outputs).collect();
        if graph.system.symmetry.is_none() {
            return self.of_outputs(graph, &outputs, score);
        }
        outputs.sort_unstable();
        let first = self.of_outputs(graph, &outputs, score)?;
        while next_arrangement(&mut outputs) {
            if self.of_outputs(graph, &outputs, score)? != first || self.known.len() > ARRANGEMENTS
            {
                graph.system.symmetry = None;
                return Err(Stop::Stale);
            }
        }
        Ok(first)
    }

    fn of_outputs(&mut self, graph: &Graph, outputs: &[u32], score: &Score) -> Result<f64, Stop> {
        if let Some(&known) = self.known.get(outputs) {
            return Ok(known);
        }
        self.budget.check()?;
        let values_of = |&list: &u32| {
            let responses = graph.system.automata.outputs[list].iter();
            responses.map(|&response| graph.code().output(response)).collect()
        };
        let values: Vec<Vec<_>> = outputs.iter().map(values_of).collect();
        let given = score(&values)?;
        if !(0.0..=1.0).contains(&given) {
            let outputs = excerpt(Value::from(values.concat()), 200);
            let cause = format!("the outputs {outputs} score {given}, but a score is from 0 to 1");
            return Err(Error::Input(cause).into());
        }
        self.known.insert(outputs.to_vec(), given);
        Ok(given)
    }
}

/// Goes to the next permutation in lexicographic order, if there is one.
fn next_arrangement(items: &mut [u32]) -> bool {
    let Some(pivot) = items.windows(2).rposition(|pair| pair[0] < pair[1]) else { return false };
    items[pivot + 1..].reverse();
    let larger = pivot + 1 + items[pivot + 1..].partition_point(|&item| item <= items[pivot]);
    items.swap(pivot, larger);
    true
}
