//! From a history to a verdict.
//!
//! | Module | Job |
//! |---|---|
//! | `interpret` | Finds the keys and the model, and splits the history into independent parts |
//! | `rules` | Each model, in the form that is quickest to search |
//! | `decide` | Settles one part, by `shortcuts` if it can and by `search` if it must |
//! | `explain`, `states` | Name the operations and the states behind a verdict |

mod decide;
mod explain;
mod interpret;
mod model;
mod options;
mod outcome;
mod plain;
mod rules;
mod search;
mod shortcuts;
mod states;

use crate::history::History;
use crate::{Limit, Result, Specification, Verdict};
use decide::{Decider, Decision};
use interpret::{Interpretation, Op, Setting};
pub use model::Model;
pub use options::{NilReads, Options, Progress};
pub use outcome::{Alternatives, Checked, Violation};
use rules::Own;

/// The parts are searched in rounds, with this many steps an operation in each, so that a
/// hard part cannot hide a plain violation in another.
const EFFORTS: [u64; 3] = [16, 1024, u64::MAX];
/// The further steps for keys that are checked together because of tied times.
const UNDIVIDED_EFFORT: u64 = 20_000;

/// Checks a history. An operation that its model does not have is an error.
pub fn check(history: &History, options: &Options) -> Result<Checked> {
    let interpretation = Interpretation::new(history, options)?;
    let mut decider = Decider::new(&interpretation.setting, options);
    let checked = conclude(&interpretation, |part, effort| decider.decide_built_in(part, effort))?;
    if checked.verdict == Verdict::Linearizable && interpretation.has_ties_across_keys() {
        let setting = Setting { undivided: true, ..interpretation.setting.clone() };
        return check_undivided(&Interpretation::under(history, &setting)?, options, checked);
    }
    Ok(checked)
}

/// Checks together the keys that passed apart. The search is brief, since it can be far harder.
fn check_undivided(
    whole: &Interpretation,
    options: &Options,
    mut apart: Checked,
) -> Result<Checked> {
    let mut decider = Decider::new(&whole.setting, options);
    let mut together = conclude(whole, |part, _| {
        let effort = EFFORTS[0] * part.len() as u64 + UNDIVIDED_EFFORT;
        Ok(match decider.decide_built_in(part, effort)? {
            Ok(Decision::Undecided) => Err(Limit::Interrupted),
            decision => decision,
        })
    })?;
    if together.verdict == Verdict::Unknown {
        apart.warnings.push(
            "where times tie, the order of a process's operations was checked only within each key"
                .into(),
        );
        return Ok(apart);
    }
    together.warnings = apart.warnings;
    Ok(together)
}

/// Checks a history against a model of one's own. It takes the place of [`Options::model`].
pub fn check_with(
    history: &History,
    specification: &mut impl Specification,
    options: &Options,
) -> Result<Checked> {
    let options = &Options { model: Some(Model::Own), ..options.clone() };
    let mut interpretation = Interpretation::new(history, options)?;
    interpretation.ignore_echoes(history, specification)?;
    let mut decider = Decider::new(&interpretation.setting, options);
    let mut checked = conclude(&interpretation, |part, effort| {
        let compiled = Own::compile(specification, part);
        let decision = decider.decide(&compiled, part, effort);
        compiled.rules.failure().map_or(Ok(decision), Err)
    })?;
    // The specification is out of reach later, so these cannot wait until they are asked for.
    let parts = &interpretation.parts;
    checked.own = Some((
        states::along_orders(specification, parts, &checked, history.operations.len())?,
        states::alternatives(specification, parts, &checked)?,
    ));
    Ok(checked)
}

/// Decides the parts, until one has a violation or a limit is reached.
fn conclude(
    interpretation: &Interpretation,
    mut decide: impl FnMut(&[Op], u64) -> Result<Result<Decision, Limit>>,
) -> Result<Checked> {
    let mut checked = Checked::new(interpretation);
    let mut parts: Vec<_> = interpretation.parts.iter().collect();
    for effort in EFFORTS {
        let effort = if parts.len() > 1 { effort } else { u64::MAX };
        for part in std::mem::take(&mut parts) {
            let doubt = match decide(part, effort.saturating_mul(part.len() as u64))? {
                Ok(Decision::Ordered(order)) => {
                    checked.orders.push(order);
                    continue;
                }
                Ok(Decision::Undecided) => {
                    parts.push(part);
                    continue;
                }
                Ok(Decision::Violated(mut violation)) => match interpretation.doubt(part) {
                    Some(doubt) => doubt,
                    None => {
                        interpretation.annotate(&mut violation, part);
                        checked.violation = Some(violation);
                        return Ok(Checked { verdict: Verdict::NotLinearizable, ..checked });
                    }
                },
                Err(limit) => return Ok(checked.stopped_at(limit)),
            };
            return Ok(Checked { verdict: Verdict::Unknown, limit: Some(doubt), ..checked });
        }
    }
    Ok(checked)
}
