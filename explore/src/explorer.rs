//! The explorer's settings, and its verdict on one program.

use std::cell::RefCell;
use std::fmt::Debug;
use std::hash::Hash;
use std::sync::Arc;

use serde_json::Value;
use slmem_check::budget::Budget;
use slmem_objects::Object;
use slmem_objects::catalog::{AnyModel, AnyObject, Call, Kind, Spec};
use slmem_objects::types::Sequential;

use crate::command::{Command, CommandModel, CommandObject};
use crate::graph::{Graph, Settings};
use crate::orders::Orders;
use crate::plan::Plan;
use crate::program::Program;
use crate::schedule::Tree;
use crate::solver::Solver;
use crate::stop::Stop;
use crate::subject::{Subject, Typed};
use crate::{Limits, Reductions, Result, Verdict, progress, witness};

/// An object, and the sequential type that it should be.
pub struct Explorer<O: Object, S> {
    /// One process's side, with fresh locals.
    pub(crate) object: O,
    pub(crate) model: S,
    pub(crate) notation: Notation<O>,
    pub(crate) marks: bool,
    pub(crate) settings: Settings,
    crashes: u32,
    resends: bool,
    /// Chosen by the constructor, so that slmem's own objects are compiled for replay
    /// once, with this crate's optimization, and not again in each crate that explores.
    subject: MakeSubject<O, S>,
}

type MakeSubject<O, S> = for<'a> fn(
    &'a Explorer<O, S>,
    &'a [&'a <O as Object>::Operation],
    usize,
) -> Box<dyn Subject + 'a>;

/// How an object's operations and responses are shown.
pub(crate) struct Notation<O: Object> {
    pub operation: fn(&O::Operation) -> String,
    pub response: fn(&O::Response) -> String,
    pub output: fn(&O::Response) -> Value,
    pub is_mere_ending: fn(&O::Operation, &O::Response) -> bool,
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

impl Explored {
    pub(crate) const UNKNOWN: Self =
        Self { verdict: Verdict::Unknown, states: 0, witness: None, limit: None };
}

impl Explorer<AnyObject, AnyModel> {
    /// An explorer of one of slmem's objects, for as many processes as the program has.
    pub fn of(spec: &Spec, program: &Program) -> Result<Self> {
        program.validate(spec)?;
        let processes = program.0.len();
        let explorer = Self::of_calls(spec.build(processes), spec.kind().model(processes));
        Ok(Self { resends: spec.resends(), ..explorer })
    }
}

impl Explorer<CommandObject, CommandModel> {
    /// An explorer of a user's program, as an object of this kind or with `None` of its
    /// own type. Call [`Command::confirm`] before trusting what it finds.
    pub fn of_command(command: &Command, kind: Option<Kind>) -> Self {
        Self::of_calls(command.object(), command.model(kind))
    }
}

impl<O, S> Explorer<O, S>
where
    O: Object<Operation = Call, Response = Value> + Clone + Hash,
    S: Sequential<Operation = Call, Response = Value>,
{
    /// As [`new`](Self::new), for an object that is spoken to in JSON.
    fn of_calls(object: O, model: S) -> Self {
        let notation = Notation::<O> {
            operation: ToString::to_string,
            response: ToString::to_string,
            output: Value::clone,
            // The null of a read says that nothing was there.
            is_mere_ending: |call, result| result.is_null() && !matches!(&*call.f, "read" | "get"),
        };
        Self { notation, ..Self::new(object, model) }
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
        let notation = Notation::<O> {
            operation: |operation| format!("{operation:?}"),
            response: |response| format!("{response:?}"),
            output: |response| format!("{response:?}").into(),
            is_mere_ending: |_, _| false,
        };
        let settings = Settings::default();
        let subject: MakeSubject<O, S> =
            |explorer, operations, processes| Box::new(Typed::new(explorer, operations, processes));
        Self { object, model, notation, marks: true, settings, crashes: 0, resends: true, subject }
    }

    /// Sets when to give up.
    #[must_use]
    pub fn limits(mut self, limits: Limits) -> Self {
        self.settings.limits = limits;
        self
    }

    /// Lets processes crash, at any step, this many times in all.
    ///
    /// A process that crashes loses its locals, and goes on with its next operation,
    /// which begins with [`Object::recover`]. The operation that it was running may
    /// take effect at any later time, or never.
    #[must_use]
    pub fn crashes(self, crashes: u32) -> Self {
        Self { crashes, ..self }
    }

    /// Ignores the algorithm's [marks](slmem_objects::Memory::mark). That is slower,
    /// and must give the same verdict.
    #[must_use]
    pub fn without_marks(self) -> Self {
        Self { marks: false, ..self }
    }

    /// Chooses the reductions, which change the number of states and no verdict.
    #[must_use]
    pub fn reductions(mut self, reductions: Reductions) -> Self {
        self.settings.reductions = reductions;
        self
    }

    /// Reports the number of states now and then.
    #[must_use]
    pub fn on_progress(mut self, progress: impl Fn(u64) + Send + Sync + 'static) -> Self {
        self.settings.progress = Arc::new(progress);
        self
    }

    /// Searches every schedule. Code that is not deterministic is an error, and a
    /// state from which no schedule ends makes the verdict unknown.
    pub fn explore(&self, program: &Program<O::Operation>) -> Result<Explored> {
        let (plan, operations) = Plan::of(program)?;
        let budget = RefCell::new(Budget::new(self.settings.limits));
        let mut explored = Explored::UNKNOWN;
        let searched = self.graph(plan, &operations, &budget).and_then(|mut graph| {
            let decided = graph.search(|graph| decide(graph, &mut explored));
            explored.states = graph.states().into();
            decided
        });
        explored.limit = searched.err().map(Stop::limit).transpose()?;
        Ok(explored)
    }

    pub(crate) fn graph<'a>(
        &'a self,
        plan: Plan,
        operations: &'a [&'a O::Operation],
        budget: &'a RefCell<Budget>,
    ) -> Result<Graph<'a>, Stop> {
        let subject = (self.subject)(self, operations, plan.processes());
        let plan = Plan { crashes: self.crashes, resends: self.resends, ..plan };
        Graph::new(subject, plan, &self.settings, budget)
    }
}

fn decide(graph: &mut Graph, explored: &mut Explored) -> Result<(), Stop> {
    *explored = Explored::UNKNOWN;
    let mut solver = Solver::new(graph);
    if solver.is_strong()? {
        if solver.met_a_cycle() {
            progress::check_can_finish(solver.graph)?;
        }
        explored.verdict = Verdict::Strong;
        return Ok(());
    }
    let violation =
        solver.shortest_violation(Graph::START, &[Orders::EMPTY]).map_err(|stop| match stop {
            Stop::Undecided(limit) => Stop::Undecided(format!(
                "it is not strong, but before it was known to be linearizable, {limit}"
            )),
            other => other,
        })?;
    if let Some(path) = violation {
        explored.verdict = Verdict::NotLinearizable;
        explored.witness = Some(witness::violation(&mut solver, &path)?);
    } else {
        progress::check_can_finish(solver.graph)?;
        explored.verdict = Verdict::Linearizable;
        explored.witness = Some(witness::refutation(&mut solver)?);
    }
    Ok(())
}
