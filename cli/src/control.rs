//! `control`: steering a proxy.

use std::time::Duration;

use clap::error::ErrorKind;
use clap::{ArgMatches, Args, Command, FromArgMatches, Subcommand};
use humantime::format_duration;
use serde_json::{Value, json};
use slmem_proxy::{ActiveFaults, ActiveVerb, Controller, Faults, Lane, Rule, Target, Verb};

use crate::exit::{Failure, Finding, Outcome};
use crate::flags::{CredentialFlags, FaultFlags};
use crate::output::say;

/// How long `step` waits for its process to have a step.
const STEP_WAIT: Duration = Duration::from_secs(5);
/// How many characters of a value are shown, except in JSON.
const SHOWN_CHARACTERS: usize = 200;

/// Steer a running proxy: hold, step, cut, partition, or change its faults
#[derive(Args)]
#[command(mut_args = |flag: clap::Arg| flag.global(true))]
#[command(after_help = "Example:
  slmem control hold --space board --process 0
  slmem control pending
  slmem control step --space board --process 0
  slmem control faults --space board --delay 5ms
  slmem control status
  slmem control reset")]
pub(crate) struct Control {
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
    access: CredentialFlags,
}

#[derive(Subcommand)]
enum Order {
    #[command(flatten)]
    Act(Act),
    /// List the connected processes, and what each waits for
    Pending,
    /// Let one step of a held process through
    Step,
    /// Replace the delay, jitter, cuts and rules. With no flags, remove them
    Faults(FaultFlags),
    /// List the faults in force
    Status,
    /// End every fault: delay, jitter, cuts, rules, holds, withholds and partitions
    Reset,
}

/// A subcommand for each verb of the protocol.
struct Act(Verb);

impl Act {
    fn named(name: &str) -> Option<Self> {
        Verb::all().find(|verb| verb.name() == name).map(Self)
    }
}

impl Subcommand for Act {
    fn augment_subcommands(command: Command) -> Command {
        command.subcommands(Verb::all().map(|verb| Command::new(verb.name()).about(verb.summary())))
    }

    fn augment_subcommands_for_update(command: Command) -> Command {
        Self::augment_subcommands(command)
    }

    fn has_subcommand(name: &str) -> bool {
        Self::named(name).is_some()
    }
}

impl FromArgMatches for Act {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let verb = matches.subcommand_name().and_then(Self::named);
        verb.ok_or_else(|| clap::Error::new(ErrorKind::InvalidSubcommand))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|act| *self = act)
    }
}

/// An answer for people, and the same for `--json`.
type Answer = (String, Value);

impl Control {
    pub(crate) async fn run(self) -> Outcome {
        let controller = Controller::new(&self.proxy, &self.access.credentials()?)?;
        let target = Target { space: self.space.clone(), process: self.process };
        let whom = target_in_words(&target);
        let (text, object) = match &self.order {
            Order::Act(Act(verb)) => {
                let matched = controller.act(*verb, target).await?;
                let text = format!("done: {verb} for {whom} ({matched} present)");
                (text, json!({ "matched": matched }))
            }
            Order::Pending => pending(&controller.pending(target, Duration::ZERO).await?),
            Order::Step => {
                let (Some(space), Some(process)) = (&self.space, self.process) else {
                    return Err(Failure::input("`step` needs --space and --process"));
                };
                let (step, reply) = controller.advance(space, process, STEP_WAIT).await?;
                let value = step.value.as_deref().or(reply.value.as_deref());
                let object = json!({ "step": step.to_string(), "value": value.map(escaped) });
                (format!("{step}: {}", value_in_words(value)), object)
            }
            Order::Faults(flags) => {
                let faults = flags.faults()?;
                controller.configure_for(target, &faults).await?;
                let text = if faults.is_none() {
                    format!(
                        "done: removed the delay, jitter, cuts and rules of {whom}\n\
                         Holds, withholds and partitions stay: `status` lists them, and `reset` ends them."
                    )
                } else {
                    format!("done, for {whom}: {}", faults_in_words(&faults))
                };
                (text, json!({}))
            }
            Order::Status => status(&controller.active_faults(target).await?),
            Order::Reset => {
                controller.reset(target).await?;
                (format!("done: ended every fault of {whom}"), json!({}))
            }
        };
        say!("{}", if self.json { object.to_string() } else { text });
        Ok(Finding::Holds)
    }
}

