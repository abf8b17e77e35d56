//! `control`: steering a proxy.

use std::time::Duration;

use clap::{Args, Subcommand};
use serde_json::json;
use slmem_proxy::{Controller, Lane, Target, Verb};

use crate::exit::{Failure, Finding, Outcome};
use crate::flags::{Access, FaultFlags};
use crate::output::say;

/// How long `step` waits for its process to have a step.
const STEP_WAIT: Duration = Duration::from_secs(5);

/// Steer a running proxy: hold, step, cut, partition, or change its faults
#[derive(Args)]
#[command(mut_args = |flag: clap::Arg| flag.global(true))]
#[command(after_help = "Example:
  slmem control hold --space board --process 0
  slmem control pending
  slmem control step --space board --process 0
  slmem control release")]
pub struct Control {
    #[command(subcommand)]
    order: Order,
    /// The proxy
    #[arg(long, value_name = "URL", default_value = "127.0.0.1:7412")]
    proxy: String,
    /// Only this space
    #[arg(long)]
    space: Option<String>,
    /// Only this process id
    #[arg(long, value_name = "P")]
    process: Option<u32>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    access: Access,
}

#[derive(Subcommand)]
enum Order {
    /// Keep steps waiting at the proxy
    Hold,
    /// Let held steps go
    Release,
    /// List the processes, and what each waits for
    Pending,
    /// Let one step of a held process through
    Step,
    /// Let steps run, and keep their replies waiting
    Withhold,
    /// Let withheld replies go
    Deliver,
    /// Break links once
    Cut,
    /// Break links, and refuse new ones
    Partition,
    /// End a partition
    Heal,
    /// Replace the faults and rules
    Faults(FaultFlags),
}

fn describe(lane: &Lane) -> String {
    let states = [
        (!lane.connected, "not connected"),
        (lane.held, "held"),
        (lane.withholding, "withholding"),
        (lane.partitioned, "partitioned"),
        (lane.reply_withheld, "waits for a reply"),
    ];
    let mut words: Vec<_> =
        states.iter().filter(|(on, _)| *on).map(|(_, word)| (*word).to_owned()).collect();
    words.extend(lane.step.as_ref().map(|step| format!("waits to {step}")));
    format!(
        "{} process {}: {}",
        lane.space,
        lane.process,
        if words.is_empty() { "free".into() } else { words.join(", ") }
    )
}

impl Control {
    pub async fn run(self) -> Outcome {
        let controller = Controller::new(&self.proxy, &self.access.credentials()?)?;
        let target = Target { space: self.space.clone(), process: self.process };
        let act = async |verb| {
            let matched = controller.act(verb, target.clone()).await?;
            Outcome::Ok((
                format!("done, for {matched} known processes"),
                json!({ "matched": matched }),
            ))
        };
        let (text, object) = match &self.order {
            Order::Hold => act(Verb::Hold).await?,
            Order::Release => act(Verb::Release).await?,
            Order::Withhold => act(Verb::Withhold).await?,
            Order::Deliver => act(Verb::Deliver).await?,
            Order::Cut => act(Verb::Cut).await?,
            Order::Partition => act(Verb::Partition).await?,
            Order::Heal => act(Verb::Heal).await?,
            Order::Faults(flags) => {
                controller.configure(&flags.faults()?).await?;
                ("done".into(), json!({}))
            }
            Order::Pending => {
                let lanes = controller.pending(target.clone(), Duration::ZERO).await?;
                let objects = lanes.iter().map(|lane| {
                    json!({
                        "space": lane.space, "process": lane.process, "connected": lane.connected,
                        "held": lane.held, "withholding": lane.withholding, "partitioned": lane.partitioned,
                        "step": lane.step.as_ref().map(ToString::to_string),
                        "reply_withheld": lane.reply_withheld, "cuts": lane.cuts,
                    })
                });
                let text = lanes.iter().map(describe).reduce(|all, line| all + "\n" + &line);
                (
                    text.unwrap_or("the proxy knows no such process".into()),
                    json!({ "processes": objects.collect::<Vec<_>>() }),
                )
            }
            Order::Step => {
                let (Some(space), Some(process)) = (&self.space, self.process) else {
                    return Err(Failure::input("`step` needs --space and --process"));
                };
                let (step, reply) = controller.advance(space, process, STEP_WAIT).await?;
                let value = step
                    .value
                    .as_ref()
                    .or(reply.value.as_ref())
                    .map(|bytes| bytes.escape_ascii().to_string());
                let shown = value
                    .as_ref()
                    .map_or("unset".into(), |value| slmem_lab::text::excerpt(value, 200));
                (format!("{step}: {shown}"), json!({ "step": step.to_string(), "value": value }))
            }
        };
        say!("{}", if self.json { object.to_string() } else { text });
        Ok(Finding::Holds)
    }
}
