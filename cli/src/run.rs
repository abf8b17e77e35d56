//! `run`: real client processes under faults, a scheduler or an experiment file.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{ArgGroup, Args, ValueEnum};
use serde_json::{Value, json};
use slmem_lab::check::{Checked, Options, check, check_with};
use slmem_lab::experiment::{Experiment, Results};
use slmem_lab::explore::command::{Command, CommandLine, Role};
use slmem_lab::report::Page;
use slmem_lab::run::{self, Recording, Summary, Testbed, TimedFault, Topology, Workload};
use slmem_lab::schedule::{Pct, Random, Schedule, Scheduler};
use slmem_lab::{Verdict, text};

use crate::exit::{Failure, Finding, Outcome};
use crate::flags::{FaultFlags, Implementation, Machines, OwnProgram, TypeName, duration};
use crate::output::{Progress, say};

/// Run client processes on an object, record their history and check it
#[derive(Args)]
#[command(after_help = "Examples:
  slmem run --object snapshot --processes 4 --ops 500 --jitter 1ms --seed 1
  slmem run --object counter --program 'inc | inc | read' --repeat 100 --cut 0.01 --out out
  slmem run --object aba --processes 3 --ops 20 --scheduler pct --out out
  slmem run --object snapshot --command 'python3 examples/snapshot_strong.py' --processes 3
  slmem run --schedule out/schedule.txt
  slmem run deploy/experiments/steps.toml")]
#[command(group = ArgGroup::new("source").required(true).args(["experiment", "schedule", "object"]))]
#[command(group = ArgGroup::new("workload").args(["processes", "program"]))]
#[command(group = ArgGroup::new("shaping").multiple(true).conflicts_with_all(["experiment", "schedule"]).args([
    "implementation", "processes", "ops", "program", "repeat", "scheduler", "deadline", "kill_every",
    "delay", "jitter", "cut", "seed", "faults",
]))]
pub struct Run {
    /// An experiment file
    #[arg(value_name = "EXPERIMENT.toml")]
    experiment: Option<PathBuf>,
    /// register, aba, snapshot, counter, max, set, map or clock; or own, for the command's type
    #[arg(long, value_name = "O", requires = "workload")]
    object: Option<TypeName>,
    /// Its implementation. The default is strong; a wrong name lists them all
    #[arg(long = "impl", value_name = "I", conflicts_with = "command")]
    implementation: Option<String>,
    /// How many processes invoke random operations
    #[arg(long, value_name = "N")]
    processes: Option<usize>,
    /// How many each invokes
    #[arg(long, value_name = "K", default_value_t = 100, conflicts_with = "program")]
    ops: u64,
    /// Each process's operations, such as 'update; scan | scan'. A missing value is made up
    #[arg(long, value_name = "P")]
    program: Option<String>,
    /// How often each repeats them
    #[arg(long, value_name = "K", default_value_t = 1, conflicts_with = "processes")]
    repeat: u64,
    /// Let a seeded scheduler choose every step
    #[arg(long, value_name = "NAME")]
    scheduler: Option<SchedulerName>,
    /// How many orderings the bugs need that pct looks for
    #[arg(long, value_name = "N", default_value_t = 3, requires = "scheduler", value_parser = clap::value_parser!(u16).range(1..))]
    depth: u16,
    /// Replay a schedule file, such as a witness
    #[arg(long, value_name = "FILE")]
    schedule: Option<PathBuf>,
    /// How long one operation may take
    #[arg(long, value_name = "D", default_value = "10s", value_parser = duration)]
    deadline: Duration,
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
}

#[derive(Clone, Copy, ValueEnum)]
enum SchedulerName {
    /// Any process, at each step
    Random,
    /// By priorities that change at a few random steps
    Pct,
}

/// A recording, and the verdict on it.
pub struct Judged {
    pub recording: Recording,
    pub checked: Checked,
}

impl Judged {
    /// Checks a recording. If its type is a program's own, `line` is that program.
    pub async fn new(recording: Recording, line: Option<CommandLine>) -> Outcome<Self> {
        let checking = tokio::task::spawn_blocking(|| {
            let (history, options) = (&recording.history, &Options::default());
            let checked = match line.filter(|_| history.header.model.as_deref() == Some(Role::OWN))
            {
                Some(line) => {
                    let processes = history.header.processes.unwrap_or(1);
                    check_with(history, &mut Command::start(&line, processes, &[])?, options)
                }
                None => check(history, options),
            };
            checked.map(|checked| Self { recording, checked })
        });
        Ok(checking.await.map_err(Failure::service)??)
    }

