//! `spaces`: listing, inspecting and deleting.

use clap::{Args, Subcommand};
use serde_json::{Value, json};
use slmem_lab::text::counted;
use slmem_proto::v1::{InspectSpaceResponse, Shape};

use crate::exit::{Finding, Outcome};
use crate::output::say;
use crate::remote::{Remote, with_outcome};

/// List, inspect or delete a server's spaces
#[derive(Args)]
#[command(mut_args = |flag: clap::Arg| flag.global(true))]
#[command(
    after_help = "Examples:\n  slmem spaces list\n  slmem spaces inspect board --server 127.0.0.1:7411"
)]
pub(crate) struct Spaces {
    #[command(subcommand)]
    verb: Option<Verb>,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Subcommand)]
enum Verb {
    /// List the spaces, and what each holds
    List,
    /// Show a space's seats and registers
    Inspect {
        /// The space
        space: String,
    },
    /// Delete a space
    Delete {
        /// The space
        space: String,
        /// Even if a seat is held. Its holder is fenced
        #[arg(long)]
        force: bool,
    },
}

fn in_words(shape: &Option<Shape>) -> String {
    shape.as_ref().map_or("plain registers".into(), Shape::to_string)
}

fn in_json(shape: &Option<Shape>) -> Value {
    json!(shape.as_ref().map(|shape| {
        json!({ "kind": shape.kind, "format_version": shape.format_version, "processes": shape.processes })
    }))
}

impl Spaces {
    pub(crate) async fn run(self) -> Outcome {
        let (client, deadline) = self.remote.connect().await?;
        let mut lines = Vec::new();
        let mut object = json!({});
        match self.verb.unwrap_or(Verb::List) {
            Verb::List => {
                let spaces = deadline.bound(client.spaces()).await?;
                lines.extend(
                    spaces
                        .iter()
                        .map(|space| format!("{:<24} {}", space.name, in_words(&space.shape))),
                );
                object["spaces"] = spaces
                    .iter()
                    .map(|space| json!({ "name": space.name, "shape": in_json(&space.shape) }))
                    .collect();
            }
            Verb::Inspect { space } => {
                let InspectSpaceResponse { shape, seats, registers } =
                    deadline.bound(client.inspect(&space)).await?;
                lines.push(format!("{space}: {}", in_words(&shape)));
                lines.extend(seats.iter().map(|seat| {
                    let state = if seat.held { "held" } else { "free" };
                    format!(
                        "  process {}: {state}, epoch {}, {}",
                        seat.process,
                        seat.epoch,
                        counted(seat.steps, "step")
                    )
                }));
                lines.extend(
                    registers
                        .iter()
                        .map(|one| format!("  {:<24} {:>14}", one.key, counted(one.bytes, "byte"))),
                );
                object["shape"] = in_json(&shape);
                object["seats"] = seats
                    .iter()
                    .map(|seat| json!({ "process": seat.process, "held": seat.held, "epoch": seat.epoch, "steps": seat.steps }))
                    .collect();
                object["registers"] = registers
                    .iter()
                    .map(|one| json!({ "key": one.key, "bytes": one.bytes }))
                    .collect();
            }
            Verb::Delete { space, force } => {
                client.delete(&space, force).await.map_err(with_outcome)?
            }
        }
        if self.remote.json {
            lines = vec![object.to_string()];
        }
        for line in lines {
            say!("{line}");
        }
        Ok(Finding::Holds)
    }
}
