//! No wait for a command outlasts the time limit. Each program here would sleep for an hour.

use std::time::Duration;

use serde_json::Value;
use slmem_check::history::History;
use slmem_explore::command::{Command, NamedGoal};
use slmem_explore::{Explorer, Limits, Trust, Verdict};
use slmem_objects::catalog::Kind;

use crate::command::program;

fn start(cases: &str) -> Command {
    let mut line = program(cases);
    line.timeout = Duration::from_secs(7200);
    Command::start(&line, 1, &[]).unwrap()
}

fn limited_to(milliseconds: u64) -> Limits {
    let mut limits = Limits::default();
    limits.time = Duration::from_millis(milliseconds);
    limits
}

#[test]
fn a_slow_step_or_model_leaves_a_verdict_unknown_and_the_command_usable() {
    for (slow, kind) in [("*invoke*", Some(Kind::Register)), ("*apply*", None)] {
        let command = start(&format!("{slow}) sleep 3600;; *) ret 1;;"));
        let explorer = Explorer::of_command(&command, kind).limits(limited_to(300));
        let read = "read".parse().unwrap();
        let every = explorer.explore_every_program(&read).unwrap().explored;
        for found in [explorer.explore(&read).unwrap(), every] {
            assert_eq!(found.verdict, Verdict::Unknown);
            assert!(found.witness.is_none());
            assert!(found.limit.unwrap().contains("the time limit of 300ms was reached"));
        }
        assert_eq!(command.score("goal", &[]), Ok(1.0));
    }
}

#[test]
fn a_slow_step_or_score_leaves_a_game_between_its_bounds() {
    for slow in ["*reply*", "*score*"] {
        let command =
            start(&format!(r#"{slow}) sleep 3600;; *invoke*) say '{{"flip": 2}}';; *) ret 1;;"#));
        let solved =
            command.solve(&Value::Null, &NamedGoal::maximize("g"), limited_to(300), |_| {});
        let solved = solved.unwrap();
        assert_eq!([solved.lower, solved.upper], [0.0, 1.0], "{slow}");
        assert!(solved.limit.unwrap().contains("time limit"));
    }
}

#[test]
fn a_slow_model_leaves_a_check_unknown() {
    let history = History::parse("0 :invoke :get nil\n0 :ok :get 1\n").unwrap();
    let mut options = slmem_check::Options::default();
    options.limits = limited_to(300);
    let checked = slmem_check::check_with(&history, &mut start("*) sleep 3600;;"), &options);
    assert_eq!(checked.unwrap().verdict, Verdict::Unknown);
}

#[test]
fn a_value_says_that_the_tests_of_its_marks_were_cut_short() {
    let command = start(
        r#"*score*) ret 1;;
           *) n=0; while mark 0; ask '{"flip": 2}'; do
                n=$((n + 1)); [ $n -lt 30 ] || sleep 3600; [ "$v" = 1 ] || { ret 0; break; }
              done;;"#,
    );
    let solved = command.solve(&Value::Null, &NamedGoal::maximize("g"), limited_to(5000), |_| {});
    let solved = solved.unwrap();
    assert_eq!(solved.lower, 1.0);
    assert_eq!(solved.trust, Trust::UntestedMarks);
}
