//! `check`: whether recorded histories are linearizable.

mod verdict;

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use serde_json::{Value, json};
use slmem_lab::check::{Checked, Model, NilReads, Options, Remedy, Spelling};
use slmem_lab::history::{self, History, Loaded, Separate};
use slmem_lab::program::parse_value;
use slmem_lab::report::Page;
use slmem_lab::runner::check_history;
use slmem_lab::{Error, Result, Verdict};

use crate::exit::{Finding, Outcome};
use crate::flags::{Launch, SearchLimits};
use crate::output::{Terminal, say};
pub(crate) use verdict::{in_json, in_words};

/// Check a history from slmem, Jepsen, Maelstrom, elle-cli, Violin or fastlin
#[derive(Args)]
#[command(after_help = "Examples:
  slmem check out/history.jsonl --report report.html
  slmem check history.edn --model cas-register
  slmem check store/latest
  slmem check deque.jsonl --command 'python3 deque.py'")]
pub(crate) struct Check {
    /// A history, a run's folder, or - for standard input. Files with times from one clock
    /// are merged, and others are checked one by one
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// An slmem object, or cas-register, kv, multi-register, mutex, queue or stack [default: what the history shows]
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

/// The flag that says what the checker asks for.
fn flag(remedy: &Remedy) -> String {
    match remedy {
        Remedy::Model => "--model".into(),
        Remedy::OwnModel => "--command".into(),
        Remedy::Initial(value) => format!("--initial {value}"),
        Remedy::Keyed(true) => "--keyed yes".into(),
        Remedy::Keyed(false) => "--keyed no".into(),
        Remedy::UnknownNilReads => "--nil-reads unknown".into(),
        other => other.to_string(),
    }
}

impl Check {
    pub(crate) fn run(self) -> Outcome {
        match history::load(&self.files)? {
            Loaded::Separate(files) => self.each(files),
            Loaded::One { files, history } => {
                if files.len() > 1 {
                    eprintln!("The {} files were merged into one history.", files.len());
                }
                let names: Vec<_> = files.iter().map(|file| file.display().to_string()).collect();
                self.one(names.join(", "), history)
            }
        }
    }

    fn check(&self, name: &str, history: &History) -> Result<Checked> {
        let mut options = Options::default();
        options.model = self.model;
        options.limits = self.limits.limits();
        options.spelling = Spelling(flag);
        options.initial = self
            .initial
            .as_deref()
            .map(|text| if text == "nil" { Value::Null } else { parse_value(text) });
        options.keyed = self.keyed.map(|answer| answer == Answer::Yes);
        options.nil_reads = match self.nil_reads {
            Meaning::Nil => NilReads::Nil,
            Meaning::Unknown => NilReads::Unknown,
        };
        let checked = check_history(history, self.launch.line().as_ref(), &options, &Terminal);
        let checked = checked.map_err(|error| error.within(name))?;
        for warning in &checked.warnings {
            eprintln!("warning: {name}: {warning}");
        }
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
    fn each(&self, files: Separate) -> Outcome {
        let count = files.len();
        let mut page = page(format!("{count} histories"), None);
        let mut verdicts = Vec::new();
        let mut objects = Vec::new();
        let mut operations = 0;
        for (file, history) in files {
            let name = file.display().to_string();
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
        Some(&crate::output::invocation()),
        "not recorded",
        "only those that the history records",
    );
    page
}
