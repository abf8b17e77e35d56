//! Why an object fails, as schedules that a person can follow.

use std::fmt::Write;

use super::Stop;
use super::graph::Graph;
use super::orders::{Orders, Placed};
use super::solver::Solver;
use crate::schedule::{Tree, is_mere_ending};

/// A configuration, and one order that has it.
type Candidate = (u32, Vec<Placed>);

/// The schedule of these processes, after which no order is left.
pub fn violation(solver: &mut Solver, processes: &[usize]) -> Result<Tree, Stop> {
    let mut tree = Tree { title: "This schedule has no linearization:".into(), ..Tree::default() };
    walk(solver, Graph::START, vec![(Orders::EMPTY, Vec::new())], processes, &mut tree)?;
    tree.remark = "No order of these operations gives these results.".into();
    Ok(tree)
}

/// A shared prefix, and continuations that no one ordering of it can satisfy.
pub fn refutation(solver: &mut Solver) -> Result<Tree, Stop> {
    let tree = Tree { title: "After this prefix:".into(), ..Tree::default() };
    fork(solver, Graph::START, vec![(Orders::EMPTY, Vec::new())], tree)
}

fn configurations(candidates: &[Candidate]) -> Vec<u32> {
    let mut set: Vec<_> = candidates.iter().map(|(configuration, _)| *configuration).collect();
    set.sort_unstable();
    set
}

/// Makes moves, adds them to the tree, and gives the orders that are left.
fn walk(
    solver: &mut Solver,
    mut state: u32,
    mut candidates: Vec<Candidate>,
    processes: &[usize],
    tree: &mut Tree,
) -> Result<(u32, Vec<Candidate>), Stop> {
    for &process in processes {
        let (described, transition) = solver.graph.describe(state, process)?;
        tree.moves.push(described);
        if let Some(response) = transition.response() {
            for (from, order) in std::mem::take(&mut candidates) {
                for (to, added) in
                    solver.orders.extensions(&mut solver.graph, (state, process), response, from)
                {
                    if candidates.iter().all(|(known, _)| *known != to) {
                        candidates.push((to, [&order[..], &added].concat()));
                    }
                }
            }
        }
        state = transition.state;
    }
    Ok((state, candidates))
}

/// Whether the move of `process` beats every one of these orders.
fn beats_all(solver: &mut Solver, state: u32, process: usize, set: &[u32]) -> Result<bool, Stop> {
    for &configuration in set {
        if solver.survives(state, process, configuration)? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Goes to the nearest state at which the orders, which all lose, must be beaten by
/// different moves, and follows each of those moves.
fn fork(
    solver: &mut Solver,
    state: u32,
    candidates: Vec<Candidate>,
    mut tree: Tree,
) -> Result<Tree, Stop> {
    let must_fork = |solver: &mut Solver, state, set: &[u32]| {
        for process in 0..solver.graph.processes {
            if beats_all(solver, state, process, set)? {
                return Ok(false);
            }
        }
        Ok(true)
    };
    let way = solver.shortest(state, &configurations(&candidates), must_fork, beats_all)?;
    let (state, mut candidates) =
        walk(solver, state, candidates, &way.unwrap_or_default(), &mut tree)?;

    tree.remark = "a strongly linearizable object has already fixed one of these orders:".into();
    let mut labelled = Vec::new();
    for (label, candidate) in (1..).zip(candidates.drain(..)) {
        let _ = write!(tree.remark, "\n  ({label}) {}", show_order(solver, &candidate.1));
        labelled.push((label, candidate));
    }
    let mut branches = Vec::new();
    for process in 0..solver.graph.processes {
        let mut labels = Vec::new();
        for (label, candidate) in std::mem::take(&mut labelled) {
            if solver.survives(state, process, candidate.0)? {
                labelled.push((label, candidate));
            } else {
                labels.push(format!("({label})"));
                candidates.push(candidate);
            }
        }
        if !labels.is_empty() {
            let beaten = std::mem::take(&mut candidates);
            branches.push((branch(solver, state, process, beaten, &labels.join(" or "))?, labels));
        }
    }
    branches.sort_by(|one, other| one.1.cmp(&other.1));
    tree.branches = branches.into_iter().map(|(branch, _)| branch).collect();
    Ok(tree)
}

fn branch(
    solver: &mut Solver,
    state: u32,
    process: usize,
    beaten: Vec<Candidate>,
    labels: &str,
) -> Result<Tree, Stop> {
    let mut tree =
        Tree { title: format!("If it chose {labels}, the scheduler goes on:"), ..Tree::default() };
    let (state, candidates) = walk(solver, state, beaten, &[process], &mut tree)?;
    let Some(way) = solver.shortest_violation(state, &configurations(&candidates))? else {
        return fork(solver, state, candidates, tree);
    };
    walk(solver, state, candidates, &way, &mut tree)?;
    tree.remark = format!("No order that begins with {labels} gives these results.");
    Ok(tree)
}

fn show_order(solver: &Solver, order: &[Placed]) -> String {
    let subject = &solver.graph.automata.subject;
    let show = |&(process, item, response): &Placed| {
        let (operation, response) =
            (subject.show_operation((process, item)), subject.show_response(response));
        if is_mere_ending(&operation, &response) {
            return format!("{process}'s {operation}");
        }
        format!("{process}'s {operation} → {response}")
    };
    order.iter().map(show).collect::<Vec<_>>().join(", then ")
}
