//! `explore`: every schedule of a program, or of every program.

use std::hash::Hash;
use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args};
use serde_json::{Value, json};
use slmem_lab::explore::command::{Command, Implementation};
use slmem_lab::explore::{self, Decided, Explored, Explorer, Reductions};
use slmem_lab::program::Program;
use slmem_lab::report::Page;
use slmem_lab::schedule::{Schedule, Tree};
use slmem_lab::{Limits, Verdict, text};
use slmem_objects::Object;
use slmem_objects::catalog::Call;
use slmem_objects::types::Sequential;

use crate::exit::{Finding, Outcome};
use crate::flags::{SearchLimits, Subject};
use crate::output::{Progress, add_trust, say};

/// Search every schedule of a program, or of every program: strong, linearizable or neither
#[derive(Args)]
#[command(after_help = "Examples:
  slmem explore --object snapshot --impl afek --program 'update 1 | update 1 | scan'
  slmem explore --object aba --every-program 'write 1; write 2 | read'
  slmem explore --object snapshot --command 'python3 mine.py' --program 'update 1 | scan'")]
#[command(group = ArgGroup::new("programs").required(true).args(["program", "every_program"]))]
pub struct Explore {
    /// Each process's operations, with ; between operations and | between processes
    #[arg(long, value_name = "P")]
    program: Option<String>,
    /// Written like a program, but each process may call any of its operations, for ever
    #[arg(long, value_name = "MENUS")]
    every_program: Option<String>,
    /// Let processes crash at any step and recover, this many times in all
    #[arg(long, value_name = "K", default_value_t = 0, value_parser = clap::value_parser!(u32).range(..=16))]
    crashes: u32,
    /// Save the witness, for `slmem run --schedule`. Of a strong object that is its starving cycle
    #[arg(long, value_name = "FILE")]
    witness: Option<PathBuf>,
    /// Save the starving cycle, for `slmem run --schedule`
    #[arg(long, value_name = "FILE", conflicts_with = "program")]
    cycle: Option<PathBuf>,
    /// Write a page that draws the witness
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Keep every step and state. That is slower, and gives the same verdict
    #[arg(long)]
    no_reductions: bool,
    #[command(flatten)]
    subject: Subject,
    #[command(flatten)]
    limits: SearchLimits,
    /// Answer unknown after this many states
    #[arg(long, value_name = "N", default_value_t = Limits::default().states)]
    max_states: u32,
}

/// What was found of one program, or of every program.
enum Found {
    One(Explored),
    Every(Decided<Call>),
}

impl Explore {
    pub fn run(self) -> Outcome {
        let implementation = self.subject.implementation()?;
        let program: Program = self
            .program
            .as_ref()
            .or(self.every_program.as_ref())
            .map_or("", String::as_str)
            .parse()?;
        let found = match &implementation {
            Implementation::BuiltIn(spec) => {
                self.search(Explorer::of(spec, &program)?, &program)?
            }
            Implementation::Command(role) => {
                role.validate(&program)?;
                let command = Command::start(&self.subject.line()?, program.0.len(), &role.uses)?;
                self.search(Explorer::of_command(&command, role.kind), &program)?
            }
        };

        let (summary, witness) = (found.summary(self.crashes), &found.explored().witness);
        let progress = found.progress();
        if self.json {
            say!("{}", found.in_json());
        } else {
            say!("{summary}");
            witness.iter().for_each(|tree| say!("\n{}", tree.to_string().trim_end()));
            progress.iter().for_each(|words| say!("\n{words}"));
            found
                .starvation()
                .iter()
                .for_each(|(_, tree)| say!("\n{}", tree.to_string().trim_end()));
        }
        if let Some(path) = &self.report {
            let title = match &implementation {
                Implementation::BuiltIn(spec) => spec.to_string(),
                Implementation::Command(role) => {
                    format!("{} by `{}`", role.type_name(), self.subject.line()?)
                }
            };
            let mut page = Page::new(title, Some(found.explored().verdict));
            let faults = match self.crashes {
                0 => "only those that the program names".into(),
                crashes => format!("crashes at any step, at most {crashes} in all"),
            };
            let seed = "none: the search draws nothing at random";
            page.wanting_strong().origin(Some(&crate::output::invocation()), seed, &faults);
            let what = if self.program.is_some() { "Program" } else { "Menus" };
            page.paragraph(&format!("{what}: {program}"));
            summary.lines().for_each(|line| _ = page.paragraph(line));
            witness.iter().for_each(|tree| _ = page.tree(tree, program.0.len()));
            progress.iter().for_each(|words| _ = page.heading("Progress").paragraph(words));
            found.starvation().iter().for_each(|(_, tree)| _ = page.tree(tree, program.0.len()));
            page.save(path)?;
        }
        self.save_schedules(&implementation, &program, &found)?;
        Ok(Finding::of(found.explored().verdict, Verdict::Strong))
    }

    fn search<O, S>(&self, explorer: Explorer<O, S>, program: &Program) -> slmem_lab::Result<Found>
    where
        O: Object<Operation = Call, Response = Value> + Clone + Hash,
        S: Sequential<Operation = Call, Response = Value>,
    {
        let (mut limits, progress) = (self.limits.limits(), Progress::new("states", None));
        limits.states = self.max_states;
        let explorer = explorer
            .limits(limits)
            .crashes(self.crashes)
            .reductions(if self.no_reductions { Reductions::NONE } else { Reductions::default() })
            .on_progress(move |states| progress.set(states));
        match self.every_program {
            Some(_) => explorer.explore_every_program(program).map(Found::Every),
            None => explorer.explore(program).map(Found::One),
        }
    }

