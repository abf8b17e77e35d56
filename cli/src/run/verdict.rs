//! The verdict on a run, for people and for programs.

use serde_json::{Value, json};
use slmem_lab::run::{Recording, Summary};
use slmem_lab::runner::CheckedRun;
use slmem_lab::text::counted;

pub(super) fn in_words(run: &CheckedRun) -> String {
    let Recording { history, elapsed, .. } = &run.recording;
    let unfinished = counted(run.unfinished(), "operation");
    // Delay and jitter act on every step, and are not counted.
    let fired = match history.faults.len() {
        0 => String::new(),
        count => format!("; {count} fired in all"),
    };
    format!(
        "{}\n\n{}\n{elapsed:.1?}; {unfinished} did not return; faults: {}{fired}{}",
        crate::check::in_words(history, &run.checked),
        Summary::table(&Summary::of(history)),
        run.faults(),
        run.notes().iter().fold(String::new(), |all, note| all + "\n" + note),
    )
}

pub(super) fn in_json(run: &CheckedRun) -> Value {
    let Recording { history, elapsed, clock_error, lost, .. } = &run.recording;
    let mut object = crate::check::in_json(history, &run.checked);
    object["unfinished"] = run.unfinished().into();
    object["faults"] = history.faults.len().into();
    object["lost"] = json!(lost);
    object["seconds"] = elapsed.as_secs_f64().into();
    object["clock_error_us"] = json!(clock_error.as_micros());
    object["summaries"] = json!(Summary::of(history));
    object
}
