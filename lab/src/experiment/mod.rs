//! Sweeps of runs over many hosts, from a file. `docs/experiments.md` lists its keys.

mod comparison;
mod overrides;
mod results;
mod scheduling;

use std::num::NonZeroU16;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use serde::de::value::SeqAccessDeserializer;
use serde::de::{self, IgnoredAny, IntoDeserializer, Visitor};
use serde::{Deserialize, Deserializer};
use slmem_explore::command::{Role, Use};
use slmem_objects::catalog::{Kind, Spec};
use slmem_proxy::Rule;

use crate::run::{Run, TimedFault, Topology, Workload};
use crate::{Error, Result};
pub use overrides::Overrides;
pub use results::{Measured, Results};
pub use scheduling::Scheduling;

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
    object: Option<Kind>,
    #[serde(rename = "use", default, deserialize_with = "one_or_more")]
    uses: Vec<Use>,
    /// It is known only so that it can be refused with a reason.
    command: Option<IgnoredAny>,
    #[serde(rename = "impl", default, deserialize_with = "one_or_more")]
    implementations: Vec<String>,
    #[serde(default, deserialize_with = "one_or_more")]
    processes: Vec<usize>,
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
    bounds: Vec<Bound>,
}

/// One run of a sweep, and who chooses its steps.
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

/// A list's values, or the default if it has none.
fn or_default<T: Default>(values: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut values: Vec<T> = values.into_iter().collect();
    values.resize_with(values.len().max(1), T::default);
    values
}

/// A number of steps as a function of n, to be drawn beside the measurements.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Bound {
    label: String,
    /// The coefficients of 1, n, n² and so on.
    polynomial: Vec<f64>,
}

/// A value or a list of them. Unlike an untagged enum, it keeps the value's own error.
fn one_or_more<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    source: D,
) -> Result<Vec<T>, D::Error> {
    struct OneOrMore<T>(std::marker::PhantomData<T>);
    impl<'de, T: Deserialize<'de>> Visitor<'de> for OneOrMore<T> {
        type Value = Vec<T>;

        fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
            f.write_str("a value or a list of values")
        }

        fn visit_i64<E: de::Error>(self, number: i64) -> Result<Vec<T>, E> {
            Ok(vec![T::deserialize(number.into_deserializer())?])
        }

        fn visit_u64<E: de::Error>(self, number: u64) -> Result<Vec<T>, E> {
            Ok(vec![T::deserialize(number.into_deserializer())?])
        }

        fn visit_str<E: de::Error>(self, text: &str) -> Result<Vec<T>, E> {
            Ok(vec![T::deserialize(text.into_deserializer())?])
        }

        fn visit_seq<A: de::SeqAccess<'de>>(self, list: A) -> Result<Vec<T>, A::Error> {
            Vec::deserialize(SeqAccessDeserializer::new(list))
        }
    }
    source.deserialize_any(OneOrMore(std::marker::PhantomData))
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
            return Err(Error::input("a file cannot make slmem run a command: give --command CMD"));
        }
        overrides.apply(&mut experiment);
        experiment.runs()?.iter().try_for_each(Run::validate)?;
        Ok(experiment)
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

    /// Another name for [`Self::topology`].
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

    fn run(&self, implementation: Option<&str>, workload: Workload) -> Result<Run> {
        let is_command = match implementation {
            Some(name) => name == Role::IMPLEMENTATION,
            None => self.object.is_none() || !self.uses.is_empty(),
        };
        match self.object {
            kind if is_command => {
                Ok(Run::of_command(Role::new(kind, self.uses.clone())?, workload))
            }
            Some(kind) => Ok(Run::new(Spec::new(kind, implementation)?, workload)),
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
        let (workloads, seeds) = (self.workloads()?, or_default(self.seeds.clone()));
        let settings = self.settings()?;
        let counts = [implementations.len(), workloads.len(), settings.len(), seeds.len()];
        check_count(&counts)?;

        let (mut plan, depth) = (Vec::new(), self.depth.map_or(Scheduling::DEPTH, u16::from));
        for implementation in implementations {
            for workload in &workloads {
                let mut run = self.run(implementation, workload.clone())?;
                run.deadline = self.deadline.map_or(run.deadline, |deadline| *deadline);
                for &(scheduling, delay, jitter) in &settings {
                    let mut run = run.clone();
                    if scheduling == Scheduling::None {
                        (run.faults.delay, run.faults.jitter, run.faults.cut) =
                            (delay, jitter, self.cut);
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
