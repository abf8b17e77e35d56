//! Values that replace the keys of an experiment file, as flags do.

use std::num::NonZeroU16;
use std::time::Duration;

use slmem_objects::catalog::Kind;
use slmem_proxy::Rule;

use super::{Experiment, Scheduling};
use crate::run::{TimedEffect, TimedFault};

/// Each value that is present replaces the key of its name, a whole list included.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Overrides {
    /// The object, where an inner `None` is a command's own type.
    pub object: Option<Option<Kind>>,
    /// The key `impl`.
    pub implementation: Option<String>,
    /// The number of processes. It replaces a file's `program` too.
    pub processes: Option<usize>,
    /// How many operations each invokes.
    pub ops: Option<u64>,
    /// The program. It replaces a file's `processes` and `ops` too.
    pub program: Option<String>,
    /// How often the program is repeated.
    pub repeat: Option<u64>,
    /// How long one operation may take.
    pub deadline: Option<Duration>,
    /// Who chooses the steps.
    pub scheduler: Option<Scheduling>,
    /// The depth of [`Scheduling::Pct`].
    pub depth: Option<NonZeroU16>,
    /// The seed.
    pub seed: Option<u64>,
    /// The proxy's delay.
    pub delay: Option<Duration>,
    /// The proxy's jitter.
    pub jitter: Option<Duration>,
    /// A step's chance to cut its link.
    pub cut: Option<f64>,
    /// The proxy's rules.
    pub rules: Option<Vec<Rule>>,
    /// How often to kill a client, in place of the timeline's kills.
    pub kill_every: Option<Duration>,
}

impl Overrides {
    /// How many operations each process invokes, if `processes` comes with no such number.
    pub const OPS: u64 = 100;

    pub(super) fn apply(&self, experiment: &mut Experiment) {
        fn replace<T>(list: &mut Vec<T>, value: Option<T>) {
            if let Some(value) = value {
                *list = vec![value];
            }
        }
        if self.program.is_some() {
            (experiment.processes, experiment.ops) = (Vec::new(), None);
            experiment.program.clone_from(&self.program);
        } else if self.processes.is_some() {
            (experiment.program, experiment.repeat) = (None, None);
            experiment.ops = experiment.ops.or(experiment.duration.is_none().then_some(Self::OPS));
        }
        // Choosing the scheduled runs of a sweep leaves out the faults, which were the others'.
        let is_scheduled = |scheduling: &Scheduling| *scheduling != Scheduling::None;
        if self.scheduler.iter().any(is_scheduled) && experiment.schedulers.iter().any(is_scheduled)
        {
            (experiment.delays, experiment.jitters, experiment.cut) = Default::default();
            (experiment.rules, experiment.timeline, experiment.duration) = Default::default();
        }
        replace(&mut experiment.implementations, self.implementation.clone());
        replace(&mut experiment.processes, self.processes);
        replace(&mut experiment.schedulers, self.scheduler);
        replace(&mut experiment.seeds, self.seed);
        replace(&mut experiment.delays, self.delay.map(Into::into));
        replace(&mut experiment.jitters, self.jitter.map(Into::into));
        experiment.object = self.object.unwrap_or(experiment.object);
        experiment.ops = self.ops.or(experiment.ops);
        experiment.repeat = self.repeat.or(experiment.repeat);
        experiment.deadline = self.deadline.map(Into::into).or(experiment.deadline);
        experiment.depth = self.depth.or(experiment.depth);
        experiment.cut = self.cut.unwrap_or(experiment.cut);
        if let Some(rules) = &self.rules {
            experiment.rules.clone_from(rules);
        }
        if let Some(period) = self.kill_every {
            experiment.timeline.retain(|fault| fault.blow != TimedEffect::Kill);
            experiment.timeline.push(TimedFault::kill_every(period));
        }
    }
}
