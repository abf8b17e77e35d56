//! `run`: real client processes under faults, a scheduler or an experiment file.

use std::num::NonZeroU16;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{ArgGroup, Args, ValueEnum};
use serde_json::json;
use slmem_lab::experiment::{Experiment, Overrides, Planned, Results, Scheduling};
use slmem_lab::explore::command::Role;
use slmem_lab::run::{self, Recording, Testbed, TimedFault, Topology, Workload};
use slmem_lab::schedule::Schedule;
use slmem_lab::{Verdict, text};
use tokio_util::sync::CancellationToken;

use crate::exit::{Failure, Finding, Outcome, stoppable};
use crate::flags::{
    FaultFlags, Implementation, Machines, OwnProgram, SearchLimits, TypeName, duration,
};
use crate::judge::{Conditions, Judge, Judged};
use crate::output::{Progress, say};

/// How long an interrupted scheduled run has to finish its open operations, a step at a time.
const SCHEDULED_GRACE: Duration = Duration::from_secs(300);

/// Run client processes on an object, record their history and check it
#[derive(Args)]
#[command(after_help = "Examples:
  slmem run --object snapshot --processes 4 --ops 500 --jitter 1ms --seed 1
  slmem run --object counter --program 'inc | inc | read' --repeat 100 --cut 0.01 --out out
  slmem run --object aba --processes 3 --ops 20 --scheduler pct --out out
  slmem run --object snapshot --command 'python3 examples/snapshot_strong.py' --use published=aba --processes 3
  slmem run --schedule out/schedule.txt
  slmem run deploy/experiments/steps.toml --seed 2")]
#[command(group = ArgGroup::new("source").required(true).multiple(true).args(["experiment", "schedule", "object"]))]
#[command(group = ArgGroup::new("workload").args(["processes", "program"]))]
#[command(group = ArgGroup::new("work").multiple(true).args(["processes", "program", "experiment"]))]
#[command(group = ArgGroup::new("scheduled").multiple(true).args(["scheduler", "experiment"]))]
#[command(group = ArgGroup::new("shaping").multiple(true).conflicts_with("schedule").args([
    "experiment", "object",
    "implementation", "processes", "ops", "program", "repeat", "scheduler", "deadline", "kill_every",
    "delay", "jitter", "cut", "seed", "faults",
]))]
pub struct Run {
    /// An experiment file. Flags replace its keys
    #[arg(value_name = "EXPERIMENT.toml")]
    experiment: Option<PathBuf>,
    /// register, aba, snapshot, counter, max, set, map or clock; or own, for the command's type
    #[arg(long, value_name = "O", requires = "work")]
    object: Option<TypeName>,
    /// Its implementation. The default is strong; a wrong name lists them all
    #[arg(long = "impl", value_name = "I", conflicts_with = "command")]
    implementation: Option<String>,
    /// How many processes invoke random operations
    #[arg(long, value_name = "N")]
    processes: Option<usize>,
    /// How many each invokes [default: 100]
    #[arg(long, value_name = "K", conflicts_with = "program")]
    ops: Option<u64>,
    /// Each process's operations, such as 'update; scan | scan'. A missing value is made up
    #[arg(long, value_name = "P")]
    program: Option<String>,
    /// How often each repeats them [default: 1]
    #[arg(long, value_name = "K", conflicts_with = "processes")]
    repeat: Option<u64>,
    /// Let a seeded scheduler choose every step
    #[arg(long, value_name = "NAME")]
    scheduler: Option<SchedulerName>,
    /// How many orderings the bugs need that pct looks for [default: 3]
    #[arg(long, value_name = "N", requires = "scheduled")]
    depth: Option<NonZeroU16>,
    /// Replay a schedule file, such as a witness
    #[arg(long, value_name = "FILE")]
    schedule: Option<PathBuf>,
    /// How long one operation may take [default: 10s]
    #[arg(long, value_name = "D", value_parser = duration)]
    deadline: Option<Duration>,
    /// Write history.jsonl and report.html to this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    own: OwnProgram,
    #[command(flatten)]
    faults: FaultFlags,
    /// Kill a client with SIGKILL this often. A new one takes its seat
    #[arg(long, value_name = "D", value_parser = duration)]
    kill_every: Option<Duration>,
    #[command(flatten)]
    machines: Machines,
    #[command(flatten)]
    limits: SearchLimits,
}

#[derive(Clone, Copy, ValueEnum)]
enum SchedulerName {
    /// The processes run freely
    None,
    /// Any process, at each step
    Random,
    /// By priorities that change at a few random steps
    Pct,
}

impl From<SchedulerName> for Scheduling {
    fn from(name: SchedulerName) -> Self {
        match name {
            SchedulerName::None => Self::None,
            SchedulerName::Random => Self::Random,
            SchedulerName::Pct => Self::Pct,
        }
    }
}

/// Finds out early whether the results can be written.
pub fn prepare(folder: Option<&Path>) -> Outcome<()> {
    folder.map_or(Ok(()), |folder| {
        std::fs::create_dir_all(folder)
            .map_err(|cause| Failure::input(format!("cannot write {}: {cause}", folder.display())))
    })
}

