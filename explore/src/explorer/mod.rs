//! The explorer's settings, and its verdict on one program.

pub mod every;

use std::cell::RefCell;
use std::fmt::Debug;
use std::hash::Hash;
use std::sync::Arc;

use serde_json::Value;
use slmem_check::budget::Budget;
use slmem_objects::Object;
use slmem_objects::catalog::{AnyModel, AnyObject, Call, Spec};
use slmem_objects::types::Sequential;

use crate::graph::reductions::Reductions;
use crate::graph::{Graph, Settings};
use crate::process::code::Code;
use crate::process::plan::Plan;
use crate::process::reliance::{Confirmation, Finding, Trust, confirmed};
use crate::process::stop::Stop;
use crate::process::typed::{Definition, Notation, Typed};
use crate::program::Program;
use crate::schedule::Tree;
use crate::solvers::orders::Orders;
use crate::solvers::strong::Solver;
use crate::solvers::{progress, witness};
use crate::{Limits, Result, Verdict};

/// An object, and the sequential type that it should be.
pub struct Explorer<O: Object, S> {
    definition: Definition<O, S>,
    pub(crate) settings: Settings,
    crashes: u32,
    resends: bool,
    /// Chosen by the constructor, so that slmem's own objects are compiled for replay
    /// once, with this crate's optimization, and not again in each crate that explores.
    erase: Erase<O, S>,
}

type Erase<O, S> = for<'a> fn(
    &'a Definition<O, S>,
    &'a [&'a <O as Object>::Operation],
    usize,
) -> Box<dyn Code + 'a>;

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
    /// What the verdict takes on trust.
    pub trust: Trust,
    /// A likely mistake of a command's, if it is not linearizable.
    pub hint: Option<String>,
}

impl Explored {
    pub(crate) const UNKNOWN: Self = Self {
        verdict: Verdict::Unknown,
        states: 0,
        witness: None,
        limit: None,
        trust: Trust::Nothing,
        hint: None,
    };
}

impl Finding for Explored {
    fn qualify(&mut self, confirmation: &Confirmation) {
        if let Some(limit) = &confirmation.void {
            *self = Self { states: self.states, limit: Some(limit.to_string()), ..Self::UNKNOWN };
        }
        self.trust = self.trust.max(confirmation.trust);
        match self.verdict {
            Verdict::Unknown => confirmation.explain(&mut self.limit),
            Verdict::NotLinearizable => self.hint.clone_from(&confirmation.hint),
            Verdict::Strong | Verdict::Linearizable => {}
        }
    }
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

impl<O, S> Explorer<O, S>
where
    O: Object<Operation = Call, Response = Value> + Clone + Hash,
    S: Sequential<Operation = Call, Response = Value>,
{
    /// As [`new`](Self::new), for an object that is spoken to in JSON.
    pub(crate) fn of_calls(object: O, model: S) -> Self {
        let notation = Notation::<O> {
            operation: ToString::to_string,
            response: ToString::to_string,
            output: Value::clone,
            // The null of a read says that nothing was there.
            is_mere_ending: |call, result| result.is_null() && !matches!(&*call.f, "read" | "get"),
        };
        let mut explorer = Self::new(object, model);
        explorer.definition.notation = notation;
        explorer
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
        let erase: Erase<O, S> = |definition, operations, processes| {
            Box::new(Typed::new(definition, operations, processes))
        };
        let definition = Definition { object, model, notation, marks: true };
        Self { definition, settings, crashes: 0, resends: true, erase }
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
    pub fn without_marks(mut self) -> Self {
        self.definition.marks = false;
        self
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
        confirmed(self.settings.limits.time, || self.decide_program(program))
    }

    fn decide_program(&self, program: &Program<O::Operation>) -> Result<Explored> {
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
        let code = (self.erase)(&self.definition, operations, plan.processes());
        let plan = Plan { crashes: self.crashes, resends: self.resends, ..plan };
        Graph::new(code, plan, &self.settings, budget)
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
