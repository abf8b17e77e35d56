//! `check`: whether recorded histories are linearizable.

mod verdict;

use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use clap::{Args, ValueEnum};
use serde_json::{Value, json};
use slmem_lab::check::{Checked, Model, NilReads, Options, check, check_with};
use slmem_lab::explore::command::{Command, CommandLine};
use slmem_lab::history::{self, History};
use slmem_lab::program::parse_value;
use slmem_lab::report::Page;
use slmem_lab::{Error, Result, Verdict, text};
use slmem_proto::limits::PROCESSES;

use crate::exit::{Finding, Outcome};
use crate::flags::{Launch, SearchLimits};
use crate::output::{Progress, say};
pub use verdict::{in_json, in_words};

const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

/// Check a history from slmem, Jepsen, Maelstrom or elle-cli
#[derive(Args)]
#[command(after_help = "Examples:
  slmem check out/history.jsonl --report report.html
  slmem check history.edn --model cas-register
  slmem check store/latest
  slmem check queue.jsonl --command 'python3 queue.py'")]
pub struct Check {
    /// A history, a run's folder, or - for standard input. Files with times from one clock
    /// are merged, and others are checked one by one
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// An slmem object, or cas-register, kv, multi-register or mutex [default: what the history shows]
    #[arg(long, value_name = "M", conflicts_with = "command")]
    model: Option<Model>,
    /// What a register, a key, a counter or a max-register starts as
    #[arg(long, value_name = "VALUE", allow_negative_numbers = true, conflicts_with = "command")]
    initial: Option<String>,
    /// Whether values are pairs of a key and a value, as from jepsen.independent [default: what the history shows]
    #[arg(long, value_name = "ANSWER")]
    keyed: Option<Answer>,
    /// What a read that returned nil saw
    #[arg(long, value_name = "MEANING", default_value = "nil")]
    nil_reads: Meaning,
    /// Write a page with the timeline
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    limits: SearchLimits,
    #[command(flatten)]
    launch: Launch,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Answer {
    Yes,
    No,
}

#[derive(Clone, Copy, ValueEnum)]
enum Meaning {
    /// That nothing had been written
    Nil,
    /// Anything, as Knossos has it
    Unknown,
}

/// Checks a history, against the type of the program `line` if there is one, and shows how
/// far the check has come.
pub fn decide(history: &History, line: Option<&CommandLine>, options: &Options) -> Result<Checked> {
    let (checking, ended) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        let _checking = checking;
        scope.spawn(move || {
            let (total, mut bar) = (history.operations.len() as u64, None);
            while ended.recv_timeout(PROGRESS_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                let bar =
                    bar.get_or_insert_with(|| Progress::new("operations checked", Some(total)));
                bar.set(options.progress.ordered());
            }
        });
        let Some(line) = line else { return check(history, options) };
        let highest = || history.operations.iter().map(|one| one.process as usize + 1).max();
        let processes = history.header.processes.or_else(highest).unwrap_or(1);
        check_with(history, &mut Command::start(line, processes.clamp(1, PROCESSES), &[])?, options)
    })
}

/// A file's name, and its history.
type Loaded = (String, Result<History>);

fn load(file: &Path) -> Loaded {
    (file.display().to_string(), text::load(file, History::parse))
}

/// Whether the files that could be read may be recordings of one history.
fn are_parts(loaded: &[Loaded]) -> bool {
    let histories: Vec<_> =
        loaded.iter().filter_map(|(_, history)| history.as_ref().ok()).collect();
    let fits = |(at, one): (usize, &&History)| {
        one.can_merge(&History::default())
            && histories[..at].iter().all(|other| other.can_merge(one))
    };
    histories.iter().enumerate().all(fits)
}

impl Check {
    pub fn run(self) -> Outcome {
        let found = self.files.iter().map(|path| history::find(path));
        let files = found.collect::<Result<Vec<_>>>()?.concat();
        if let [file] = &files[..] {
            let (name, history) = load(file);
            return self.one(name, history?);
        }
        // Each folder is a run of its own.
        if files != self.files {
            return self.each(files.iter().map(|file| load(file)));
        }
        let loaded: Vec<_> = files.iter().map(|file| load(file)).collect();
        if !are_parts(&loaded) {
            return self.each(loaded.into_iter());
        }
        let (names, parts): (Vec<_>, Vec<_>) = loaded.into_iter().unzip();
        let mut whole = History::default();
        parts.into_iter().try_for_each(|part| whole.merge(part?))?;
        eprintln!("The {} files were merged into one history.", names.len());
        self.one(names.join(", "), whole)
    }

