//! `check`: whether a recorded history is linearizable.

use std::path::PathBuf;

use clap::Args;
use serde_json::{Value, json};
use slmem_lab::check::{Checked, Model, Options, check};
use slmem_lab::history::History;
use slmem_lab::program::parse_value;
use slmem_lab::report::Page;
use slmem_lab::{Verdict, text};

use crate::exit::{Finding, Outcome};
use crate::flags::SearchLimits;
use crate::output::say;

/// Check a history in slmem's format or Jepsen's
#[derive(Args)]
#[command(after_help = "Examples:
  slmem check out/history.jsonl --report report.html
  slmem check history.edn --model cas-register")]
pub struct Check {
    /// The history, or - for standard input. Several with times are merged
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// An slmem object, or cas-register, kv, multi-register or mutex [default: what the history shows]
    #[arg(long, value_name = "M")]
    model: Option<Model>,
    /// What a register, a key, a counter or a max-register starts as
    #[arg(long, value_name = "VALUE", allow_negative_numbers = true)]
    initial: Option<String>,
    /// Write a page with the timeline
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    limits: SearchLimits,
}

/// The verdict on a history, for people.
pub fn in_words(history: &History, checked: &Checked) -> String {
    let (verdict, count) = (checked.verdict, history.operations.len());
    let operations =
        format!("{count} operation{} on a {}", if count == 1 { "" } else { "s" }, checked.model);
    match (&checked.violation, &checked.limit) {
        _ if count == 0 => format!("{verdict}, but only because the history is empty"),
        (Some(violation), _) => format!(
            "{verdict}: {operations}. These cannot be ordered; no order gets past ✗:\n{}",
            violation.describe(history).trim_end()
        ),
        (_, Some(limit)) => format!("{verdict}: {operations}, but {limit}"),
        _ => format!("{verdict}: {operations}"),
    }
}

/// The verdict on a history, for programs.
pub fn in_json(history: &History, checked: &Checked) -> Value {
    let operation = |&id: &usize| {
        let operation = &history.operations[id];
        json!({ "process": operation.process, "line": operation.line, "operation": operation.to_string() })
    };
    json!({
        "verdict": checked.verdict,
        "operations": history.operations.len(),
        "model": checked.model.to_string(),
        "limit": checked.limit,
        "culprit": checked.violation.as_ref().map(|violation| operation(&violation.culprit)),
        "involved": checked.violation.iter().flat_map(|violation| &violation.involved).map(operation).collect::<Value>(),
    })
}

impl Check {
    pub fn run(self) -> Outcome {
        let mut history = text::load(&self.files[0], History::parse)?;
        for file in &self.files[1..] {
            text::load(file, |text| history.merge(History::parse(text)?))?;
        }
        let mut options = Options::default();
        (options.model, options.limits) = (self.model, self.limits.limits());
        options.initial =
            self.initial.map(|text| if text == "nil" { Value::Null } else { parse_value(&text) });
        let names =
            self.files.iter().map(|file| file.display().to_string()).collect::<Vec<_>>().join(", ");
        let checked = check(&history, &options).map_err(|error| error.within(&names))?;

        if self.json {
            say!("{}", in_json(&history, &checked));
            if history.operations.is_empty() {
                eprintln!("the history is empty");
            }
        } else {
            say!("{}", in_words(&history, &checked));
        }
        if let Some(path) = &self.report {
            Page::new(names, Some(checked.verdict)).history(&history, &checked).save(path)?;
        }
        // Freeing millions of operations one by one would only delay the exit.
        std::mem::forget(history);
        Ok(Finding::of(checked.verdict, Verdict::Linearizable))
    }
}