async fn set_up(judge: &Judge, topology: &Topology, proxied: bool) -> Outcome<Testbed> {
    judge.within(Duration::ZERO, Testbed::set_up(topology, proxied)).await
}

fn needs_command(file: &Path) -> Failure {
    let file = file.display();
    Failure::input(format!("{file} is for a program of your own: say which with --command CMD"))
}

/// This command, as a shell would take it.
pub fn invocation() -> String {
    let words: Vec<_> =
        std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned()).collect();
    format!("slmem {}", shlex::try_join(words.iter().map(String::as_str)).unwrap_or_default())
}

/// Records a run. If a scheduler chooses its steps, the schedule goes to `folder`.
async fn record(
    judge: &Judge,
    testbed: &Testbed,
    run: &run::Run,
    (scheduling, depth): (Scheduling, u16),
    folder: Option<&Path>,
) -> Outcome<Recording> {
    let Some(mut scheduler) = scheduling.scheduler(run, depth) else {
        return judge.record(run, testbed).await;
    };
    let progress = Progress::new("operations", Some(run.workload.operations()));
    let conducting =
        run.conduct_until(testbed, &mut *scheduler, &judge.stop, |done| progress.set(done));
    let (recording, schedule) = judge.within(SCHEDULED_GRACE, conducting).await?;
    if let Some(folder) = folder {
        text::save(&folder.join("schedule.txt"), |file| write!(file, "{schedule}"))?;
    }
    Ok(recording)
}

impl Run {
    pub async fn run(self) -> Outcome {
        let (line, limits) = (self.own.launch.line(), self.limits.limits());
        let judge = &Judge { line, limits, stop: CancellationToken::new() };
        let work = async {
            match (&self.experiment, &self.schedule, self.object) {
                (Some(file), ..) => self.sweep(judge, file).await,
                (_, Some(file), _) => self.replay(judge, file).await,
                (.., Some(kind)) => self.once(judge, kind).await,
                _ => Err(Failure::input("say which --object")),
            }
        };
        stoppable(&judge.stop, work).await
    }

    fn topology(&self) -> Outcome<Topology> {
        self.machines.topology_with(self.own.launch.line().as_ref())
    }

    async fn once(&self, judge: &Judge, kind: TypeName) -> Outcome {
        let workload = match &self.program {
            Some(program) => {
                Workload::Program { program: program.parse()?, repeat: self.repeat.unwrap_or(1) }
            }
            None => Workload::Random {
                processes: self.processes.unwrap_or_default(),
                operations: self.ops.unwrap_or(Overrides::OPS),
            },
        };
        let mut run = match self.own.or_built_in(kind, self.implementation.as_deref())? {
            Implementation::BuiltIn(spec) => run::Run::new(spec, workload),
            Implementation::Command(_, role) => run::Run::of_command(role, workload),
        };
        (run.faults, run.deadline) = (self.faults.faults()?, self.deadline.unwrap_or(run.deadline));
        run.timeline.extend(self.kill_every.map(TimedFault::kill_every));
        run.validate()?;
        prepare(self.out.as_deref())?;
        let scheduling = self.scheduler.map_or(Scheduling::None, Into::into);
        let depth = self.depth.map_or(Scheduling::DEPTH, u16::from);
        let proxied = run.needs_proxy() || scheduling != Scheduling::None;
        let testbed = set_up(judge, &self.topology()?, proxied).await?;

        let folder = self.out.as_deref();
        let recording = record(judge, &testbed, &run, (scheduling, depth), folder).await?;
        let judged = judge.judge(recording, Conditions::of(&run, scheduling), folder).await?;
        say!("{}", if self.json { judged.in_json().to_string() } else { judged.in_words() });
        if judged.checked.verdict == Verdict::NotLinearizable {
            let exactly =
                if scheduling != Scheduling::None { "steps" } else { "workload and faults" };
            eprintln!("For the same {exactly} again: {}", invocation());
        }
        judged.finding()
    }

