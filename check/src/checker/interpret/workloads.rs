//! The workloads of Jepsen and Maelstrom that slmem knows, and has no model of.

use crate::Error;
use crate::checker::op::Op;
use crate::checker::options::{Remedy, Spelling};
use crate::history::is_transaction;

/// The workload of Jepsen or Maelstrom that an operation belongs to, if slmem has no model of it.
pub(super) fn foreign_workload(op: &Op) -> Option<&'static str> {
    let steps = op.argument.as_array().filter(|_| is_transaction(op.argument));
    Some(match op.f {
        _ if steps.is_some_and(|steps| steps.iter().any(|step| step[0] == "append")) => {
            "list-append"
        }
        "transfer" => "bank",
        "drain" => "total-queue",
        // A `poll` of Kafka's has a list of steps, and a queue's has no argument.
        "poll" if !op.argument.is_null() => "kafka",
        "send" | "assign" | "subscribe" => "kafka",
        "broadcast" => "broadcast",
        "echo" => "echo",
        "generate" => "unique-ids",
        _ => return None,
    })
}

/// The error for a workload that has no model.
pub(super) fn refuse_workload(op: &Op, workload: &str, spelling: Spelling) -> Error {
    let own = spelling.of(Remedy::OwnModel);
    op.refuse(format!("slmem has no model of this {workload} workload; give one with {own}"))
}
