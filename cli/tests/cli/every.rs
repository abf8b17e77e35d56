//! `explore --every-program`, and the replay of what it finds.

use serde_json::json;

use crate::processes::sh;

#[test]
fn a_shortest_breaking_program_is_found_and_replays() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("witness.txt").display().to_string();
    for (object, menus, verdict, program, code) in [
        (
            "snapshot --impl collect",
            "update 1 | scan | update 1 | scan",
            "not-linearizable",
            "-",
            1,
        ),
        ("counter --impl collect", "inc | inc | read", "linearizable", "inc | inc | read", 0),
    ] {
        let found = sh!(
            "slmem explore --object {object} --every-program '{menus}' --max-states 100000 --witness {file} --json"
        )
        .json(1);
        assert!(
            found["verdict"] == verdict && found["program"].as_str().unwrap().contains(program),
            "{found}"
        );
        assert_eq!(sh!("slmem run --schedule {file} --json").json(code)["verdict"], verdict);
    }
}

#[test]
fn a_starving_cycle_is_shown_and_replays() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("cycle.txt").display().to_string();
    let explore = "slmem explore --object aba --every-program 'write 1 | read'";
    let found = sh!("{explore} --witness {file} --json").json(0);
    assert_eq!((&found["verdict"], &found["progress"]), (&json!("strong"), &json!("lock-free")));
    sh!("{explore}").expect(0, "Process 1 keeps taking steps, and never returns.");
    sh!("slmem run --schedule {file}").expect(0, "same steps and results");
}

#[test]
fn a_limit_leaves_the_verdict_and_the_progress_undecided() {
    let explore = "slmem explore --object counter --every-program";
    let found = sh!("{explore} 'inc | read' --max-states 2000 --json").json(3);
    assert_eq!((&found["verdict"], &found["progress"]), (&json!("unknown"), &json!(null)));
    sh!("{explore} 'inc; restart | read'").expect(2, "a menu has only operations");
    sh!("{explore} 'inc | read' --program inc").expect(2, "cannot be used with");
}