fn pending(lanes: &[Lane]) -> Answer {
    let in_json = |lane: &Lane| {
        json!({
            "space": lane.space, "process": lane.process, "connected": lane.connected,
            "held": lane.held, "withholding": lane.withholding, "partitioned": lane.partitioned,
            "step": lane.step.as_ref().map(ToString::to_string),
            "value": lane.step.as_ref().and_then(|step| step.value.as_deref()).map(escaped),
            "reply_withheld": lane.reply_withheld, "cuts": lane.cuts,
        })
    };
    (
        joined(lanes.iter().map(lane_in_words), "\n", "no such process is connected"),
        json!({ "processes": lanes.iter().map(in_json).collect::<Value>() }),
    )
}

fn status(ActiveFaults { faults, verbs, .. }: &ActiveFaults) -> Answer {
    let mut lines = Vec::new();
    let mut faults_in_json = Vec::new();
    let mut verbs_in_json = Vec::new();
    for (target, faults) in faults {
        lines.push(format!("{}: {}", target_in_words(target), faults_in_words(faults)));
        faults_in_json
            .push(json!({ "space": target.space, "process": target.process, "faults": faults }));
    }
    for active @ ActiveVerb { target, by_rule, remaining_ms, .. } in verbs {
        let target = target.clone().unwrap_or_default();
        let verb = active.verb().name();
        let cause = if *by_rule { ", by a rule" } else { "" };
        let rest = remaining_ms.map(|rest| format_duration(Duration::from_millis(rest.into())));
        let rest = rest.map(|rest| format!(", for another {rest}")).unwrap_or_default();
        lines.push(format!("{}: {verb}{cause}{rest}", target_in_words(&target)));
        verbs_in_json.push(json!({
            "space": target.space, "process": target.process,
            "verb": verb, "by_rule": by_rule, "remaining_ms": remaining_ms,
        }));
    }
    (joined(lines, "\n", "no faults"), json!({ "faults": faults_in_json, "verbs": verbs_in_json }))
}

fn joined(parts: impl IntoIterator<Item = String>, separator: &str, if_none: &str) -> String {
    let parts: Vec<_> = parts.into_iter().collect();
    if parts.is_empty() { if_none.into() } else { parts.join(separator) }
}

fn escaped(value: &[u8]) -> String {
    value.escape_ascii().to_string()
}

fn value_in_words(value: Option<&[u8]>) -> String {
    value.map_or("unset".into(), |value| slmem_lab::text::excerpt(escaped(value), SHOWN_CHARACTERS))
}

fn target_in_words(target: &Target) -> String {
    match (&target.space, target.process) {
        (None, None) => "every process".into(),
        (None, Some(process)) => format!("process {process} of every space"),
        (Some(space), None) => format!("every process of {space}"),
        (Some(space), Some(process)) => format!("{space} process {process}"),
    }
}

fn lane_in_words(lane: &Lane) -> String {
    let states = [
        (!lane.connected, "not connected"),
        (lane.held, "held"),
        (lane.withholding, "withholding"),
        (lane.partitioned, "partitioned"),
        (lane.reply_withheld, "waits for a reply"),
    ];
    let states = states.into_iter().filter(|(on, _)| *on).map(|(_, word)| word.to_owned());
    let step = lane.step.as_ref().map(|step| {
        if step.is_write() {
            format!("waits to {step}: {}", value_in_words(step.value.as_deref()))
        } else {
            format!("waits to {step}")
        }
    });
    format!("{} process {}: {}", lane.space, lane.process, joined(states.chain(step), ", ", "free"))
}

fn faults_in_words(faults: &Faults) -> String {
    if faults.is_none() {
        return "no delay, jitter, cuts or rules".into();
    }
    let Faults { delay, jitter, cut, seed, rules, .. } = faults;
    let is_random =
        !jitter.is_zero() || *cut > 0.0 || rules.iter().any(|rule| rule.chance.is_some());
    let parts = [
        (!delay.is_zero()).then(|| format!("delay {}", format_duration(*delay))),
        (!jitter.is_zero()).then(|| format!("jitter {}", format_duration(*jitter))),
        (*cut > 0.0).then(|| format!("cut {cut}")),
        is_random.then(|| format!("seed {seed}")),
    ];
    let rules: String =
        rules.iter().map(|rule| format!("\n  rule: {}", rule_in_words(rule))).collect();
    joined(parts.into_iter().flatten(), ", ", "only rules") + &rules
}

/// A rule by the keys of its fault file.
fn rule_in_words(rule: &Rule) -> String {
    let keys = json!(rule);
    let selectors = keys
        .as_object()
        .into_iter()
        .flatten()
        .filter(|(key, value)| *key != "do" && !value.is_null());
    let selectors: String = selectors.map(|(key, value)| format!(", {key} = {value}")).collect();
    format!("{}{selectors}", rule.effect.name())
}
