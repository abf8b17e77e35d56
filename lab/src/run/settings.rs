//! What a run consists of.

use std::time::Duration;

use slmem_explore::command::{Implementation, Role};
use slmem_objects::catalog::Spec;
use slmem_proxy::Faults;

use super::recording::empty_history;
use super::{TimedFault, Workload};
use crate::{Error, Result};

/// The most operations in a run, whose history is held in memory.
pub(super) const OPERATIONS: u64 = 10_000_000;

/// What to run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Run {
    /// The built-in object, unless there is a `role`. [`object`](Self::object) reads both.
    pub spec: Spec,
    /// What a user's command implements, if the object is one. Each host runs the
    /// command that its own [`Launcher`](crate::agent::Launcher) names.
    pub role: Option<Role>,
    /// What its processes do.
    pub workload: Workload,
    /// What the proxy does. Its seed is the workload's and the timeline's too.
    pub faults: Faults,
    /// Faults at set times.
    pub timeline: Vec<TimedFault>,
    /// How long one operation may take.
    pub deadline: Duration,
    /// When to start no more operations, if the workload lasts that long.
    pub duration: Option<Duration>,
}

impl Run {
    /// A run of any object, without faults.
    pub fn of(object: Implementation, workload: Workload) -> Self {
        let (spec, role) = object.into_fields();
        Self {
            spec,
            role,
            workload,
            faults: Faults::default(),
            timeline: Vec::new(),
            deadline: slmem_client::Options::default().deadline,
            duration: None,
        }
    }

    /// A run of a built-in object, without faults.
    pub fn new(spec: Spec, workload: Workload) -> Self {
        Self::of(Implementation::BuiltIn(spec), workload)
    }

    /// A run of a user's command, without faults.
    pub fn of_command(role: Role, workload: Workload) -> Self {
        Self::of(Implementation::Command(role), workload)
    }

    /// What its processes run.
    pub fn object(&self) -> Implementation {
        Implementation::from_fields(&self.spec, self.role.as_ref())
    }

    /// The name of the implementation that runs.
    pub fn implementation(&self) -> String {
        self.object().name()
    }

    /// Whether its testbed must have a proxy.
    pub fn needs_proxy(&self) -> bool {
        !self.faults.is_none() || self.timeline.iter().any(TimedFault::needs_proxy)
    }

    /// Refuses a run that makes no sense, and says why.
    pub fn validate(&self) -> Result<()> {
        let object = self.object();
        empty_history(&object, 0)?;
        self.workload.validate(&object)?;
        self.faults.validate()?;
        if self.duration.is_none() && self.workload.operations() > OPERATIONS {
            return Err(Error::Input(format!("a run may have at most {OPERATIONS} operations")));
        }
        self.timeline.iter().try_for_each(|fault| fault.validate(self.workload.processes()))
    }
}
