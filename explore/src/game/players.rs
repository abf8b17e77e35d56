//! What the processes of a game do, and what the adversary wants of them.

use std::cell::RefCell;
use std::marker::PhantomData;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use slmem_check::budget::Budget;
use slmem_objects::{Pipeline, Trail};

use super::Solution;
use super::solve::{Aim, Score, solve};
use crate::graph::{Graph, Settings};
use crate::process::code::Code;
use crate::process::plan::{Plan, Slot};
use crate::process::reliance::confirmed;
use crate::process::replay::{Halt, Script, Scripted, poll_once};
use crate::structures::Numbered;
use crate::{Error, Limits, Reductions, Result};

/// The most processes in a game.
const PROCESSES: usize = 16;

/// The [`Memory`](slmem_objects::Memory) of one process of a game.
pub type Player<'a> = Pipeline<Scripted<'a>>;

/// What the adversary tries to make large, or small. `T` is a process's output.
pub struct Goal<'a, T> {
    score: Option<Box<Score<'a>>>,
    outputs: PhantomData<fn(T)>,
}

impl<'a, T: DeserializeOwned> Goal<'a, T> {
    /// The number of moves until all processes have returned.
    pub fn moves() -> Self {
        Self { score: None, outputs: PhantomData }
    }

    /// A `bool`, or a number from 0 to 1, that depends on each process's output.
    ///
    /// A number stands for the fraction that it was meant as: 0.1 is 1/10, and
    /// `1.0 / 3.0` is 1/3.
    pub fn score<S: Into<f64>>(score: impl Fn(&[T]) -> S + 'a) -> Self {
        Self::try_score(move |outputs| Ok(score(outputs).into()))
    }

    /// The same, for a score that can fail.
    pub fn try_score(score: impl Fn(&[T]) -> Result<f64> + 'a) -> Self {
        let typed =
            move |outputs: &[Vec<Value>]| {
                let outputs =
                    outputs.iter().flatten().map(T::deserialize).collect::<Result<Vec<_>, _>>();
                score(&outputs.map_err(|cause| {
                    Error::Input(format!("an output does not read back: {cause}"))
                })?)
            };
        Self { score: Some(Box::new(typed)), outputs: PhantomData }
    }
}

/// Processes that each run one async function once, and return its output.
pub struct Players<F> {
    processes: usize,
    main: F,
    settings: Settings,
}

impl<F, T> Players<F>
where
    F: AsyncFn(&mut Player<'_>) -> slmem_objects::Result<T>,
    T: Serialize + DeserializeOwned,
{
    /// `main` must be deterministic apart from its memory and its [coins](crate::coin).
    pub fn new(processes: usize, main: F) -> Self {
        Self { processes, main, settings: Settings::default() }
    }

    /// Sets when to stop, and to answer with bounds.
    #[must_use]
    pub fn limits(mut self, limits: Limits) -> Self {
        self.settings.limits = limits;
        self
    }

    /// Chooses the reductions, which change the number of states and no value.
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

    /// Computes the adversary that makes the goal's expectation greatest.
    pub fn maximize(&self, goal: Goal<T>) -> Result<Solution> {
        confirmed(self.settings.limits.time, || {
            self.solve(Aim { maximizes: true, score: goal.score.as_deref() })
        })
    }

    /// Computes the adversary that makes it least.
    pub fn minimize(&self, goal: Goal<T>) -> Result<Solution> {
        confirmed(self.settings.limits.time, || {
            self.solve(Aim { maximizes: false, score: goal.score.as_deref() })
        })
    }

    fn solve(&self, aim: Aim) -> Result<Solution> {
        Error::check_count("processes in a game", self.processes, PROCESSES)?;
        if self.processes == 0 {
            return Err(Error::input("a game needs at least one process"));
        }
        let plan = Plan {
            scored: Some(vec![aim.score.is_some(); self.processes]),
            ..Plan::new(vec![vec![Slot::Call(vec![0])]; self.processes])
        };
        let limits = self.settings.limits;
        let budget = RefCell::new(Budget::new(limits));
        let code = Main { players: self, outputs: Numbered::default() };
        let mut graph = match Graph::new(Box::new(code), plan, &self.settings, &budget) {
            Ok(graph) => graph,
            Err(stop) => return Err(Error::Input(stop.limit()?)),
        };
        let solved = solve(&mut graph, aim, limits)?;
        Solution::new(&mut graph, solved)
    }
}

/// The function that each process runs, as its only operation.
struct Main<'a, F> {
    players: &'a Players<F>,
    outputs: Numbered<Value>,
}

impl<F, T> Code for Main<'_, F>
where
    F: AsyncFn(&mut Player<'_>) -> slmem_objects::Result<T>,
    T: Serialize,
{
    fn fresh(&mut self, _restarted: bool) -> u32 {
        0
    }

    fn replay(&mut self, process: usize, _locals: u32, _call: u32, script: Script) -> Result<Halt> {
        let Players { processes, main, .. } = self.players;
        let mut memory =
            Pipeline::new(Scripted::new((process, *processes), script, Trail::default(), true));
        let polled = poll_once(async {
            let output = main(&mut memory).await?;
            memory.finish().await.map(|()| output)
        });
        memory.into_link().halt(
            polled,
            || "main".into(),
            |output, _| match serde_json::to_value(output) {
                Ok(output) => Ok((self.outputs.number(output), 0)),
                Err(cause) => Err(Error::Input(format!("an output is not JSON: {cause}"))),
            },
        )
    }

    fn apply(&mut self, _state: u32, _process: usize, _call: u32) -> (u32, u32) {
        unreachable!("a game has no sequential type")
    }

    fn show_operation(&self, _call: u32) -> String {
        "main".into()
    }

    fn show_response(&self, response: u32) -> String {
        self.outputs[response].to_string()
    }

    fn output(&self, response: u32) -> Value {
        self.outputs[response].clone()
    }

    fn is_mere_ending(&self, _call: u32, response: u32) -> bool {
        self.outputs[response].is_null()
    }
}
