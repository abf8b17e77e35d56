//! Runs that are wide or long, and what `run` does about their checks.

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::processes::{Daemon, Running, SLMEM, await_progress, sh, steps_of_run};

#[test]
fn a_wide_run_gets_its_verdict_from_its_views_and_a_falsified_one_is_caught() {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().display();
    let file = folder.path().join("history.jsonl");
    let program =
        ["add; read; reset; inc; read", "inc; add; read; add; read"].repeat(10).join(" | ");
    sh!("slmem run --object counter --impl general --program '{program}' --repeat 2 --deadline 5m --out {out}")
        .expect(0, "linearizable: 200 operations");
    // With no time for a search, only the views can give this verdict.
    sh!("slmem check {out} --timeout 1ns").expect(0, "linearizable");

    let text = std::fs::read_to_string(&file).unwrap();
    let mut events: Vec<Value> = text.lines().map(|line| line.parse().unwrap()).collect();
    events.iter_mut().rfind(|event| event["f"] == "read").unwrap()["value"] = 9999.into();
    std::fs::write(&file, events.iter().map(|event| format!("{event}\n")).collect::<String>())
        .unwrap();
    sh!("slmem check {out}").expect(1, "read → 9999");
}

#[test]
fn a_run_takes_the_limits_of_a_check() {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().display();
    // Equal values and no views leave this to the search.
    sh!("slmem run --object register --program 'write 1; read | write 1' --repeat 200 --timeout 1ns --out {out}")
        .expect(3, "the time limit of 1ns was reached");
    sh!("slmem check {out}").expect(0, "600 operations");
}

#[test]
fn an_interrupted_run_keeps_its_history_and_deletes_its_space() {
    let server = Daemon::start("slmem serve");
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().display();
    let url = &server.url;
    let long = format!("slmem run --object counter --processes 3 --ops 30000 --server {url}");
    for line in [
        format!("{long} --out {out}/asked"),
        format!("{long} --out {out}/scheduled --scheduler random"),
        format!("env TMPDIR={out} {SLMEM}{}", &long["slmem".len()..]),
    ] {
        let run = Running::piped(&line);
        await_progress(url);
        run.signal(Signal::SIGINT);
        run.wait().expect(130, "interrupted");
        assert_eq!(steps_of_run(url), None);
    }
    let kept = sh!("slmem check {out} --json").json(0);
    let counts: Vec<_> =
        kept["files"].as_array().unwrap().iter().map(|one| one["operations"].as_u64()).collect();
    assert!(counts.len() == 3 && counts.iter().all(|&count| count > Some(0)), "{kept}");
}