    /// Lets the processes run freely, with a progress bar.
    pub async fn run(
        run: &run::Run,
        testbed: &Testbed,
        line: Option<CommandLine>,
    ) -> Outcome<Self> {
        let progress =
            Progress::new("operations", run.duration.is_none().then(|| run.workload.operations()));
        Self::new(run.perform(testbed, |done| progress.set(done)).await?, line).await
    }

    pub fn save(&self, folder: &Path) -> Outcome<()> {
        let (history, header) = (&self.recording.history, &self.recording.history.header);
        text::save(&folder.join("history.jsonl"), |file| history.write(file))?;
        let title = format!(
            "A run of {}:{}",
            self.checked.model,
            header.implementation.as_deref().unwrap_or_default()
        );
        let mut page = Page::new(title, Some(self.checked.verdict));
        self.notes().iter().for_each(|note| _ = page.paragraph(note));
        Ok(page.history(history, &self.checked).save(&folder.join("report.html"))?)
    }

    fn notes(&self) -> Vec<String> {
        let Recording { clock_error, lost, .. } = &self.recording;
        let mut notes: Vec<_> = lost
            .iter()
            .map(|lost| format!("Lost, with its operations left pending: {lost}"))
            .collect();
        if !clock_error.is_zero() {
            notes.push(format!(
                "Intervals were widened by up to {clock_error:.1?}, for the workers' clocks."
            ));
        }
        notes
    }

    fn in_words(&self) -> String {
        let Recording { history, elapsed, .. } = &self.recording;
        let unfinished =
            history.operations.iter().filter(|operation| operation.result().is_none()).count();
        format!(
            "{}\n\n{}\n{elapsed:.1?}; {} faults fired; {unfinished} operations did not return{}",
            crate::check::in_words(history, &self.checked),
            Summary::table(&Summary::of(history)),
            history.faults.len(),
            self.notes().iter().fold(String::new(), |all, note| all + "\n" + note),
        )
    }

    fn in_json(&self) -> Value {
        let Recording { history, elapsed, clock_error, lost, .. } = &self.recording;
        let mut object = crate::check::in_json(history, &self.checked);
        object["unfinished"] = history
            .operations
            .iter()
            .filter(|operation| operation.result().is_none())
            .count()
            .into();
        (object["faults"], object["lost"]) = (history.faults.len().into(), json!(lost));
        (object["seconds"], object["clock_error_us"]) =
            (elapsed.as_secs_f64().into(), json!(clock_error.as_micros()));
        object["summaries"] = json!(Summary::of(history));
        object
    }

