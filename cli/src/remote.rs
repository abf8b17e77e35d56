//! The flags of the commands that ask a server one thing.

use clap::Args;
use slmem_client::Client;

use crate::exit::Outcome;
use crate::flags::{Access, Connection};

/// Which server to ask, with what credentials, and how to print its answer.
#[derive(Args)]
pub struct Remote {
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    connection: Connection,
    #[command(flatten)]
    access: Access,
}

impl Remote {
    pub async fn connect(&self) -> Outcome<Client> {
        self.connection.connect(&self.access).await
    }
}
