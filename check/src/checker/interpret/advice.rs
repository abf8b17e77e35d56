//! Options that a violation suggests were forgotten.

use serde_json::Value;
use slmem_objects::catalog::Kind;

use super::keys::pair;
use super::{FALSE, Interpretation, Op, inner_key};
use crate::checker::rules::MultiRegister;
use crate::text::excerpt;
use crate::{Model, NilReads, Violation};

impl Interpretation<'_> {
    /// Adds its key and its advice to a violation in `part`.
    pub fn annotate(&self, violation: &mut Violation, part: &[Op]) {
        let Some(culprit) = part.iter().find(|op| op.id == violation.culprit) else { return };
        let setting = &self.setting;
        let inner = inner_key(setting.model, culprit).filter(|_| self.divided);
        violation.key = culprit.key.or(culprit.recorded.key.as_deref()).or(inner).cloned();

        let (seen, advice) = (values_seen(setting.model, culprit), &mut violation.advice);
        // The lab's own reads never leave a result out, and its objects start as their models do.
        if culprit.recorded.cost.is_some() {
            return;
        }
        if setting.nil_reads == NilReads::Nil
            && culprit.f != "cas"
            && seen.iter().any(|one| one.is_null())
        {
            advice.push(
                "if a read of nil means that its value is not known, as it does to Knossos, say --nil-reads unknown".into(),
            );
        }
        let changes =
            |op: &Op| !matches!(op.f, "read" | "get" | "txn") && op.result != Some(&FALSE);
        let precedes = |op: &Op| {
            op.end.is_some_and(|end| end < culprit.start) || culprit.after == Some(op.place)
        };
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
            advice.push(format!("if it starts as {value}, say --initial {value}"));
        }
        let has_pair = |op: &Op| pair(op.argument).or(op.result.and_then(pair)).is_some();
        if !setting.keyed && part.iter().all(has_pair) && culprit.f == "read" {
            advice.push("if the values are [KEY VALUE] pairs, say --keyed yes".into());
        }
    }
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
