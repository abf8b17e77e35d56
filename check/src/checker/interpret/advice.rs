//! Options that a violation suggests were forgotten.

use serde_json::Value;
use slmem_objects::catalog::Kind;

use super::keys::pair;
use crate::checker::model::Model;
use crate::checker::op::{FALSE, Op};
use crate::checker::options::{NilReads, Remedy};
use crate::checker::rules::MultiRegister;
use crate::checker::setting::Setting;
use crate::text::excerpt;

/// The advice for a violation in `part`.
pub fn advise(setting: &Setting, part: &[Op], culprit: &Op) -> Vec<String> {
    let mut advice = Vec::new();
    // The lab's own reads never leave a result out, and its objects start as their models do.
    if culprit.recorded.cost.is_some() {
        return advice;
    }
    let seen = values_seen(setting.model, culprit);
    let mut suggest = |condition: &str, remedy| {
        advice.push(format!("if {condition}, say {}", setting.spelling.of(remedy)));
    };
    if setting.nil_reads == NilReads::Nil
        && culprit.f != "cas"
        && seen.iter().any(|one| one.is_null())
    {
        let condition = "a read of nil means that its value is not known, as it does to Knossos";
        suggest(condition, Remedy::UnknownNilReads);
    }
    let changes = |op: &Op| !matches!(op.f, "read" | "get" | "txn") && op.result != Some(&FALSE);
    let precedes =
        |op: &Op| op.end.is_some_and(|end| end < culprit.start) || culprit.after == Some(op.place);
    let untouched = !part.iter().any(|op| precedes(op) && changes(op));
    let written = |value: &Value| {
        let mut steps = part.iter().flat_map(|op| MultiRegister::steps(op, setting));
        setting.model == Model::MultiRegister && steps.any(|step| step.0 && step.2 == value)
    };
    if setting.initial.is_none()
        && untouched
        && let Some(value) = seen.iter().find(|one| !one.is_null() && !written(one))
    {
        let value = value.as_str().map_or_else(|| excerpt(value, 40), |text| excerpt(text, 40));
        suggest(&format!("it starts as {value}"), Remedy::Initial(value));
    }
    let has_pair = |op: &Op| pair(op.argument).or(op.result.and_then(pair)).is_some();
    if !setting.keyed && part.iter().all(has_pair) && culprit.f == "read" {
        suggest("the values are [KEY VALUE] pairs", Remedy::Keyed(true));
    }
    advice
}

/// The values that an operation found, as far as an option can account for them.
fn values_seen<'a>(model: Model, op: &Op<'a>) -> Vec<&'a Value> {
    match (model, op.f) {
        (Model::MultiRegister, _) => {
            let steps = op.argument.as_array().into_iter().flatten();
            steps.filter(|step| step[0] == "r" || step[0] == "read").map(|step| &step[2]).collect()
        }
        (Model::CasRegister, "cas") if op.result.is_some_and(|result| *result == true) => {
            vec![&op.argument[0]]
        }
        (
            Model::Object(Kind::Register | Kind::Counter | Kind::Max) | Model::CasRegister,
            "read",
        )
        | (Model::Kv, "get") => op.result.into_iter().collect(),
        (Model::Object(Kind::Set), "read") => {
            op.result.into_iter().filter(|seen| seen.is_null()).collect()
        }
        _ => Vec::new(),
    }
}
