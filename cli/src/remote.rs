//! The flags of the commands that ask a server one thing.

use std::time::{Duration, Instant};

use clap::Args;
use slmem_client::{Client, Error};

use crate::exit::{Failure, Outcome};
use crate::flags::{Connection, CredentialFlags};

/// How long a command may go on after its deadline.
const GRACE: Duration = Duration::from_millis(100);

/// Which server to ask, with what credentials, and how to print its answer.
#[derive(Args)]
pub(crate) struct Remote {
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    connection: Connection,
    #[command(flatten)]
    access: CredentialFlags,
}

impl Remote {
    /// Connects, and gives the client what is left of `--timeout`.
    pub(crate) async fn connect(&self) -> Outcome<(Client, Deadline)> {
        let deadline = Deadline { started: Instant::now(), limit: self.connection.timeout };
        let mut client = self.connection.connect(&self.access).await?;
        client.set_deadline(deadline.remaining());
        Ok((client, deadline))
    }
}

/// A failure that says whether the operation may have happened.
pub(crate) fn with_outcome(mut error: Error) -> Failure {
    error.message += match error.outcome {
        slmem_client::Outcome::NotDone => " (not done)",
        slmem_client::Outcome::Unknown => " (outcome unknown)",
    };
    error.into()
}

/// The end of `--timeout`, which all the requests of one command share.
pub(crate) struct Deadline {
    started: Instant,
    limit: Duration,
}

impl Deadline {
    /// In whole milliseconds, because errors quote it.
    pub(crate) fn remaining(&self) -> Duration {
        let remaining = self.limit.saturating_sub(self.started.elapsed());
        Duration::from_millis(remaining.as_millis() as u64)
    }

    /// What is left, and time enough to end in good order on a working link.
    pub(crate) fn remaining_with_grace(&self) -> Duration {
        self.remaining() + GRACE
    }

    /// Bounds work that takes any number of requests. The grace lets a request that
    /// fails at the deadline give its own cause.
    pub(crate) async fn bound<T>(
        &self,
        work: impl Future<Output = slmem_client::Result<T>>,
    ) -> Outcome<T> {
        let late = |_| Failure::service(format!("no result within {:?}", self.limit));
        Ok(tokio::time::timeout(self.remaining_with_grace(), work).await.map_err(late)??)
    }
}
