//! Progress guarantees, read off the cycles of the graph.

use std::fmt;

use serde::{Serialize, Serializer};

use crate::graph::Graph;
use crate::graph::system::Label;
use crate::process::stop::Stop;
use crate::schedule::{Move, Tree};
use crate::structures::{Components, Numbered, path_to};

/// What an object guarantees of its operations' ending, whatever the scheduler does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Progress {
    /// Every process that keeps taking steps completes its operation.
    WaitFree,
    /// Some operation completes while steps are taken, but one process can starve.
    LockFree,
    /// Steps can be taken for ever with no operation completing.
    Blocking,
}

impl fmt::Display for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::WaitFree => "wait-free",
            Self::LockFree => "lock-free",
            Self::Blocking => "blocking",
        })
    }
}

impl Serialize for Progress {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// The progress guarantee, and the cycle that rules out a better one. Of a graph that
/// is not complete, only `Blocking` can be known.
pub(crate) fn judge(graph: &mut Graph) -> Result<(Option<Progress>, Option<Tree>), Stop> {
    let nobody = |label: Label| label.response.is_none();
    if let Some(cycle) = starve(graph, nobody, |_| true, "No operation ever returns.")? {
        return Ok((Some(Progress::Blocking), Some(cycle)));
    }
    let is_closed = graph.is_closed();
    for process in 0..graph.processes() {
        let allowed = |label: Label| label.process() != process || label.response.is_none();
        let remark = format!("Process {process} keeps taking steps, and never returns.");
        if let Some(cycle) = starve(graph, allowed, |label| label.process() == process, &remark)? {
            return Ok((is_closed.then_some(Progress::LockFree), Some(cycle)));
        }
    }
    Ok((is_closed.then_some(Progress::WaitFree), None))
}

/// The moves of a state that are `allowed`, as far as they are known.
fn moves<'g>(
    graph: &'g Graph,
    state: u32,
    allowed: impl Fn(Label) -> bool + 'g,
) -> impl Iterator<Item = (u32, u32)> + 'g {
    let known = graph.known_moves(state).unwrap_or_default();
    known.filter_map(move |number| {
        let transition = graph.transition(number);
        allowed(graph.label(transition)).then_some((number, transition.state))
    })
}

fn components(graph: &Graph, allowed: impl Fn(Label) -> bool + Copy) -> Components {
    Components::new(graph.states(), |state| moves(graph, state, allowed).map(|(_, to)| to))
}

/// A schedule that ends in a cycle of `allowed` moves, one of which is `needed`.
fn starve(
    graph: &mut Graph,
    allowed: impl Fn(Label) -> bool + Copy,
    needed: impl Fn(Label) -> bool + Copy,
    remark: &str,
) -> Result<Option<Tree>, Stop> {
    let components = components(graph, allowed);
    let on_cycle = |state| {
        let mut candidates = moves(graph, state, move |label| allowed(label) && needed(label));
        candidates
            .find(|&(_, to)| components.of(to) == components.of(state))
            .map(|edge| (state, edge))
    };
    // States are numbered breadth first, so the first is among the nearest.
    let Some((state, (number, next))) = (0..graph.states()).find_map(on_cycle) else {
        return Ok(None);
    };
    let prefix = shortest_path(graph, (Graph::START, state), |_| true);
    let cycle = [vec![number], shortest_path(graph, (next, state), allowed)].concat();
    let mut again = Tree::of(graph.describe_path(state, &cycle)?.0);
    (again.title, again.remark) = ("the scheduler repeats this for ever:".into(), remark.into());
    let mut tree = Tree::of(graph.describe_path(Graph::START, &prefix)?.0);
    (tree.title, tree.branches) = ("After this prefix:".into(), vec![again]);
    Ok(Some(tree))
}

fn shortest_path(
    graph: &Graph,
    (from, to): (u32, u32),
    allowed: impl Fn(Label) -> bool + Copy,
) -> Vec<u32> {
    let (mut visited, mut parents, mut index) = (Numbered::default(), vec![(0, 0)], 0);
    visited.number(from);
    while visited[index] != to {
        for (number, next) in moves(graph, visited[index], allowed) {
            if visited.number(next) as usize == parents.len() {
                parents.push((index, number));
            }
        }
        index += 1;
    }
    path_to(index, &parents)
}

/// Stops if the graph has a state from which no schedule lets every process finish.
pub(crate) fn check_can_finish(graph: &mut Graph) -> Result<(), Stop> {
    graph.close()?;
    let components = components(graph, |_| true);
    let is_trap = |members: &&[u32]| {
        let mut all = members.iter().flat_map(|&state| moves(graph, state, |_| true)).peekable();
        all.peek().is_some() && all.all(|(_, to)| components.of(to) == components.of(members[0]))
    };
    let Some(&[state, ..]) = components.iter().find(is_trap) else { return Ok(()) };
    let first = graph.moves(state)?.start;
    let Move { process, step, operation, .. } = &graph.describe(state, first)?.0[0];
    Err(Stop::Undecided(format!(
        "a schedule never ends: in `{operation}`, process {process} can {step} again and again"
    )))
}
