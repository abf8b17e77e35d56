//! One run of a collection's monitor over some of its operations.

use super::contents::{Attempt, Contents};
use super::{queue, wildcards};
use crate::Limit;
use crate::budget::Budget;
use crate::checker::monitors::ranks::is_valid;
use crate::checker::monitors::timeline::{Ties, Timeline};
use crate::checker::op::Op;
use crate::checker::rules::{Collection, Compiled};

/// A verified order of some operations, or a conflict among them.
pub(super) fn attempt(
    compiled: &Compiled<Collection>,
    ops: &[Op],
    budget: &mut Budget,
) -> Result<Attempt, Limit> {
    let loose = attempt_with(compiled, ops, Ties::Loose, budget)?;
    if !matches!(loose, Attempt::Undecided) || ops.iter().all(|op| op.after.is_none()) {
        return Ok(loose);
    }
    Ok(match attempt_with(compiled, ops, Ties::Strict, budget)? {
        Attempt::Conflict(_) => Attempt::Undecided,
        strict => strict,
    })
}

fn attempt_with(
    compiled: &Compiled<Collection>,
    ops: &[Op],
    ties: Ties,
    budget: &mut Budget,
) -> Result<Attempt, Limit> {
    let timeline = Timeline::new(ops, ties);
    let actions = ops.iter().map(|op| compiled.action(op).copied());
    let contents = match Contents::gather(actions, &timeline) {
        Ok(contents) => contents,
        Err(suspects) => return Ok(Attempt::Conflict(suspects)),
    };
    let attempt = match compiled.rules {
        Collection::Queue => queue::attempt(&contents),
        Collection::Stack => wildcards::attempt(&contents, budget)?,
    };
    Ok(match attempt {
        Attempt::Order(order) if contents.has_repeats || !is_valid(compiled, ops, &order) => {
            Attempt::Undecided
        }
        attempt => attempt,
    })
}
