//! `worker`, and the hidden `perform` that is each of its client processes.

use clap::Args;
use slmem_lab::agent::{self, Clock};

use crate::exit::{Failure, Finding, Outcome};
use crate::flags::{Access, Guarding};
use crate::serve::announce;

/// Host the client processes of an experiment that is run elsewhere
#[derive(Args)]
#[command(after_help = "Example:\n  slmem worker --listen 0.0.0.0:7414 --token-file token")]
pub struct Worker {
    /// HOST:PORT or PORT
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:7414")]
    listen: String,
    #[command(flatten)]
    guarding: Guarding,
}

impl Worker {
    pub async fn run(self) -> Outcome {
        let listener = self.guarding.bind(&self.listen).await?;
        let shutdown = announce(&listener)?;
        agent::serve(self.guarding.access.launcher()?, listener, shutdown).await?;
        Ok(Finding::Holds)
    }
}

/// Be one client process of a run, a game or a worker
#[derive(Args)]
pub struct Perform {
    /// Where time begins, in nanoseconds of the monotonic clock
    origin: u64,
    #[command(flatten)]
    access: Access,
}

impl Perform {
    pub async fn run(self) -> Outcome {
        match agent::perform(self.access.credentials()?, Clock { origin: self.origin }).await {
            Err(cause) if cause.kind() != std::io::ErrorKind::BrokenPipe => {
                Err(Failure::service(cause))
            }
            _ => Ok(Finding::Holds),
        }
    }
}
