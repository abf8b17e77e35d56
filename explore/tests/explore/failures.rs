//! A failure of the code comes with the schedule that leads to it.

use slmem_explore::coin::flip;
use slmem_explore::command::{Command, CommandLine, GameSetup, NamedGoal};
use slmem_explore::game::{Goal, Players};
use slmem_explore::schedule::Tree;
use slmem_explore::{Explorer, Limits, Reductions, Verdict};
use slmem_objects::catalog::Kind;
use slmem_objects::{Error, Memory, Shared};

use crate::command::program;

/// Keeps a value twice, and fails if a read finds the copies different.
fn torn() -> CommandLine {
    program(
        r#"*'"write"'*) mark 0; ask '{"write": "a", "value": 1}' && ask '{"write": "b", "value": 1}' && ret null;;
           *) mark 0; ask '{"read": "a"}' && a=$v && ask '{"read": "b"}' && { [ "$a$v" != 1null ] || exit 9; ret "$a"; };;"#,
    )
}

fn steps(tree: &Tree) -> Vec<String> {
    tree.moves.iter().map(|one| format!("{} {}", one.process, one.step_with_value())).collect()
}

#[test]
fn a_failure_has_a_short_schedule_whichever_search_meets_it() {
    let wanted = ["0 write a = 1", "1 read a = 1", "1 read b = null"];
    // Without reductions the graph meets it, and with them a random schedule does.
    for reductions in [Reductions::NONE, Reductions::default()] {
        let explorer = || {
            let command = Command::start(&torn(), 3, &[]).unwrap();
            Explorer::of_command(&command, Some(Kind::Register)).reductions(reductions)
        };
        let text = "write 1 | read | -";
        let one = explorer().explore_program(&text.parse().unwrap()).unwrap_err();
        let every = explorer().explore_menus(&text.parse().unwrap()).unwrap_err();
        for failed in [one, every] {
            let (program, tree) = *failed.schedule.unwrap();
            assert_eq!(steps(&tree), wanted);
            assert_eq!(program.to_string(), text);
            let message = failed.error.to_string();
            assert!(
                message.contains("status 9") && message.ends_with("Then process 1 fails."),
                "{message}"
            );
        }
    }
}

#[test]
fn an_operation_that_fails_before_its_first_step_ends_the_schedule() {
    let line = program(
        r#"*) kept=$((kept + 1)); [ $kept = 1 ] || exit 9; ask '{"read": "X"}' && ret null;;"#,
    );
    let explorer =
        Explorer::of_command(&Command::start(&line, 1, &[]).unwrap(), Some(Kind::Register));
    let failed = explorer.explore_program(&"read; read".parse().unwrap()).unwrap_err();
    assert_eq!(steps(&failed.schedule.unwrap().1), ["0 read X = null", "0 local"]);
}

#[test]
fn a_failure_of_the_sequential_type_blames_no_schedule() {
    let line = program(r#"*apply*) exit 9;; *) ask '{"read": "X"}' && ret null;;"#);
    let explorer = Explorer::of_command(&Command::start(&line, 2, &[]).unwrap(), None);
    let failed = explorer.explore_program(&"get | get".parse().unwrap()).unwrap_err();
    assert!(failed.schedule.is_none() && failed.error.to_string().contains("status 9"));
}

#[test]
fn a_game_that_fails_shows_its_coins_and_a_score_that_fails_shows_the_whole_run() {
    for (cases, wanted) in [
        (r#"*) ask '{"flip": 3}' && { [ $v != 2 ] || exit 9; ret 0; };;"#, "0 flip 2 of 3"),
        (r#"*'[1]'*) exit 9;; *score*) ret 1;; *) ask '{"flip": 3}' && ret $v;;"#, "0 flip 1 of 3"),
    ] {
        let setup = GameSetup::new(program(cases), 1, NamedGoal::maximize("goal"));
        let (program, tree) =
            *setup.solve(Limits::default(), |_| {}).unwrap_err().schedule.unwrap();
        assert_eq!(program.to_string(), "main");
        assert_eq!(steps(&tree), [wanted]);
    }
}

/// The processes are alike, and so merged, until one fails. Many coins hide that from
/// random schedules, so the graph meets it.
#[test]
fn a_failure_among_alike_processes_is_given_to_the_one_that_has_it() {
    for culprit in 0..3 {
        let players = Players::new(3, async |memory| {
            let register = Shared::<()>::new("X");
            for _ in 0..8 {
                if flip(memory, 3).await? != 0 {
                    return register.write(memory, &()).await;
                }
            }
            if register.read(memory).await?.is_some() && memory.process() == culprit {
                return Err(Error::Invalid("unlucky".into()));
            }
            Ok(())
        });
        let message = players.maximize(Goal::moves()).unwrap_err().to_string();
        let lines_of = |text: &str| -> Vec<&str> {
            message.lines().filter(|line| line.contains(text)).collect()
        };
        assert!(message.ends_with(&format!("Then process {culprit} fails.")), "{message}");
        assert!(message.contains("read X = ") && !message.contains("read X = null …"), "{message}");
        assert!(!lines_of("write X")[0].contains(&format!("process {culprit}")), "{message}");
    }
}

#[test]
fn a_reserved_word_is_never_silently_taken_for_an_operation_of_ones_own_type() {
    // An operation that is run returns 1, which the type does not allow.
    let known = r#"*apply*) ret '[null, 0]';; *'"get"'*) ret 0;; *flip*|*cut*|*restart*) ret 1;; *) exit 9;;"#;
    let explore = |cases: &str, text: &str| {
        let command = Command::start(&program(cases), 1, &[]).unwrap();
        Explorer::of_command(&command, None)
            .explore(&text.parse().unwrap())
            .map(|found| found.verdict)
    };
    for word in ["flip", "cut", "restart"] {
        let refusal = explore(known, &format!("{word}; get")).unwrap_err().to_string();
        assert!(refusal.contains(&format!("write `{word} null`")), "{refusal}");
        assert_eq!(explore(known, &format!("{word} null; get")), Ok(Verdict::NotLinearizable));
    }
    for without_restart in
        [known.replace("|*restart*", ""), "*apply*) ret '[null, 0]';; *) ret 0;;".into()]
    {
        assert_eq!(explore(&without_restart, "get; restart; get"), Ok(Verdict::Strong));
    }
}
