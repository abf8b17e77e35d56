//! Commands that run workloads.

use crate::exit::Outcome;

#[derive(clap::Subcommand)]
pub enum Command {}

impl Command {
    pub async fn run(self) -> Outcome {
        match self {}
    }
}
