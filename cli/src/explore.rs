//! `explore`: every schedule of a program.

use std::path::PathBuf;

use clap::Args;
use serde_json::json;
use slmem_lab::explore::{Explored, Explorer};
use slmem_lab::program::Program;
use slmem_lab::report::Page;
use slmem_lab::schedule::Schedule;
use slmem_lab::{Limits, Verdict, text};

use crate::exit::{Finding, Outcome};
use crate::flags::{Chosen, SearchLimits};
use crate::output::{Progress, say};

/// Search every schedule of a program: strong, linearizable or neither
#[derive(Args)]
#[command(after_help = "Example:
  slmem explore --object snapshot --impl afek --program 'update 1 | update 1 | scan'")]
pub struct Explore {
    #[command(flatten)]
    chosen: Chosen,
    /// Each process's operations, with ; between operations and | between processes
    #[arg(long, value_name = "P")]
    program: String,
    /// Save the witness, for `slmem run --schedule`
    #[arg(long, value_name = "FILE")]
    witness: Option<PathBuf>,
    /// Write a page that draws the witness
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    limits: SearchLimits,
    /// Answer unknown after this many states
    #[arg(long, value_name = "N", default_value_t = Limits::default().states)]
    max_states: u32,
}

impl Explore {
    pub fn run(self) -> Outcome {
        let (spec, program) = (self.chosen.spec()?, self.program.parse::<Program>()?);
        let mut limits = self.limits.limits();
        limits.states = self.max_states;
        let progress = Progress::new("states", None);
        let explorer = Explorer::of(&spec, &program)?
            .limits(limits)
            .on_progress(move |states| progress.set(states));
        let Explored { verdict, states, witness, limit, .. } = explorer.explore(&program)?;
        drop(explorer);

        let meaning = match verdict {
            Verdict::Strong => "on this program, one order can be fixed as any schedule goes",
            Verdict::Linearizable => {
                "but not strongly: the order depends on what the scheduler does later"
            }
            Verdict::NotLinearizable => "some schedule has no valid order",
            Verdict::Unknown => limit.as_deref().unwrap_or_default(),
        };
        let mut summary = format!("{verdict} ({states} states): {meaning}");
        if let Some(limit) = limit.as_ref().filter(|_| verdict != Verdict::Unknown) {
            summary += &format!(". There is no witness, because {limit}");
        }
        match &witness {
            _ if self.json => say!(
                "{}",
                json!({ "verdict": verdict, "states": states, "witness": witness, "limit": limit })
            ),
            Some(witness) => say!("{summary}\n\n{}", witness.to_string().trim_end()),
            None => say!("{summary}"),
        }
        if let Some(path) = &self.report {
            let mut page = Page::new(spec.to_string(), Some(verdict));
            page.paragraph(&format!("Program: {program}")).paragraph(&summary);
            if let Some(witness) = &witness {
                page.tree(witness, program.0.len());
            }
            page.save(path)?;
        }
        if let (Some(path), Some(witness)) = (&self.witness, witness) {
            text::save(path, |file| write!(file, "{}", Schedule::new(spec, program, witness)))?;
        }
        Ok(Finding::of(verdict, Verdict::Strong))
    }
}