    async fn replay(&self, judge: &Judge, file: &Path) -> Outcome {
        let mut schedule: Schedule = text::load(file, str::parse)?;
        if self.own.launch.line().is_some() {
            let recorded = schedule.role.take();
            let role =
                recorded.map_or_else(|| Role::new(Some(schedule.spec.kind()), Vec::new()), Ok)?;
            let uses = if self.own.uses.is_empty() { role.uses } else { self.own.uses.clone() };
            schedule =
                Schedule::of_command(Role::new(role.kind, uses)?, schedule.program, schedule.tree);
        } else if schedule.role.is_some() {
            return Err(needs_command(file));
        }
        prepare(self.out.as_deref())?;
        let testbed = set_up(judge, &self.topology()?, true).await?;
        let replaying = async {
            run::replay(&testbed, &schedule).await.map_err(|error| error.within(file.display()))
        };
        let recordings = judge.within(Duration::ZERO, replaying).await?;
        let (forks, mut branches) = (recordings.len() > 1, Vec::new());
        for (number, recording) in (1..).zip(recordings) {
            let branch = |out: &PathBuf| {
                if forks { out.join(format!("branch-{number}")) } else { out.clone() }
            };
            let judged = judge
                .judge(recording, Conditions::of_replay(), self.out.as_ref().map(branch).as_deref())
                .await?;
            if !self.json {
                let name = if forks { format!("Branch {number}") } else { "The schedule".into() };
                let history = &judged.recording.history;
                say!("{name} replayed with the same steps and results.");
                for operation in
                    history.operations.iter().filter(|_| history.operations.len() <= 20)
                {
                    say!("  process {}  {operation}", operation.process);
                }
                say!("{}", crate::check::in_words(history, &judged.checked));
            }
            branches.push(judged);
        }
        let worst = branches
            .iter()
            .find(|one| one.checked.verdict != Verdict::Linearizable)
            .or(branches.first());
        let Some(worst) = worst else { return Ok(Finding::Holds) };
        if self.json {
            let mut object = worst.in_json();
            object["branches"] = branches.iter().map(Judged::in_json).collect();
            say!("{object}");
        }
        worst.finding()
    }

    /// The flags, as they replace an experiment file's keys.
    fn overrides(&self) -> Outcome<Overrides> {
        let (mut given, flags) = (Overrides::default(), &self.faults);
        if let Some(name) = self.object {
            given.object = Some(match self.own.or_built_in(name, None)? {
                Implementation::BuiltIn(spec) => Some(spec.kind()),
                Implementation::Command(_, role) => role.kind,
            });
        }
        (given.implementation, given.program) = (self.implementation.clone(), self.program.clone());
        (given.processes, given.ops, given.repeat) = (self.processes, self.ops, self.repeat);
        (given.scheduler, given.depth) = (self.scheduler.map(Into::into), self.depth);
        (given.deadline, given.kill_every) = (self.deadline, self.kill_every);
        (given.delay, given.jitter, given.cut, given.seed) =
            (flags.delay, flags.jitter, flags.cut, flags.seed);
        if flags.faults.is_some() {
            let faults = flags.faults()?;
            (given.delay, given.jitter, given.cut) =
                (Some(faults.delay), Some(faults.jitter), Some(faults.cut));
            given.seed = flags.seed.or((faults.seed != 0).then_some(faults.seed));
            given.rules = Some(faults.rules);
        }
        Ok(given)
    }

    async fn sweep(&self, judge: &Judge, file: &Path) -> Outcome {
        let overrides = self.overrides()?;
        let mut experiment: Experiment =
            text::load(file, |text| Experiment::parse(text, &overrides))?;
        experiment.invocation = Some(invocation());
        if self.own.launch.line().is_some() {
            experiment.add_command(&self.own.uses);
        } else if experiment.runs()?.iter().any(|run| run.role.is_some()) {
            return Err(needs_command(file));
        }
        experiment.runs()?.iter().try_for_each(run::Run::validate)?;
        let by_default = || Path::new("results").join(file.file_stem().unwrap_or_default());
        let folder = self.out.clone().or(experiment.out.clone()).unwrap_or_else(by_default);
        prepare(Some(&folder))?;
        let (plan, mut results) = (experiment.plan()?, Results::default());
        let proxied =
            plan.iter().any(|one| one.run.needs_proxy() || one.scheduling != Scheduling::None);
        let testbed = set_up(judge, &experiment.topology(self.topology()?), proxied).await?;
        let mut failure = None;
        for Planned { run, scheduling, depth, .. } in plan {
            let name = results.next_name(&run);
            let own = folder.join(&name);
            let recording = record(judge, &testbed, &run, (scheduling, depth), Some(&own)).await?;
            results.add_scheduled(&run, scheduling, &recording, Verdict::Unknown);
            let judged =
                judge.judge(recording, Conditions::of(&run, scheduling), Some(&own)).await?;
            if let Some(measured) = results.0.last_mut() {
                measured.verdict = judged.checked.verdict;
            }
            if !self.json {
                say!("{name}, seed {}\n{}\n", run.faults.seed, judged.in_words());
            }
            results.save(&experiment, &folder)?;
            failure = judged.finding().err();
            if failure.is_some() || judge.stop.is_cancelled() {
                break;
            }
        }
        if self.json {
            let operations: usize = results.0.iter().map(|run| run.operations).sum();
            say!(
                "{}",
                json!({ "verdict": results.verdict(), "operations": operations, "runs": results.0 })
            );
        } else {
            let (verdict, page) = (results.verdict(), folder.join("report.html"));
            let alike = results.0.iter().filter(|run| run.verdict == verdict).count();
            let runs = text::counted(results.0.len(), "run");
            say!("{verdict} in {alike} of {runs}. See {}", page.display());
        }
        failure.map_or(Ok(Finding::of(results.verdict(), Verdict::Linearizable)), Err)
    }
}
