//! An experiment file, and the runs that it stands for.

use std::num::NonZeroU16;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use serde::de::{self, IgnoredAny};
use serde::{Deserialize, Deserializer};
use slmem_explore::command::{Implementation, Role, Use};
use slmem_objects::catalog::{Kind, Spec};
use slmem_proxy::Rule;

use super::Overrides;
use super::one_or_more::one_or_more;
use crate::refusals::FILE_NAMES_A_COMMAND;
use crate::run::{Planned, Run, Scheduling, TimedEffect, TimedFault, Topology, Workload};
use crate::{Error, Result};

const VERSION: u32 = 1;
/// The most runs in a sweep.
const RUNS: usize = 1000;
/// How long the machines of an experiment get to come up.
const STARTUP_TIMEOUT: Duration = Duration::from_secs(20);

type Time = humantime_serde::Serde<Duration>;

/// An experiment file.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Experiment {
    version: Option<u32>,
    /// Its title.
    pub name: Option<String>,
    /// The folder for its results.
    pub out: Option<PathBuf>,
    /// The command that started it, for its page to state. No file sets this.
    #[serde(skip)]
    pub invocation: Option<String>,

    #[serde(default)]
    servers: Vec<String>,
    #[serde(default)]
    proxies: Vec<String>,
    #[serde(default)]
    workers: Vec<String>,

    /// `None` is a command's own type.
    #[serde(deserialize_with = "kind_or_own")]
    pub(super) object: Option<Kind>,
    #[serde(rename = "use", default, deserialize_with = "one_or_more")]
    uses: Vec<Use>,
    /// It is known only so that it can be refused with a reason.
    command: Option<IgnoredAny>,
    #[serde(rename = "impl", default, deserialize_with = "one_or_more")]
    implementations: Vec<String>,
    #[serde(default, deserialize_with = "one_or_more")]
    pub(super) processes: Vec<usize>,
    ops: Option<u64>,
    program: Option<String>,
    repeat: Option<u64>,
    duration: Option<Time>,
    deadline: Option<Time>,

    #[serde(rename = "scheduler", default, deserialize_with = "one_or_more")]
    schedulers: Vec<Scheduling>,
    depth: Option<NonZeroU16>,
    #[serde(rename = "seed", default, deserialize_with = "one_or_more")]
    seeds: Vec<u64>,
    #[serde(rename = "delay", default, deserialize_with = "one_or_more")]
    delays: Vec<Time>,
    #[serde(rename = "jitter", default, deserialize_with = "one_or_more")]
    jitters: Vec<Time>,
    #[serde(default)]
    cut: f64,
    #[serde(rename = "rule", default)]
    rules: Vec<Rule>,
    #[serde(default)]
    timeline: Vec<TimedFault>,
    #[serde(rename = "bound", default)]
    pub(super) bounds: Vec<Bound>,
}

/// A list's values, or the default if it has none.
fn or_default<T: Default>(values: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut values: Vec<T> = values.into_iter().collect();
    values.resize_with(values.len().max(1), T::default);
    values
}

/// A number of steps as a function of n, to be drawn beside the measurements.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Bound {
    pub(super) label: String,
    /// The coefficients of 1, n, n² and so on.
    pub(super) polynomial: Vec<f64>,
}

fn kind_or_own<'de, D: Deserializer<'de>>(source: D) -> Result<Option<Kind>, D::Error> {
    Role::parse_kind(&String::deserialize(source)?).map_err(de::Error::custom)
}

impl FromStr for Experiment {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text, &Overrides::default())
    }
}

impl Experiment {
    /// Reads a file, with some of its keys replaced.
    pub fn parse(text: &str, overrides: &Overrides) -> Result<Self> {
        let mut experiment: Self =
            toml::from_str(text).map_err(|cause| Error::input(cause.to_string().trim_end()))?;
        if let Some(other) = experiment.version.filter(|&version| version != VERSION) {
            return Err(Error::Input(format!(
                "it has version {other}, and this slmem reads {VERSION}"
            )));
        }
        if experiment.command.is_some() {
            return Err(Error::input(FILE_NAMES_A_COMMAND));
        }
        experiment.replace_keys(overrides);
        experiment.runs()?.iter().try_for_each(Run::validate)?;
        Ok(experiment)
    }