    /// A violation counts for more than a failure, and a failure more than the rest.
    pub fn finding(&self) -> Outcome {
        match (
            Finding::of(self.checked.verdict, Verdict::Linearizable),
            self.recording.gave_up.first(),
        ) {
            (Finding::Holds | Finding::Undecided, Some(cause)) => Err(Failure::service(cause)),
            (finding, _) => Ok(finding),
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

fn needs_command(file: &Path) -> Failure {
    let file = file.display();
    Failure::input(format!("{file} is for a program of your own: say which with --command CMD"))
}

/// This command, as a shell would take it.
fn invocation() -> String {
    let words: Vec<_> =
        std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned()).collect();
    format!("slmem {}", shlex::try_join(words.iter().map(String::as_str)).unwrap_or_default())
}

impl Run {
    pub async fn run(self) -> Outcome {
        match (&self.experiment, &self.schedule, self.object) {
            (Some(file), ..) => self.sweep(file).await,
            (_, Some(file), _) => self.replay(file).await,
            (.., kind) => {
                self.once(kind.ok_or_else(|| Failure::input("say which --object"))?).await
            }
        }
    }

    fn topology(&self) -> Outcome<Topology> {
        self.machines.topology_with(self.own.launch.line().as_ref())
    }

    async fn once(&self, kind: TypeName) -> Outcome {
        let workload = match &self.program {
            Some(program) => Workload::Program { program: program.parse()?, repeat: self.repeat },
            None => Workload::Random {
                processes: self.processes.unwrap_or_default(),
                operations: self.ops,
            },
        };
        let mut run = match self.own.or_built_in(kind, self.implementation.as_deref())? {
            Implementation::BuiltIn(spec) => run::Run::new(spec, workload),
            Implementation::Command(_, role) => run::Run::of_command(role, workload),
        };
        (run.faults, run.deadline) = (self.faults.faults()?, self.deadline);
        run.timeline.extend(self.kill_every.map(TimedFault::kill_every));
        run.validate()?;
        prepare(self.out.as_deref())?;
        let testbed =
            Testbed::set_up(&self.topology()?, run.needs_proxy() || self.scheduler.is_some())
                .await?;

        let judged = match self.scheduler {
            None => Judged::run(&run, &testbed, self.own.launch.line()).await?,
            Some(name) => self.conduct(&run, &testbed, name).await?,
        };
        say!("{}", if self.json { judged.in_json().to_string() } else { judged.in_words() });
        if judged.checked.verdict == Verdict::NotLinearizable {
            let exactly = if self.scheduler.is_some() { "steps" } else { "workload and faults" };
            eprintln!("For the same {exactly} again: {}", invocation());
        }
        if let Some(folder) = &self.out {
            judged.save(folder)?;
        }
        judged.finding()
    }

    async fn conduct(
        &self,
        run: &run::Run,
        testbed: &Testbed,
        name: SchedulerName,
    ) -> Outcome<Judged> {
        let (seed, processes, operations) =
            (run.faults.seed, run.workload.processes(), run.workload.operations());
        let mut scheduler: Box<dyn Scheduler> = match name {
            SchedulerName::Random => Box::new(Random::new(seed)),
            // A guess at the run's length: most operations take about a step a process.
            SchedulerName::Pct => Box::new(Pct::new(
                seed,
                processes,
                self.depth.into(),
                operations * processes as u64,
            )),
        };
        let progress = Progress::new("operations", Some(operations));
        let (recording, schedule) =
            run.conduct(testbed, &mut *scheduler, |done| progress.set(done)).await?;
        if let Some(folder) = &self.out {
            text::save(&folder.join("schedule.txt"), |file| write!(file, "{schedule}"))?;
        }
        Judged::new(recording, self.own.launch.line()).await
    }

    async fn replay(&self, file: &Path) -> Outcome {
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
        let testbed = Testbed::set_up(&self.topology()?, true).await?;
        let recordings =
            run::replay(&testbed, &schedule).await.map_err(|error| error.within(file.display()))?;
        let (forks, mut branches) = (recordings.len() > 1, Vec::new());
        for (number, recording) in (1..).zip(recordings) {
            let judged = Judged::new(recording, self.own.launch.line()).await?;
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
            if let Some(folder) = &self.out {
                judged.save(&if forks {
                    folder.join(format!("branch-{number}"))
                } else {
                    folder.clone()
                })?;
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

    async fn sweep(&self, file: &Path) -> Outcome {
        let mut experiment: Experiment = text::load(file, str::parse)?;
        if self.own.launch.line().is_some() {
            experiment.add_command(&self.own.uses);
        } else if experiment.runs()?.iter().any(|run| run.role.is_some()) {
            return Err(needs_command(file));
        }
        experiment.runs()?.iter().try_for_each(run::Run::validate)?;
        let by_default = || Path::new("results").join(file.file_stem().unwrap_or_default());
        let folder = self.out.clone().or(experiment.out.clone()).unwrap_or_else(by_default);
        prepare(Some(&folder))?;
        let (runs, mut results) = (experiment.runs()?, Results::default());
        let proxied = runs.iter().any(run::Run::needs_proxy);
        let testbed = Testbed::set_up(&experiment.topology(self.topology()?), proxied).await?;
        let mut failure = None;
        for run in &runs {
            let judged = Judged::run(run, &testbed, self.own.launch.line()).await?;
            let measured = results.add(run, &judged.recording, judged.checked.verdict);
            judged.save(&folder.join(&measured.name))?;
            if !self.json {
                say!("{}, delay {:?}\n{}\n", measured.name, run.faults.delay, judged.in_words());
            }
            results.save(&experiment, &folder)?;
            failure = judged.finding().err();
            if failure.is_some() {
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
            say!("{} in all. See {}", results.verdict(), folder.join("report.html").display());
        }
        failure.map_or(Ok(Finding::of(results.verdict(), Verdict::Linearizable)), Err)
    }
}
