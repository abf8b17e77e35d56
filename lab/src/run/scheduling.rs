//! Who chooses the steps of a run.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::Run;
use crate::schedule::{Pct, Random, Scheduler};

/// A seeded scheduler, or none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Scheduling {
    /// The processes run freely.
    #[default]
    None,
    /// Any process, at each step.
    Random,
    /// By priorities that change at a few random steps.
    Pct,
}

/// A run, and who chooses its steps.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Planned {
    /// What runs.
    pub run: Run,
    /// Who chooses its steps.
    pub scheduling: Scheduling,
    /// How many orderings the bugs need that [`Scheduling::Pct`] looks for.
    pub depth: u16,
}

impl Planned {
    /// A run whose processes go at their own pace.
    pub fn free(run: Run) -> Self {
        Self { run, scheduling: Scheduling::None, depth: Scheduling::DEPTH }
    }

    /// Whether its testbed must have a proxy.
    pub fn needs_proxy(&self) -> bool {
        self.run.needs_proxy() || self.scheduling != Scheduling::None
    }
}

impl Scheduling {
    /// How many orderings the bugs need that [`Self::Pct`] looks for, unless told.
    pub const DEPTH: u16 = 3;

    /// The scheduler for a run, which follows from its seed.
    pub fn scheduler(self, run: &Run, depth: u16) -> Option<Box<dyn Scheduler>> {
        let seed = run.faults.seed;
        let processes = run.workload.processes();
        // A guess at the run's length: most operations take about a step a process.
        let steps = run.workload.operations().saturating_mul(processes as u64);
        match self {
            Self::None => None,
            Self::Random => Some(Box::new(Random::new(seed))),
            Self::Pct => Some(Box::new(Pct::new(seed, processes, depth.into(), steps))),
        }
    }
}

impl fmt::Display for Scheduling {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::None => "none",
            Self::Random => "random",
            Self::Pct => "pct",
        })
    }
}
