//! What a search gives.

use std::fmt;

use crate::process::reliance::{Confirmation, Finding, Trust};
use crate::process::stop::Failure;
use crate::program::Program;
use crate::schedule::Tree;
use crate::solvers::liveness::Liveness;
use crate::solvers::progress::Progress;
use crate::{Error, Limit, Verdict};

/// What the explorer found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Explored {
    /// The verdict.
    pub verdict: Verdict,
    /// Whether the verdict is about all that was asked. Under a
    /// [bound on steps](crate::Explorer::max_steps), only `NotLinearizable` is.
    pub exhaustive: bool,
    /// Whether the search met an operation that it stopped at that bound.
    pub reached_max_steps: bool,
    /// How many states were visited.
    pub states: u64,
    /// Why it is not strong, or not linearizable.
    pub witness: Option<Tree>,
    /// Whether it has a deadlock, and whether it is obstruction-free.
    pub liveness: Liveness,
    /// Why the verdict is unknown, or the witness missing.
    pub reached: Option<Limit>,
    /// The same in words, with what was known by then.
    pub limit: Option<String>,
    /// What the verdict takes on trust.
    pub trust: Trust,
    /// A likely mistake of a command's, if it is not linearizable.
    pub advice: Option<String>,
}

impl Explored {
    pub(super) fn unknown() -> Self {
        Self {
            verdict: Verdict::Unknown,
            exhaustive: false,
            reached_max_steps: false,
            states: 0,
            witness: None,
            liveness: Liveness::default(),
            reached: None,
            limit: None,
            trust: Trust::Nothing,
            advice: None,
        }
    }

    pub(super) fn reach(&mut self, limit: Limit) {
        self.limit = Some(limit.to_string());
        self.reached = Some(limit);
    }
}

impl Finding for Explored {
    fn qualify(&mut self, confirmation: &Confirmation) {
        if let Some(limit) = &confirmation.void {
            *self = Self { states: self.states, ..Self::unknown() };
            self.reach(limit.clone());
        }
        self.trust = self.trust.max(confirmation.trust);
        match self.verdict {
            Verdict::Unknown => confirmation.explain(&mut self.limit),
            Verdict::NotLinearizable => self.advice.clone_from(&confirmation.advice),
            Verdict::Strong | Verdict::Linearizable => {}
        }
    }
}

/// What the explorer found of every program.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Decided<O> {
    /// The verdict. Its witness is of a shortest program that breaks the object.
    pub explored: Explored,
    /// Whether the verdict is about programs of every length. If an unbounded object is
    /// `Linearizable`, that is known only of its breaking program and all shorter ones.
    pub exhaustive: bool,
    /// The program that each [path](Tree::paths) of the witness runs. They differ only
    /// if no short program breaks the object unless a process's next operation depends
    /// on the schedule so far.
    pub programs: Vec<Program<O>>,
    /// The progress guarantee, if it was decided.
    pub progress: Option<Progress>,
    /// A cycle in which a process starves, and the program that goes round it once.
    pub starvation: Option<(Program<O>, Tree)>,
    /// The program that the [way into a deadlock](Liveness::way_into_deadlock) runs.
    pub deadlocked_program: Option<Program<O>>,
}

impl<O: PartialEq> Decided<O> {
    /// A shortest program that breaks the object, if all of the witness runs the same one.
    pub fn program(&self) -> Option<&Program<O>> {
        self.programs.first().filter(|first| self.programs.iter().all(|other| other == *first))
    }
}

impl<O> Finding for Decided<O> {
    fn qualify(&mut self, confirmation: &Confirmation) {
        self.explored.qualify(confirmation);
        if confirmation.void.is_some() {
            self.exhaustive = false;
            self.programs.clear();
            self.deadlocked_program = None;
        }
    }
}

/// An [`Error`] of a search, with the schedule that leads to it if the code has failed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SearchError<O> {
    /// The error. Its message shows the schedule.
    pub error: Error,
    /// A program, and moves of it after which the code fails.
    pub schedule: Option<Box<(Program<O>, Tree)>>,
}

impl<O> SearchError<O> {
    /// `program` gives the program that some moves run.
    pub(crate) fn new(failure: Failure, program: impl FnOnce(&Tree) -> Program<O>) -> Self {
        let schedule = failure.schedule.clone().map(|tree| Box::new((program(&tree), *tree)));
        Self { error: failure.into(), schedule }
    }
}

impl<O> From<Error> for SearchError<O> {
    fn from(error: Error) -> Self {
        Self { error, schedule: None }
    }
}

impl<O> From<SearchError<O>> for Error {
    fn from(failed: SearchError<O>) -> Self {
        failed.error
    }
}

impl<O> fmt::Display for SearchError<O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.error.fmt(f)
    }
}

impl<O: fmt::Debug> std::error::Error for SearchError<O> {}
