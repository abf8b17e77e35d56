//! Whether all processes behave alike.
//!
//! While they do, every process is run on the automaton of process 0, and a state's
//! nodes are sorted. Each edge that is used is tried on the other automata too.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::process::automata::{Automata, Edge};
use crate::process::stop::Stop;

pub(crate) struct Symmetry {
    /// For each node of process 0, the matching node of each other process.
    twins: FxHashMap<u32, Vec<u32>>,
    checked: FxHashSet<(u32, u32)>,
}

impl Symmetry {
    /// Supposes that the processes which begin at these nodes behave alike.
    pub(crate) fn suppose(automata: &Automata, starts: &[u32]) -> Option<Self> {
        let (&first, others) = starts.split_first()?;
        let twins = FxHashMap::from_iter([(first, others.to_vec())]);
        let alike = !others.is_empty() && others.iter().all(|&twin| alike(automata, first, twin));
        alike.then_some(Self { twins, checked: FxHashSet::default() })
    }

    /// Whether the other processes answer this input as process 0 does, by `edge`.
    pub(crate) fn holds(
        &mut self,
        automata: &mut Automata,
        (node, input): (u32, u32),
        edge: Edge,
    ) -> Result<bool, Stop> {
        if self.checked.contains(&(node, input)) {
            return Ok(true);
        }
        let mut targets = Vec::new();
        for &twin in &self.twins[&node] {
            let other = automata.follow(twin, input)?;
            if other.response != edge.response || !alike(automata, edge.node, other.node) {
                return Ok(false);
            }
            targets.push(other.node);
        }
        self.checked.insert((node, input));
        Ok(*self.twins.entry(edge.node).or_insert_with(|| targets.clone()) == targets)
    }
}

fn alike(automata: &Automata, node: u32, twin: u32) -> bool {
    let node = automata.node(node);
    let twin = automata.node(twin);
    node.next == twin.next && node.outputs == twin.outputs
}