    fn replace_keys(&mut self, given: &Overrides) {
        fn replace<T>(list: &mut Vec<T>, value: Option<T>) {
            if let Some(value) = value {
                *list = vec![value];
            }
        }
        if given.program.is_some() {
            self.processes = Vec::new();
            self.ops = None;
            self.program.clone_from(&given.program);
        } else if given.processes.is_some() {
            self.program = None;
            self.repeat = None;
            self.ops = self.ops.or(self.duration.is_none().then_some(Overrides::OPS));
        }
        // Choosing the scheduled runs of a sweep leaves out the faults, which were the others'.
        let is_scheduled = |scheduling: &Scheduling| *scheduling != Scheduling::None;
        if given.scheduler.iter().any(is_scheduled) && self.schedulers.iter().any(is_scheduled) {
            self.delays.clear();
            self.jitters.clear();
            self.cut = 0.0;
            self.rules.clear();
            self.timeline.clear();
            self.duration = None;
        }
        replace(&mut self.implementations, given.implementation.clone());
        replace(&mut self.processes, given.processes);
        replace(&mut self.schedulers, given.scheduler);
        replace(&mut self.seeds, given.seed);
        replace(&mut self.delays, given.delay.map(Into::into));
        replace(&mut self.jitters, given.jitter.map(Into::into));
        self.object = given.object.unwrap_or(self.object);
        self.ops = given.ops.or(self.ops);
        self.repeat = given.repeat.or(self.repeat);
        self.deadline = given.deadline.map(Into::into).or(self.deadline);
        self.depth = given.depth.or(self.depth);
        self.cut = given.cut.unwrap_or(self.cut);
        if let Some(rules) = &given.rules {
            self.rules.clone_from(rules);
        }
        if let Some(period) = given.kill_every {
            self.timeline.retain(|fault| fault.blow != TimedEffect::Kill);
            self.timeline.push(TimedFault::kill_every(period));
        }
    }

    /// Fills the empty lists of `topology` with the machines that the file names.
    pub fn topology(&self, mut topology: Topology) -> Topology {
        let lists = [&mut topology.servers, &mut topology.proxies, &mut topology.workers];
        for (given, named) in lists.into_iter().zip([&self.servers, &self.proxies, &self.workers]) {
            if given.is_empty() {
                given.clone_from(named);
            }
        }
        Topology { patience: STARTUP_TIMEOUT, ..topology }
    }

    /// The old name of [`Self::topology`].
    #[deprecated(since = "0.1.2", note = "use `topology`")]
    pub fn venue(&self, topology: Topology) -> Topology {
        self.topology(topology)
    }

    /// Adds a user's command to the implementations, unless it is among them. If `uses`
    /// has any objects, they replace the file's.
    pub fn add_command(&mut self, uses: &[Use]) {
        if !self.implementations.iter().any(|name| name == Role::IMPLEMENTATION) {
            self.implementations.push(Role::IMPLEMENTATION.into());
        }
        if !uses.is_empty() {
            self.uses = uses.to_vec();
        }
    }

    fn implementation(&self, name: Option<&str>) -> Result<Implementation> {
        let is_command = match name {
            Some(name) => name == Role::IMPLEMENTATION,
            None => self.object.is_none() || !self.uses.is_empty(),
        };
        match self.object {
            kind if is_command => Ok(Implementation::Command(Role::new(kind, self.uses.clone())?)),
            Some(kind) => Ok(Implementation::BuiltIn(Spec::new(kind, name)?)),
            None => Err(Error::input("the only implementation of `own` is `command`")),
        }
    }

