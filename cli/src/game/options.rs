//! What is the same for a built-in game and a user's.

use std::path::PathBuf;

use clap::Args;
use slmem_lab::Limits;
use slmem_lab::report::Page;

use crate::exit::{Failure, Outcome};
use crate::flags::{Machines, SearchLimits};
use crate::output::{ProgressMeter, invocation};

#[derive(Args)]
#[command(about = None)]
pub(super) struct Options {
    /// How many games to play. With 0 the chance is only computed
    #[arg(long, value_name = "K", default_value_t = 200, value_parser = clap::value_parser!(u32).range(..=1_000_000))]
    pub trials: u32,
    /// Write a page that draws the strategy
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    limits: SearchLimits,
    /// Stop after this many states. A program of your own then gets bounds
    #[arg(long, value_name = "N", default_value_t = Limits::default().states)]
    max_states: u32,
    #[command(flatten)]
    pub machines: Machines,
}

impl Options {
    pub(super) fn limits(&self) -> Limits {
        let mut limits = self.limits.limits();
        limits.states = self.max_states;
        limits
    }
}

/// Solves a game on a thread that may block, and shows the number of states as `what`.
pub(super) async fn solve<T: Send + 'static>(
    what: String,
    solve: impl FnOnce(Box<dyn Fn(u64) + Send + Sync>) -> T + Send + 'static,
) -> Outcome<T> {
    let progress = ProgressMeter::new(what, None);
    let solving =
        tokio::task::spawn_blocking(move || solve(Box::new(move |states| progress.set(states))));
    solving.await.map_err(Failure::service)
}

pub(super) fn page(title: String) -> Page {
    let mut page = Page::new(title, None);
    let faults = "none, but the adversary chooses every step";
    page.origin(Some(&invocation()), "none: the coins are real", faults);
    page
}
