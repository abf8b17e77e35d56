//! Deadlocks, bounds on steps and failures under `explore` and `game`, and their replays.

use serde_json::json;

use crate::processes::sh;
use crate::programs::script;

/// A lock that raises its flag, and waits for the other's to fall.
const STUBBORN: &str = r#"
    *apply*) ret '[null, null]';;
    *release*) say '{"mark": 0}'; ask "{\"write\": \"$id\", \"value\": null}" && ret null;;
    *) say '{"mark": 0}'; ask "{\"write\": \"$id\", \"value\": 1}" &&
        while say '{"mark": 1}'; ask "{\"read\": \"$((1 - id))\"}"; do [ "$v" = 1 ] || { ret null; break; }; done;;"#;

/// Process 1 fails if it reads between the two writes of process 0.
const TORN: &str = r#"
    *score*) ret 1;;
    *) if [ "$id" = 0 ]; then ask '{"write": "a", "value": 1}' && ask '{"write": "b", "value": 1}' && ret null
       else ask '{"read": "a"}' && a=$v && ask '{"read": "b"}' && { [ "$a$v" != 1null ] || exit 9; ret "$a"; }; fi;;"#;

#[test]
fn a_deadlock_leaves_the_verdict_and_is_shown_saved_and_replayed() {
    let folder = tempfile::tempdir().unwrap();
    let command = script(folder.path(), "lock", STUBBORN);
    let file = folder.path().join("deadlock.txt");
    for asked in [
        "--program 'acquire; release | acquire; release'",
        "--every-program 'acquire then release | acquire then release'",
    ] {
        let explore = format!("slmem explore --object own --command {command} {asked}");
        let found = sh!("{explore} --json --witness {}", file.display()).json(0);
        assert_eq!(
            json!([found["verdict"], found["deadlock"], found["obstruction_free"]]),
            json!(["strong", true, false])
        );
        sh!("{explore}").expect(0, "with a deadlock").expect(0, "1's acquire can never return");
        let saved = std::fs::read_to_string(&file).unwrap();
        assert!(saved.contains("\n0 write 0\n") && saved.contains("\n1 write 1\n"), "{saved}");
    }
    let replayed = sh!("slmem run --schedule {} --command {command} --json", file.display());
    assert_eq!(replayed.json(0)["unfinished"], 2);
}

#[test]
fn a_verdict_up_to_a_bound_on_steps_says_so() {
    let explore = "slmem explore --object counter --impl collect --program 'inc | inc | read'";
    let found = sh!("{explore} --max-steps 2 --json").json(0);
    assert_eq!(
        json!([found["verdict"], found["exhaustive"], found["deadlock"]]),
        json!(["strong", false, null])
    );
    sh!("{explore} --max-steps 2").expect(0, "up to 2 steps");
    sh!("{explore} --max-steps 3").expect(1, "had to return");
    sh!("{explore} --max-steps 0").expect(2, "--max-steps");
    sh!("{explore} --max-states 3").expect(3, "raise --max-states");
}

#[test]
fn a_failure_shows_its_interleaving_and_fails_again_when_that_is_replayed() {
    let folder = tempfile::tempdir().unwrap();
    let command = script(folder.path(), "torn", TORN);
    for search in [
        "explore --object register --program 'write 1 | read'",
        "game --processes 2 --maximize goal",
    ] {
        let file = folder.path().join(&search[..4]);
        sh!("slmem {search} --command {command} --witness {}", file.display())
            .expect(2, "write a = 1")
            .expect(2, "Then process 1 fails.");
        sh!("slmem run --schedule {} --command {command}", file.display()).expect(2, "status 9");
    }
}
