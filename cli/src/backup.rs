//! `backup` and `restore`.

use std::path::PathBuf;

use bytesize::ByteSize;
use clap::Args;
use serde_json::json;
use slmem_lab::text::counted;
use slmem_server::StoreKind;
use slmem_server::backup::{self, Contents};

use crate::exit::{Finding, Outcome};
use crate::flags::CredentialFlags;
use crate::output::say;
use crate::serve::Etcd;

/// Save a whole store, as it is at one instant, while it stays in use
#[derive(Args)]
#[command(after_help = "Example:\n  slmem backup monday.slmem --server 127.0.0.1:7411")]
pub(crate) struct Backup {
    /// The file to make. It must not exist
    file: PathBuf,
    /// The server, or several of one store joined by commas
    #[arg(long, value_name = "URL", default_value = "127.0.0.1:7411")]
    server: String,
    /// Ask no server, and save what can be read from this damaged disk store
    #[arg(long, value_name = "DIR")]
    salvage: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    access: CredentialFlags,
}

impl Backup {
    pub(crate) async fn run(self) -> Outcome {
        let contents = match &self.salvage {
            None => backup::save(&self.server, &self.access.credentials()?, &self.file).await?,
            Some(folder) => {
                let (contents, commit) = backup::salvage(folder, &self.file).await?;
                eprintln!("this is the store as of commit {commit}; any later writes are missing");
                contents
            }
        };
        report("saved", contents, self.json)
    }
}

/// Make a new disk or etcd store from a backup
#[derive(Args)]
#[command(after_help = "Examples:
  slmem restore monday.slmem --store disk:data
  slmem restore monday.slmem --check
  slmem serve --restore monday.slmem      # into memory")]
pub(crate) struct Restore {
    /// The backup
    file: PathBuf,
    /// disk:DIR or etcd:URL,URL,… It must hold nothing yet
    #[arg(long, required_unless_present = "check")]
    store: Option<StoreKind>,
    /// Only verify the file
    #[arg(long)]
    check: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    etcd: Etcd,
}

impl Restore {
    pub(crate) async fn run(self) -> Outcome {
        let Some(store) = self.store.filter(|_| !self.check) else {
            return report("verified", backup::verify(&self.file).await?, self.json);
        };
        report("restored", backup::restore(&self.file, &self.etcd.config(store)?).await?, self.json)
    }
}

fn report(verb: &str, contents: Contents, as_json: bool) -> Outcome {
    let Contents { store, spaces, registers, bytes, .. } = contents;
    let store = format!("{store:016x}");
    if as_json {
        say!(
            "{}",
            json!({ "store": store, "spaces": spaces, "registers": registers, "bytes": bytes })
        );
    } else {
        say!(
            "{verb} {} with {} ({}) of store {store}",
            counted(spaces, "space"),
            counted(registers, "register"),
            ByteSize(bytes)
        );
    }
    Ok(Finding::Holds)
}