    fn save_schedules(
        &self,
        implementation: &Implementation,
        program: &Program,
        found: &Found,
    ) -> Outcome<()> {
        let save = |path: &Path, program: &Program, tree: &Tree| {
            let schedule = Schedule::of(implementation.clone(), program.clone(), tree.clone());
            text::save(path, |file| write!(file, "{schedule}"))
        };
        let witness = found.explored().witness.as_ref();
        if let Some((program, cycle)) = found.starvation() {
            let mut paths =
                self.cycle.iter().chain(self.witness.iter().filter(|_| witness.is_none()));
            paths.try_for_each(|path| save(path, program, cycle))?;
        }
        let (Some(path), Some(witness)) = (&self.witness, witness) else { return Ok(()) };
        match found {
            Found::Every(decided) if decided.program().is_none() => {
                for (index, (program, moves)) in
                    decided.programs.iter().zip(witness.paths()).enumerate()
                {
                    let path = if index == 0 {
                        path.clone()
                    } else {
                        path.with_added_extension((index + 1).to_string())
                    };
                    save(&path, program, &Tree::of(moves))?;
                    eprintln!("Branch {} of the witness is in {}", index + 1, path.display());
                }
            }
            Found::Every(decided) => save(path, decided.program().unwrap_or(program), witness)?,
            Found::One(_) => save(path, program, witness)?,
        }
        Ok(())
    }
}

impl Found {
    fn explored(&self) -> &Explored {
        match self {
            Self::One(explored) | Self::Every(Decided { explored, .. }) => explored,
        }
    }

    fn starvation(&self) -> Option<&(Program, Tree)> {
        if let Self::Every(decided) = self { decided.starvation.as_ref() } else { None }
    }

    fn summary(&self, crashes: u32) -> String {
        let Explored { verdict, states, limit, .. } = self.explored();
        let meaning = match (verdict, self) {
            (Verdict::Strong, Self::One(_)) => {
                "on this program, one order can be fixed as any schedule goes"
            }
            (Verdict::Strong, Self::Every(_)) => {
                "on every program over these menus, of any length, one order can be fixed as any schedule goes"
            }
            (Verdict::Linearizable, _) => {
                "but not strongly: the order depends on what the scheduler does later"
            }
            (Verdict::NotLinearizable, _) => "some schedule has no valid order",
            (Verdict::Unknown, _) => limit.as_deref().unwrap_or_default(),
        };
        let crashes = match crashes {
            0 => String::new(),
            _ => format!(", up to {}", text::counted(crashes, "crash")),
        };
        let states = text::counted(states, "state");
        let mut summary = format!("{verdict} ({states}{crashes}): {meaning}");
        if let Some(limit) = limit.as_ref().filter(|_| *verdict != Verdict::Unknown) {
            summary += &format!(". There is no witness, because {limit}");
        }
        if let Self::Every(decided @ Decided { programs, exhaustive, .. }) = self
            && !programs.is_empty()
        {
            summary += &match decided.program() {
                Some(program) => format!("\nA shortest program that shows it: {program}"),
                None => {
                    "\nNo short program shows it, unless the scheduler also picks the operations."
                        .into()
                }
            };
            if !exhaustive {
                summary +=
                    "\nWhether longer programs are linearizable was not decided within the limits.";
            }
        }
        let Explored { trust, hint, .. } = self.explored();
        if let Some(trusted) = trust.words().filter(|_| *verdict != Verdict::Unknown) {
            summary += &format!("\nThis verdict trusts {trusted}.");
        }
        summary.extend(hint.iter().map(|hint| format!("\n{hint}")));
        summary
    }

    fn progress(&self) -> Option<String> {
        let Self::Every(decided) = self else { return None };
        let meaning = match decided.progress {
            Some(explore::Progress::WaitFree) => "every process that keeps taking steps returns",
            Some(explore::Progress::LockFree) => {
                "some operation always returns, but it is not wait-free"
            }
            Some(_) => "steps can be taken for ever, with no operation returning",
            None if decided.starvation.is_some() => {
                "the graph did not end, but it is not wait-free"
            }
            None => "the graph did not end",
        };
        Some(match decided.progress {
            Some(progress) => format!("{progress}: {meaning}"),
            None => format!("progress is undecided: {meaning}"),
        })
    }

    fn in_json(&self) -> Value {
        let Explored { verdict, states, witness, limit, .. } = self.explored();
        let mut object =
            json!({ "verdict": verdict, "states": states, "witness": witness, "limit": limit });
        object["hint"] = json!(self.explored().hint);
        add_trust(&mut object, self.explored().trust);
        if let Self::Every(decided) = self {
            object["progress"] = json!(decided.progress);
            object["exhaustive"] = decided.exhaustive.into();
            object["program"] = json!(decided.program().map(ToString::to_string));
            object["cycle"] = json!(self.starvation().map(|(_, tree)| tree));
        }
        object
    }
}
