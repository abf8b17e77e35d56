//! The `slmem` command: arguments in, output out.

mod adversary;
mod bench;
mod check;
mod exit;
mod experiment;
mod network;
mod object;
mod service;

use std::io::{self, IsTerminal};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use tracing_subscriber::EnvFilter;

use exit::{Failure, Finding, Outcome};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Strongly linearizable shared memory over gRPC, and the lab that shows it.
#[derive(Parser)]
#[command(name = "slmem", version, after_help = AFTER_HELP)]
struct Arguments {
    #[command(subcommand)]
    command: Command,

    /// Write logs as JSON lines. RUST_LOG chooses what is logged
    #[arg(long, global = true, env = "SLMEM_LOG_JSON", display_order = 900)]
    #[arg(value_parser = clap::builder::BoolishValueParser::new())]
    log_json: bool,
}

const AFTER_HELP: &str = "\
Example:
  slmem demo

Exit codes:
  0  the property holds      3  undecided within the limits
  1  it does not hold        4  a server or an operation failed
  2  bad usage or input";

#[derive(clap::Subcommand)]
enum Command {
    #[command(flatten)]
    Adversary(adversary::Command),
    #[command(flatten)]
    Experiment(experiment::Command),
    #[command(flatten)]
    Check(check::Command),
    #[command(flatten)]
    Service(service::Command),
    #[command(flatten)]
    Object(object::Command),
    #[command(flatten)]
    Network(network::Command),
    #[command(flatten)]
    Bench(bench::Command),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(slmem completions bash)")]
    Completions {
        /// The shell to complete in
        shell: clap_complete::Shell,
    },
}

impl Command {
    async fn run(self) -> Outcome {
        match self {
            Self::Adversary(command) => command.run().await,
            Self::Experiment(command) => command.run().await,
            Self::Check(command) => command.run().await,
            Self::Service(command) => command.run().await,
            Self::Object(command) => command.run().await,
            Self::Network(command) => command.run().await,
            Self::Bench(command) => command.run().await,
            Self::Completions { shell } => {
                let command = &mut Arguments::command();
                clap_complete::generate(shell, command, "slmem", &mut io::stdout());
                Ok(Finding::Holds)
            }
        }
    }
}

fn start_logging(json: bool) {
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new("warn"));
    let logs = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal());
    if json { logs.json().init() } else { logs.init() }
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    start_logging(arguments.log_json);
    let outcome = tokio::runtime::Runtime::new().map_err(Failure::service).and_then(|runtime| {
        let outcome = runtime.block_on(arguments.command.run());
        // A blocking read of stdin, say, must not delay the exit.
        runtime.shutdown_background();
        outcome
    });
    exit::conclude(outcome)
}