    fn workloads(&self) -> Result<Vec<Workload>> {
        let endless = self.duration.map(|_| u64::MAX);
        match (&self.program, &self.processes[..], self.ops.or(endless)) {
            (Some(program), [], _) if self.ops.is_none() => Ok(vec![Workload::Program {
                program: program.parse()?,
                repeat: self.repeat.or(endless).unwrap_or(1),
            }]),
            (None, [_, ..], Some(operations)) if self.repeat.is_none() => Ok(self
                .processes
                .iter()
                .map(|&processes| Workload::Random { processes, operations })
                .collect()),
            _ => Err(Error::input(
                "give `processes` with `ops` or `duration`, or `program` with `repeat` or `duration`",
            )),
        }
    }

    /// The runs of [`Self::plan`], without their schedulers.
    pub fn runs(&self) -> Result<Vec<Run>> {
        Ok(self.plan()?.into_iter().map(|planned| planned.run).collect())
    }

    /// One run for each implementation, number of processes, scheduler, delay, jitter and
    /// seed, nested in that order. Only runs with no scheduler get the faults.
    pub fn plan(&self) -> Result<Vec<Planned>> {
        let implementations = or_default(self.implementations.iter().map(|name| Some(&name[..])));
        let workloads = self.workloads()?;
        let seeds = or_default(self.seeds.clone());
        let settings = self.settings()?;
        let counts = [implementations.len(), workloads.len(), settings.len(), seeds.len()];
        check_count(&counts)?;

        let mut plan = Vec::new();
        let depth = self.depth.map_or(Scheduling::DEPTH, u16::from);
        for implementation in implementations {
            for workload in &workloads {
                let mut run = Run::of(self.implementation(implementation)?, workload.clone());
                run.deadline = self.deadline.map_or(run.deadline, |deadline| *deadline);
                for &(scheduling, delay, jitter) in &settings {
                    let mut run = run.clone();
                    if scheduling == Scheduling::None {
                        run.faults.delay = delay;
                        run.faults.jitter = jitter;
                        run.faults.cut = self.cut;
                        run.faults.rules.clone_from(&self.rules);
                        run.timeline.clone_from(&self.timeline);
                        run.duration = self.duration.map(|duration| *duration);
                    } else if workload.operations() == u64::MAX {
                        return Err(Error::input("a scheduler needs `ops` or `repeat`"));
                    }
                    for &seed in &seeds {
                        run.faults.seed = seed;
                        plan.push(Planned { run: run.clone(), scheduling, depth });
                    }
                }
            }
        }
        Ok(plan)
    }

    /// Each scheduler, delay and jitter that go together.
    fn settings(&self) -> Result<Vec<(Scheduling, Duration, Duration)>> {
        let [delays, jitters] =
            [&self.delays, &self.jitters].map(|times| or_default(times.iter().map(|time| **time)));
        let schedulers = or_default(self.schedulers.clone());
        let is_timed = delays.iter().chain(&jitters).any(|time| !time.is_zero())
            || self.cut != 0.0
            || !self.rules.is_empty()
            || !self.timeline.is_empty()
            || self.duration.is_some();
        if is_timed && !schedulers.contains(&Scheduling::None) {
            return Err(Error::input(
                "a scheduled run takes no faults (`delay`, `jitter`, `cut`, rules or timeline) and no \
                 `duration`: leave them out, or add \"none\" to `scheduler` for runs that get them",
            ));
        }
        check_count(&[delays.len(), jitters.len()])?;
        let mut settings = Vec::new();
        for scheduling in schedulers {
            if scheduling == Scheduling::None {
                for &delay in &delays {
                    settings.extend(jitters.iter().map(|&jitter| (scheduling, delay, jitter)));
                }
            } else {
                settings.push((scheduling, Duration::ZERO, Duration::ZERO));
            }
            check_count(&[settings.len()])?;
        }
        Ok(settings)
    }
}

fn check_count(factors: &[usize]) -> Result<()> {
    let count = factors.iter().copied().fold(1, usize::saturating_mul);
    Ok(slmem_proto::limits::check("runs in the sweep", count, RUNS)?)
}
