//! Progress guarantees, read off the cycles of the graph.

use std::fmt;

use serde::{Serialize, Serializer};

use crate::graph::Graph;
use crate::graph::system::Label;
use crate::process::stop::Stop;
use crate::schedule::Tree;
use crate::structures::Components;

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
pub(crate) fn decide(graph: &mut Graph) -> Result<(Option<Progress>, Option<Tree>), Stop> {
    let nobody = |label: Label| label.response.is_none();
    if let Some(cycle) = starve(graph, nobody, |_| true, "No operation ever returns.")? {
        return Ok((Some(Progress::Blocking), Some(cycle)));
    }
    let is_complete = graph.is_complete();
    for process in 0..graph.processes() {
        let allowed = |label: Label| label.process() != process || label.response.is_none();
        let remark = format!("Process {process} keeps taking steps, and never returns.");
        if let Some(cycle) = starve(graph, allowed, |label| label.process() == process, &remark)? {
            return Ok((is_complete.then_some(Progress::LockFree), Some(cycle)));
        }
    }
    Ok((is_complete.then_some(Progress::WaitFree), None))
}

/// The components of the graph of the `allowed` moves.
pub(crate) fn components(
    graph: &Graph,
    allowed: impl Fn(Label) -> bool + Copy,
) -> Result<Components, Stop> {
    let successors = |state| graph.edges(state, allowed).map(|(_, to)| to);
    Components::within_budget(graph.states(), successors, || graph.spend())
}

/// A state and one of its moves, which is `needed` and lies on a cycle of `allowed` moves.
pub(crate) fn on_a_cycle(
    graph: &Graph,
    allowed: impl Fn(Label) -> bool + Copy,
    needed: impl Fn(Label) -> bool,
) -> Result<Option<(u32, u32)>, Stop> {
    let components = components(graph, allowed)?;
    // States are numbered breadth first, so the first is among the nearest.
    for state in 0..graph.states() {
        graph.spend()?;
        let mut edges = graph.edges(state, |label| allowed(label) && needed(label));
        if let Some((number, _)) = edges.find(|&(_, to)| components.of(to) == components.of(state))
        {
            return Ok(Some((state, number)));
        }
    }
    Ok(None)
}

/// A schedule that ends in a cycle of `allowed` moves, one of which is `needed`.
fn starve(
    graph: &mut Graph,
    allowed: impl Fn(Label) -> bool + Copy,
    needed: impl Fn(Label) -> bool,
    remark: &str,
) -> Result<Option<Tree>, Stop> {
    let Some((state, number)) = on_a_cycle(graph, allowed, needed)? else { return Ok(None) };
    let is_start = |other| other == state;
    let prefix = graph.shortest_path(Graph::START, is_start, |_| true);
    let back = graph.shortest_path(graph.transition(number).state, is_start, allowed);
    let Some(((prefix, _), (back, _))) = prefix.zip(back) else {
        unreachable!("it is on a cycle, and was reached")
    };
    let again = Tree {
        title: "the scheduler repeats this for ever:".into(),
        remark: remark.into(),
        ..Tree::of(graph.describe_path(state, &[vec![number], back].concat())?.0)
    };
    Ok(Some(Tree {
        title: "After this prefix:".into(),
        branches: vec![again],
        ..Tree::of(graph.describe_path(Graph::START, &prefix)?.0)
    }))
}
