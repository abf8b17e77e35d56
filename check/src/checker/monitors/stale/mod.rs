//! Counters and sets whose recorded views order every operation but a few observers.
//!
//! Such an observer may be stale. Its view proves nothing, since another order may account for its
//! result, and in a wide history one often does. But the views say where to look.
//!
//! | Module | Job |
//! |---|---|
//! | `accumulator` | Counters and sets as one type |
//! | `solver` | Searches a short stretch of such a history |
//! | `refit` | Chooses the stretches |

mod accumulator;
mod refit;
mod solver;

use indexmap::IndexSet;
use serde_json::Value;
use slmem_objects::catalog::Kind;

use super::finding::Finding;
use super::ranks::{Broken, is_valid};
use super::views;
use crate::Limit;
use crate::budget::Budget;
use crate::checker::model::Model;
use crate::checker::op::Op;
use crate::checker::options::CheckHandle;
use crate::checker::rules::{Compiled, Rules};
use crate::checker::setting::Setting;
use accumulator::{Accumulator, Role, Sight, Step};
use refit::{Accumulation, Refit};

/// The most observers that may contradict their views.
const MISFITS: usize = 16;

/// A part whose views order all but some observers. Operations go by their place.
pub(crate) struct Misfits {
    accumulation: Accumulation,
    /// A valid order of the rest.
    order: Vec<usize>,
    pub observers: Vec<usize>,
}

impl Misfits {
    /// Finds them in a whole part, if it is such a one.
    pub(crate) fn find<R: Rules>(
        compiled: &Compiled<R>,
        setting: &Setting,
        ops: &[Op],
        budget: &mut Budget,
    ) -> Result<Option<Self>, Limit> {
        let Some(accumulation) = accumulation(setting, ops) else { return Ok(None) };
        let mut rest = ops.to_vec();
        let mut observers = Vec::new();
        while observers.len() <= MISFITS {
            match views::order(compiled, &rest, budget)? {
                Some(Ok(order)) => {
                    let order = order.iter().map(|&index| rest[index].place).collect();
                    return Ok(Some(Self { accumulation, order, observers }));
                }
                Some(Err(Broken { misfit, .. })) if compiled.observes(&rest[misfit]) => {
                    observers.push(rest.remove(misfit).place);
                }
                _ => break,
            }
            budget.check()?;
        }
        Ok(None)
    }

    /// Looks for an order that has them too, and for a conflict.
    pub(crate) fn examine<R: Rules>(
        &self,
        compiled: &Compiled<R>,
        ops: &[Op],
        budget: &mut Budget,
        handle: &CheckHandle,
    ) -> Result<Finding, Limit> {
        let mut pace = || if handle.is_stopped() { Err(Limit::Interrupted) } else { budget.step() };
        let mut order = self.order.clone();
        for &misfit in &self.observers {
            match self.accumulation.refit(&order, misfit, &mut pace)? {
                Refit::Order(longer) => order = longer,
                Refit::Conflict(observers) => {
                    let is_before = |place: &usize| {
                        !observers.contains(place) && Some(ops[*place].start) <= ops[misfit].end
                    };
                    let longest = order.into_iter().take_while(is_before).collect();
                    return Ok(Finding::Clash { observers, longest });
                }
                Refit::Undecided => {}
            }
        }
        Ok(if is_valid(compiled, ops, &order) { Finding::Order(order) } else { Finding::Nothing })
    }
}

/// The part as an accumulator's, if it is a counter that neither falls nor wraps around, or a set
/// of up to 128 elements that has only slmem's own operations.
fn accumulation<'a>(setting: &Setting, ops: &[Op<'a>]) -> Option<Accumulation> {
    let accumulator = match setting.model {
        Model::Object(Kind::Counter) => Accumulator::Sum,
        Model::Object(Kind::Set) => Accumulator::Union,
        _ => return None,
    };
    let number = |value: &Value| value.as_u64().map(u128::from);
    let mut elements = IndexSet::new();
    let mut bit = |element: &'a Value| 1_u128.checked_shl(elements.insert_full(element).0 as u32);
    let step = |op: &Op<'a>| {
        let role = match (op.f, op.result) {
            ("inc", _) => Role::Add(1),
            ("add", _) => Role::Add(number(op.argument)?),
            ("insert", None | Some(Value::Null)) => Role::Add(bit(op.argument)?),
            ("reset" | "clear", _) => Role::Reset,
            ("contains", Some(&Value::Bool(found))) => {
                let bits = bit(op.argument)?;
                Role::Sees(Sight { bits, value: if found { bits } else { 0 } })
            }
            ("read", Some(count)) if accumulator == Accumulator::Sum => {
                Role::Sees(Sight::whole(number(count)?))
            }
            ("read", Some(Value::Array(listed))) => {
                let all = listed.iter().try_fold(0, |all, element| Some(all | bit(element)?))?;
                Role::Sees(Sight::whole(all))
            }
            _ => return None,
        };
        Some(Step { role, start: op.start, end: op.end })
    };
    let steps: Vec<_> = ops.iter().map(step).collect::<Option<_>>()?;
    let initial = setting.initial.as_ref().map_or(Some(0), number)?;
    let total = accumulator.add(initial, accumulator.total(steps.iter()));
    let may_wrap = accumulator == Accumulator::Sum && total > i64::MAX as u128;
    (!may_wrap).then_some(Accumulation { accumulator, initial, steps })
}
