//! `worker`, and the hidden `perform` that is each of its client processes.

use clap::Args;
use slmem_lab::agent::{self, Clock};
use slmem_lab::explore::command::Command;

use crate::exit::{Failure, Finding, Outcome};
use crate::flags::{CredentialFlags, Guarding, Launch};
use crate::serve::announce;

/// Host the client processes of an experiment that is run elsewhere
#[derive(Args)]
#[command(after_help = "Examples:
  slmem worker --listen 0.0.0.0:7414 --token-file token
  slmem worker --command 'python3 examples/consensus.py'")]
pub(crate) struct Worker {
    /// HOST:PORT or PORT
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:7414")]
    listen: String,
    #[command(flatten)]
    guarding: Guarding,
    #[command(flatten)]
    launch: Launch,
}

impl Worker {
    pub(crate) async fn run(self) -> Outcome {
        let line = self.launch.line();
        if let Some(line) = &line {
            // Its owner should learn now if it is missing, and not from someone's run.
            Command::start(line, 1, &[])?;
        }
        let listener = self.guarding.bind(&self.listen).await?;
        let shutdown = announce(&listener)?;
        agent::serve(self.guarding.access.launcher(line.as_ref())?, listener, shutdown).await?;
        Ok(Finding::Holds)
    }
}

/// Be one client process of a run, a game or a worker
#[derive(Args)]
pub(crate) struct ClientProcess {
    /// Where time begins, in nanoseconds of the monotonic clock
    origin: u64,
    #[command(flatten)]
    access: CredentialFlags,
    #[command(flatten)]
    launch: Launch,
}

impl ClientProcess {
    pub(crate) async fn run(self) -> Outcome {
        let clock = Clock { origin: self.origin };
        match agent::run_client(self.access.credentials()?, clock, self.launch.line()).await {
            Err(cause) if cause.kind() != std::io::ErrorKind::BrokenPipe => {
                Err(Failure::service(cause))
            }
            _ => Ok(Finding::Holds),
        }
    }
}
