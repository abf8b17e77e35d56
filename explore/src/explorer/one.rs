//! The verdict on one program.

use super::findings::Explored;
use crate::Verdict;
use crate::graph::Graph;
use crate::process::plan::Plan;
use crate::process::stop::{Failure, Stop, unless_undecided};
use crate::solvers::liveness::Liveness;
use crate::solvers::orders::Orders;
use crate::solvers::shortest::Build;
use crate::solvers::strong::Solver;
use crate::solvers::witness;

/// A violation ends a search early. To decide liveness, the rest of the graph is then
/// built up to this many states, and for this many replayed steps.
const REST: u32 = 1 << 14;

pub(super) fn decide(build: Build, plan: Plan) -> Result<Explored, Failure> {
    let mut search =
        Search { explored: Explored::unknown(), is_not_strong: false, is_acyclic: false };
    let searched = build(plan).and_then(|mut graph| search.run(&mut graph));
    let Search { mut explored, is_not_strong, .. } = search;
    if let Err(stop) = searched {
        explored.reach(stop.limit()?);
    }
    if let Some(limit) = &mut explored.limit
        && is_not_strong
        && explored.verdict == Verdict::Unknown
    {
        limit.insert_str(0, "it is not strong, but before it was known to be linearizable, ");
    }
    Ok(explored)
}

/// What has been found so far.
struct Search {
    explored: Explored,
    is_not_strong: bool,
    /// Whether the whole graph has been seen to have no cycle.
    is_acyclic: bool,
}

impl Search {
    fn run(&mut self, graph: &mut Graph) -> Result<(), Stop> {
        let decided = graph.search(|graph| self.find_verdict(graph));
        let automata = &graph.system.automata;
        self.explored.states = graph.states().into();
        self.explored.reached_max_steps = automata.has_stopped_some;
        self.explored.exhaustive = match self.explored.verdict {
            Verdict::Unknown => false,
            Verdict::NotLinearizable => true,
            Verdict::Strong | Verdict::Linearizable => automata.plan.max_steps.is_none(),
        };
        match decided {
            Ok(()) if self.is_acyclic => {
                self.explored.liveness = Liveness::unblocked(!automata.has_stopped_some);
            }
            Ok(()) => {
                graph.allowance = REST;
                graph.replay_allowance = graph.system.automata.replayed + u64::from(REST);
                unless_undecided(graph.search(Graph::close))?;
                self.find_liveness(graph)?;
            }
            Err(Stop::Undecided(_)) if graph.grant_grace() => self.find_liveness(graph)?,
            Err(_) => {}
        }
        decided
    }

    fn find_verdict(&mut self, graph: &mut Graph) -> Result<(), Stop> {
        self.explored = Explored::unknown();
        let mut solver = Solver::new(graph);
        self.is_not_strong = !solver.is_strong()?;
        if !self.is_not_strong {
            self.is_acyclic = !solver.met_a_cycle();
            self.explored.verdict = Verdict::Strong;
        } else if let Some(path) = solver.shortest_violation(Graph::START, &[Orders::EMPTY])? {
            self.explored.verdict = Verdict::NotLinearizable;
            self.explored.witness = Some(witness::violation(&mut solver, &path)?);
        } else {
            self.explored.verdict = Verdict::Linearizable;
            self.explored.witness = Some(witness::refutation(&mut solver)?);
        }
        Ok(())
    }

    fn find_liveness(&mut self, graph: &mut Graph) -> Result<(), Stop> {
        self.explored.liveness = unless_undecided(Liveness::of(graph))?.unwrap_or_default();
        Ok(())
    }
}