    fn check(&self, name: &str, history: &History) -> Result<Checked> {
        let mut options = Options::default();
        (options.model, options.limits) = (self.model, self.limits.limits());
        options.initial = self
            .initial
            .as_deref()
            .map(|text| if text == "nil" { Value::Null } else { parse_value(text) });
        options.keyed = self.keyed.map(|answer| answer == Answer::Yes);
        options.nil_reads = match self.nil_reads {
            Meaning::Nil => NilReads::Nil,
            Meaning::Unknown => NilReads::Unknown,
        };
        let checked = decide(history, self.launch.line().as_ref(), &options);
        let checked = checked.map_err(|error| error.within(name))?;
        checked.warnings.iter().for_each(|warning| eprintln!("warning: {name}: {warning}"));
        if self.json && history.operations.is_empty() {
            eprintln!("warning: {name}: the history is empty");
        }
        Ok(checked)
    }

    fn one(&self, name: String, history: History) -> Outcome {
        let checked = self.check(&name, &history)?;
        match self.json {
            true => say!("{}", in_json(&history, &checked)),
            false => say!("{}", in_words(&history, &checked)),
        }
        if let Some(path) = &self.report {
            page(name, Some(checked.verdict)).history(&history, &checked).save(path)?;
        }
        // Freeing millions of operations one by one would only delay the exit.
        std::mem::forget(history);
        Ok(Finding::of(checked.verdict, Verdict::Linearizable))
    }

    /// Checks histories one by one. A violation counts for more than a file that cannot be
    /// checked, and that for more than an unknown verdict.
    fn each(&self, files: impl ExactSizeIterator<Item = Loaded>) -> Outcome {
        let count = files.len();
        let mut page = page(format!("{count} histories"), None);
        let (mut verdicts, mut objects, mut operations) = (Vec::new(), Vec::new(), 0);
        for (name, history) in files {
            let outcome = history.and_then(|history| Ok((self.check(&name, &history)?, history)));
            let (checked, history) = match outcome {
                Ok(both) => both,
                Err(error) => {
                    eprintln!("error: {error}");
                    page.heading(&name).paragraph(&error.to_string());
                    objects.push(json!({ "file": name, "error": error.to_string() }));
                    continue;
                }
            };
            if self.json {
                let mut object = in_json(&history, &checked);
                object["file"] = name.as_str().into();
                objects.push(object);
            } else {
                say!("{name}: {}", in_words(&history, &checked));
            }
            if self.report.is_some() {
                page.heading(&format!("{name}: {}", checked.verdict)).history(&history, &checked);
            }
            verdicts.push(checked.verdict);
            operations += history.operations.len();
        }
        let refused = count - verdicts.len();
        let verdict = match verdicts.contains(&Verdict::NotLinearizable) {
            true => Verdict::NotLinearizable,
            false if refused > 0 || verdicts.contains(&Verdict::Unknown) => Verdict::Unknown,
            false => Verdict::Linearizable,
        };
        match self.json {
            true => say!(
                "{}",
                json!({ "verdict": verdict, "operations": operations, "files": objects })
            ),
            false => {
                say!("{verdict} in all, of {count} histories that were checked one by one")
            }
        }
        if let Some(path) = &self.report {
            page.save(path)?;
        }
        if refused > 0 && verdict == Verdict::Unknown {
            return Err(Error::Input(format!("{refused} of them could not be checked")).into());
        }
        Ok(Finding::of(verdict, Verdict::Linearizable))
    }
}

/// A page that says how it was made.
fn page(title: impl Into<String>, verdict: Option<Verdict>) -> Page {
    let mut page = Page::new(title, verdict);
    page.origin(
        Some(&crate::run::invocation()),
        "not recorded",
        "only those that the history records",
    );
    page
}
