//! The explorer's settings, and its verdict on a program.

use std::fmt::Debug;
use std::hash::Hash;
use std::sync::Arc;

use slmem_objects::Object;
use slmem_objects::catalog::{AnyModel, AnyObject, Spec};
use slmem_objects::types::Sequential;

use crate::automata::Automata;
use crate::graph::Graph;
use crate::orders::Orders;
use crate::program::{Item, Program};
use crate::schedule::Tree;
use crate::solver::Solver;
use crate::{Error, Limits, Result, Verdict, subject, witness};
use slmem_check::budget::Spent;

/// The most processes in a program. The orders of pending operations grow as its factorial.
const PROCESSES: usize = 8;
/// The most items of one process.
const ITEMS: usize = 1000;

/// An object, and the sequential type that it should be.
pub struct Explorer<O: Object, S> {
    /// One process's side, with fresh locals.
    pub(crate) object: O,
    pub(crate) model: S,
    pub(crate) show_operation: fn(&O::Operation) -> String,
    pub(crate) show_response: fn(&O::Response) -> String,
    pub(crate) marks: bool,
    resends: bool,
    limits: Limits,
    progress: Arc<dyn Fn(u64) + Send + Sync>,
}

/// What the explorer found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Explored {
    /// The verdict.
    pub verdict: Verdict,
    /// How many states were visited.
    pub states: u64,
    /// Why it is not strong, or not linearizable.
    pub witness: Option<Tree>,
    /// Why the verdict is unknown, or the witness missing.
    pub limit: Option<String>,
}

/// Why a search ended early.
pub(crate) enum Stop {
    Undecided(String),
    Error(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

impl From<Spent> for Stop {
    fn from(Spent(limit): Spent) -> Self {
        Self::Undecided(limit)
    }
}

impl Explorer<AnyObject, AnyModel> {
    /// An explorer of one of slmem's objects, for as many processes as the program has.
    pub fn of(spec: &Spec, program: &Program) -> Result<Self> {
        program.validate(spec)?;
        let processes = program.0.len();
        Ok(Self {
            show_operation: ToString::to_string,
            show_response: ToString::to_string,
            resends: spec.resends(),
            ..Self::new(spec.build(processes), spec.kind().model(processes))
        })
    }
}

impl<O, S> Explorer<O, S>
where
    O: Object<Operation: Debug, Response: Debug + Eq + Hash> + Clone + Hash,
    S: Sequential<Operation = O::Operation, Response = O::Response>,
{
    /// Each process starts with a clone of `object`, whose `Hash` must cover all its
    /// locals. `model` is the type's initial state.
    pub fn new(object: O, model: S) -> Self {
        Self {
            object,
            model,
            show_operation: |operation| format!("{operation:?}"),
            show_response: |response| format!("{response:?}"),
            marks: true,
            resends: true,
            limits: Limits::default(),
            progress: Arc::new(|_| {}),
        }
    }

    /// Sets when to give up.
    #[must_use]
    pub fn limits(self, limits: Limits) -> Self {
        Self { limits, ..self }
    }

    /// Ignores the algorithm's [marks](slmem_objects::Memory::mark). That is slower,
    /// and must give the same verdict.
    #[must_use]
    pub fn without_marks(self) -> Self {
        Self { marks: false, ..self }
    }

    /// Reports the number of states now and then.
    #[must_use]
    pub fn on_progress(self, progress: impl Fn(u64) + Send + Sync + 'static) -> Self {
        Self { progress: Arc::new(progress), ..self }
    }

    /// Searches every schedule. Code that is not deterministic is an error, and a
    /// schedule that never ends makes the verdict unknown.
    pub fn explore(&self, program: &Program<O::Operation>) -> Result<Explored> {
        let mut explored =
            Explored { verdict: Verdict::Unknown, states: 0, witness: None, limit: None };
        let searched = self.graph(program).and_then(|graph| {
            let mut solver = Solver::new(graph);
            let decided = decide(&mut solver, &mut explored);
            explored.states = solver.graph.states().into();
            decided
        });
        match searched {
            Ok(()) => Ok(explored),
            Err(Stop::Undecided(limit)) => Ok(Explored { limit: Some(limit), ..explored }),
            Err(Stop::Error(error)) => Err(error),
        }
    }

    pub(crate) fn graph<'a>(
        &'a self,
        program: &'a Program<O::Operation>,
    ) -> Result<Graph<'a>, Stop> {
        let longest = program.0.iter().map(Vec::len).max().unwrap_or(0);
        Error::check_count("processes to explore", program.0.len(), PROCESSES)?;
        Error::check_count("items in a process", longest, ITEMS)?;
        let blank = |item: &Item<_>| match item {
            Item::Call(_) => Item::Call(()),
            Item::Flip => Item::Flip,
            Item::Cut => Item::Cut,
            Item::Restart => Item::Restart,
        };
        let outline = program.0.iter().map(|items| items.iter().map(blank).collect()).collect();
        let automata = Automata::new(Box::new(subject::Typed::new(self, program)), outline);
        Graph::new(
            automata,
            program.0.len(),
            (program.has_cut(), self.resends),
            self.limits,
            &*self.progress,
        )
    }
}

fn decide(solver: &mut Solver, explored: &mut Explored) -> Result<(), Stop> {
    if solver.wins(Graph::START, Orders::EMPTY)? {
        explored.verdict = Verdict::Strong;
        return Ok(());
    }
    let violation =
        solver.shortest_violation(Graph::START, &[Orders::EMPTY]).map_err(|stop| match stop {
            Stop::Undecided(limit) => Stop::Undecided(format!(
                "it is not strong, but before it was known to be linearizable, {limit}"
            )),
            error => error,
        })?;
    if let Some(processes) = violation {
        explored.verdict = Verdict::NotLinearizable;
        explored.witness = Some(witness::violation(solver, &processes)?);
    } else {
        solver.graph.check_finite()?;
        explored.verdict = Verdict::Linearizable;
        explored.witness = Some(witness::refutation(solver)?);
    }
    Ok(())
}

/// Recurses, on a new stack if need be. A search is as deep as its schedule is long.
pub(crate) fn deeper<T>(search: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(1 << 20, 16 << 20, search)
}
