//! Queues and stacks to which no value is added twice.
//!
//! Values are taken out of the history one at a time, each chosen so that the rest has a valid
//! order if the whole has. That is the approach of Lee and Mathur's *Efficient Decrease-and-Conquer
//! Linearizability Monitoring*. Here it also builds the order, and allows for *wildcards*: removals
//! that never returned, each of which may have taken any value or none.
//!
//! | Module | Job |
//! |---|---|
//! | `contents` | Groups the operations by value |
//! | `queue` | Orders a queue's values |
//! | `stack`, `trees`, `wildcards` | Order a stack's, and choose those that wildcards pop |
//! | `attempt` | Runs one of them, and verifies its order |
//! | `conflict` | Finds the culprit, and the few operations behind it |

mod attempt;
mod conflict;
mod contents;
mod queue;
mod stack;
mod trees;
mod wildcards;

use super::finding::Finding;
use crate::Limit;
use crate::budget::Budget;
use crate::checker::op::Op;
use crate::checker::rules::{Collection, Compiled};
use conflict::Inquiry;
use contents::Attempt;

/// Decides a whole part, if that needs no search.
pub(crate) fn examine(
    compiled: &Compiled<Collection>,
    ops: &[Op],
    budget: &mut Budget,
) -> Result<Finding, Limit> {
    Ok(match attempt::attempt(compiled, ops, budget)? {
        Attempt::Order(order) => Finding::Order(order),
        Attempt::Conflict(suspects) => {
            Finding::Violation(Inquiry { compiled, ops, budget }.explain(&suspects))
        }
        Attempt::Undecided => Finding::Nothing,
    })
}
