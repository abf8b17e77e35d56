//! The verdict on a history, for people and for programs.

use serde_json::{Value, json};
use slmem_lab::check::Checked;
use slmem_lab::history::History;
use slmem_lab::text::{counted, excerpt};

/// The verdict on a history, for people.
pub(crate) fn in_words(history: &History, checked: &Checked) -> String {
    let verdict = checked.verdict;
    let count = history.operations.len();
    let operations = format!("{} on {}", counted(count, "operation"), checked.subject());
    let Some(violation) = &checked.violation else {
        return match &checked.limit {
            _ if count == 0 => format!("{verdict}, but only because the history is empty"),
            Some(limit) => format!("{verdict}: {operations}, but {limit}"),
            None => format!("{verdict}: {operations}"),
        };
    };
    let whose = violation
        .key
        .as_ref()
        .map_or("They".into(), |key| format!("Those of key {}", excerpt(key, 80)));
    let mut lines = vec![
        format!("{verdict}: {operations}. {whose} cannot be ordered; no order gets past ✗:"),
        violation.describe(history).trim_end().into(),
    ];
    lines.extend(checked.alternatives(history).map(|alternatives| alternatives.to_string()));
    lines.extend(violation.advice.iter().map(|advice| format!("hint: {advice}")));
    lines.join("\n")
}

/// The verdict on a history, for programs.
pub(crate) fn in_json(history: &History, checked: &Checked) -> Value {
    let origin = history.origin();
    let operation = |&id: &usize| {
        let operation = &history.operations[id];
        let name = history.names.get(&operation.process);
        json!({
            "process": name.map_or(json!(operation.process), |name| json!(name)),
            "line": operation.line,
            "start": operation.start - origin,
            "end": operation.end - origin,
            "operation": operation.to_string(),
        })
    };
    let violation = checked.violation.as_ref();
    let mut object = json!({
        "verdict": checked.verdict,
        "operations": history.operations.len(),
        "model": checked.model.to_string(),
        "keys": checked.keys,
        "limit": checked.limit,
        "warnings": checked.warnings,
        "key": violation.map(|violation| &violation.key),
        "culprit": violation.map(|violation| operation(&violation.culprit)),
        "legal": checked.alternatives(history),
        "hints": violation.map_or(&[][..], |violation| &violation.advice),
    });
    object["involved"] = violation.iter().flat_map(|one| &one.involved).map(operation).collect();
    object["longest"] = violation.iter().flat_map(|one| &one.longest).map(operation).collect();
    object
}
