//! `game --command`, on programs that need only a shell. No test here depends on how a
//! coin falls, except with a chance below one in a billion.

use serde_json::{Value, json};

use crate::processes::{Daemon, sh};
use crate::programs::script;

/// The built-in `counter` game. The goal `sure` is met by anything.
const COUNTER_GAME: &str = r#"
    *'"sure"'*|*'[0,null,0]'*|*'[1,null,1]'*) ret 1;; *score*) ret 0;;
    *) case $id in
        0) ask '{"call": "c", "f": "inc"}' && ask '{"flip": 2}' && ret "$v";;
        1) ask '{"call": "c", "f": "inc"}' && ret null;;
        2) ask '{"call": "c", "f": "read"}' && ret "$v";;
    esac;;"#;

/// Throws a die until it shows 0 or 1, and scores 1 for 1.
const LOOP: &str = r#"
    *'[1]'*) ret 1;; *score*) ret 0;;
    *) while say '{"mark": 0}'; ask '{"flip": 3}'; do [ "$v" = 2 ] || { ret "$v"; break; }; done;;"#;

/// Process 0 waits for process 1.
const WAITING: &str = r#"
    *score*) ret 1;;
    *) if [ "$id" = 1 ]; then ask '{"write": "go", "value": 1}' && ret 1; else
        while say '{"mark": 0}'; ask '{"read": "go"}'; do [ "$v" = null ] || { ret 1; break; }; done
    fi;;"#;

fn game(cases: &str, flags: &str) -> crate::processes::Ended {
    let folder = tempfile::tempdir().unwrap();
    sh!("slmem game --command {} {flags}", script(folder.path(), "game", cases))
}

#[track_caller]
fn is_mixed(played: &Value) {
    assert!((0.01..0.99).contains(&played["mean"].as_f64().unwrap()), "{played}");
}

#[test]
fn the_adversary_always_beats_a_linearizable_counter_and_not_a_strong_one() {
    let flags = "--processes 3 --maximize match --json";
    let weak = game(COUNTER_GAME, &format!("{flags} --use c=counter:collect --trials 20")).json(0);
    assert_eq!(
        [&weak["optimal"], &weak["lower"], &weak["mean"]],
        [&json!("1"), &json!(1.0), &json!(1.0)]
    );
    let strong =
        game(COUNTER_GAME, &format!("{flags} --use c=counter:atomic --play-on strong --trials 32"))
            .json(0);
    assert_eq!(
        [&strong["optimal"], &strong["upper"], &strong["trials"]],
        [&json!("1/2"), &json!(0.5), &json!(32)]
    );
    is_mixed(&strong);

    let ideal = game(COUNTER_GAME, &format!("{flags} --use c=counter:atomic")).json(0);
    assert_eq!([&ideal["trials"], &ideal["mean"]], [&json!(0), &Value::Null]);
    game(COUNTER_GAME, &format!("{flags} --use c=counter --play-on strong"))
        .expect(2, "NAME=OBJECT:atomic");
}

#[test]
fn a_game_is_played_on_workers() {
    let folder = tempfile::tempdir().unwrap();
    let command = script(folder.path(), "game", COUNTER_GAME);
    let worker = |command: &str| Daemon::start(&format!("slmem worker --command {command}"));
    let one = worker(&command);
    let two = worker(&command);
    let play = format!(
        "slmem game --command {command} --processes 3 --use c=counter:collect --maximize match --trials 5 --json"
    );
    assert_eq!(sh!("{play} --worker {},{}", one.url, two.url).json(0)["mean"], 1.0);
    let other = worker(&script(
        folder.path(),
        "other",
        &COUNTER_GAME.replace(r#""flip": 2"#, r#""flip": 3"#),
    ));
    sh!("{play} --worker {}", other.url).expect(2, "was to flip 2, but it went on to flip 3");
}

#[test]
fn a_loop_has_an_exact_chance_and_an_exact_length() {
    let chance = game(LOOP, "--processes 1 --maximize one --trials 32 --json").json(0);
    assert_eq!(chance["optimal"], "1/2");
    assert!(chance["trusts_marks"] == true && chance["marks_tested"] == true, "{chance}");
    game(LOOP, "--processes 1 --maximize one --trials 0").expect(0, "hand-written marks");
    is_mixed(&chance);
    let length = game(LOOP, "--processes 1 --minimize moves --trials 60 --json").json(0);
    assert!(length["optimal"] == "3/2" && length["mean"].as_f64() > Some(1.0), "{length}");
}

#[test]
fn a_run_that_never_ends_scores_0_and_takes_infinitely_many_moves() {
    let starved = game(WAITING, "--processes 2 --minimize done --trials 3 --json").json(0);
    assert_eq!(
        [&starved["optimal"], &starved["mean"], &starved["unfinished"]],
        [&json!("0"), &json!(0.0), &json!(3)]
    );
    game(WAITING, "--processes 2 --maximize moves").expect(0, "infinite").expect(0, "not played");
    game(WAITING, "--processes 2 --maximize moves --json").expect(0, r#""lower":1e999"#);
}

#[test]
fn at_a_limit_there_are_bounds_and_trials_run_on_freely() {
    let flags =
        "--processes 3 --use c=counter:collect --maximize sure --max-states 4 --trials 3 --json";
    let bounded = game(COUNTER_GAME, flags).json(3);
    assert_eq!([&bounded["lower"], &bounded["upper"], &bounded["mean"]], [0.0, 1.0, 1.0]);
    assert!(bounded["optimal"].is_null() && bounded["limit"].is_string(), "{bounded}");
}

#[test]
fn the_report_says_why_the_adversary_gains_and_keeps_a_programs_text_as_text() {
    let folder = tempfile::tempdir().unwrap();
    let report = folder.path().join("report.html");
    let export = folder.path().join("game.drn");
    let flags = format!(
        "--processes 3 --use c=counter:collect --maximize '<img>' --input '\"<img>\"' --trials 0 --report {} --export {}",
        report.display(),
        export.display()
    );
    game(COUNTER_GAME, &flags).expect(0, "on atomic objects      1/2");
    let page = std::fs::read_to_string(report).unwrap();
    assert!(
        page.contains("On atomic objects the best adversary gets 1/2")
            && page.contains("coin shows 1")
    );
    assert!(page.contains("<b>… c: read</b>") && page.contains("→ 1; it returns 1"), "{page}");
    assert!(
        !page.contains("<img") && std::fs::read_to_string(export).unwrap().contains("@type: MDP")
    );
}

#[test]
fn a_bad_game_gets_one_message() {
    let flags = "--processes 1 --maximize one";
    game(&LOOP.replace("ret 1", "ret 1.5"), flags).expect(2, "a score is a number from 0 to 1");
    game("*score*) ret 1;; *) n=$((n + 1)); ret $n;;", flags).expect(2, "not deterministic");
    let forgetful = r#"*score*) ret 1;; *) ask '{"flip": 2}' && c=$v && say '{"mark": 0}' && ask '{"read": "X"}' && ret "$c";;"#;
    game(forgetful, flags).expect(2, "wrong mark");
    game(LOOP, "--processes 1").expect(2, "--maximize GOAL");
    game(LOOP, "--maximize one").expect(2, "--processes");
    sh!("slmem game snapshot --maximize one").expect(2, "cannot be used with");
}
