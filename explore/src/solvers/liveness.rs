//! Whether processes can keep each other from returning, and how badly.

use super::progress::{components, on_a_cycle};
use crate::graph::Graph;
use crate::graph::system::Label;
use crate::process::plan::PROCESSES;
use crate::process::stop::Stop;
use crate::schedule::Tree;

/// A set of processes, as bits.
type Processes = u8;
const _: () = assert!(PROCESSES <= Processes::BITS as usize);

/// Whether processes can keep each other from returning. `None` stands for undecided.
///
/// A coin counts as one more choice of the scheduler's.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Liveness {
    /// Whether steps can be taken for ever with no operation returning.
    pub blocking: Option<bool>,
    /// Whether from every state, a process that runs alone completes its operation.
    pub obstruction_free: Option<bool>,
    /// Whether there is a state from which some open operation can never return, whoever moves.
    pub deadlock: Option<bool>,
    /// A shortest schedule that leads to such a state.
    pub way_into_deadlock: Option<Tree>,
}

impl Liveness {
    /// What follows if every cycle that is known has a response.
    pub(crate) fn unblocked(is_complete: bool) -> Self {
        Self {
            blocking: is_complete.then_some(false),
            obstruction_free: is_complete.then_some(true),
            deadlock: is_complete.then_some(false),
            way_into_deadlock: None,
        }
    }

    /// Decides what the graph can tell. One that is not complete can only show a fault.
    pub(crate) fn of(graph: &mut Graph) -> Result<Self, Stop> {
        let mut liveness = Self::unblocked(graph.is_complete());
        if on_a_cycle(graph, |label| label.response.is_none(), |_| true)?.is_none() {
            return Ok(liveness);
        }
        liveness.blocking = Some(true);
        if !can_spin_alone(graph)? {
            return Ok(liveness);
        }
        liveness.obstruction_free = Some(false);
        if let Some(way) = way_into_deadlock(graph)? {
            liveness.deadlock = Some(true);
            liveness.way_into_deadlock = Some(way);
        }
        Ok(liveness)
    }
}

fn can_spin_alone(graph: &Graph) -> Result<bool, Stop> {
    for process in 0..graph.processes() {
        let alone = |label: Label| label.process() == process && label.response.is_none();
        if on_a_cycle(graph, alone, |_| true)?.is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// The operation that each process has open in a state.
fn open_operations(graph: &Graph, state: u32) -> impl Iterator<Item = (usize, u32)> {
    let nodes = graph.world(state).nodes.into_iter().enumerate();
    nodes.filter_map(|(process, node)| Some((process, graph.system.automata.node(node).call?)))
}

fn way_into_deadlock(graph: &mut Graph) -> Result<Option<Tree>, Stop> {
    // A crash ends an operation, but is no way for it to return.
    let is_step = |label: Label| !label.choice.crashes;
    let components = components(graph, is_step)?;
    // For each component, the processes that are in an operation wherever it leads.
    let mut stuck: Vec<Processes> = Vec::new();
    for members in components.iter() {
        let mut always = Processes::MAX;
        for &state in members {
            graph.spend()?;
            let open =
                open_operations(graph, state).fold(0, |set, (process, _)| set | 1 << process);
            always &= if graph.known_moves(state).is_some() { open } else { 0 };
            for (_, next) in graph.edges(state, is_step) {
                always &= stuck.get(components.of(next) as usize).unwrap_or(&Processes::MAX);
            }
        }
        stuck.push(always);
    }

    if stuck.iter().all(|&set| set == 0) {
        return Ok(None);
    }
    let stuck_in = |state| stuck[components.of(state) as usize];
    let Some((path, end)) =
        graph.shortest_path(Graph::START, |state| stuck_in(state) != 0, |_| true)
    else {
        return Ok(None);
    };
    let remarks: Vec<_> = open_operations(graph, end)
        .filter(|&(process, _)| stuck_in(end) & 1 << process != 0)
        .map(|(process, call)| {
            let operation = graph.code().show_operation(call);
            format!("Process {process}'s {operation} can never return, whoever moves.")
        })
        .collect();
    Ok(Some(Tree {
        title: "This schedule leads into a deadlock:".into(),
        remark: remarks.join("\n"),
        ..Tree::of(graph.describe_path(Graph::START, &path)?.0)
    }))
}
