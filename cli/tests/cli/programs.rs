//! Users' programs under `run`. These speak only the protocol, and need only a shell.

use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use nix::sys::signal::Signal;

use crate::processes::{Daemon, Running, sh};

/// `ask` makes a request, and leaves its reply in `$v`. A `start` in place of the reply
/// abandons the operation.
const PRELUDE: &str = r#"
say() { printf '%s\n' "$1"; }
ask() { say "$1"; read -r line || exit; v=${line#*:}; v=${v%?}; case $line in *reply*) ;; *) again=1; return 1;; esac; }
ret() { say "{\"return\": $1}"; }
while [ "$again" ] || read -r line; do
  again=; v=${line##*:}; v=${v%??}
  case $line in
    '{"start"'*) id=${line#*process\":}; id=${id%%,*};;
"#;

/// Its key is the one that clients use to ask each other to wait.
const REGISTER: &str = r#"
    *'"write"'*) ask "{\"write\": \"slmem:wait\", \"value\": $v}" && ret null;;
    *) ask '{"read": "slmem:wait"}' && ret "$v";;"#;

/// Saves a program with these cases, and gives its command, quoted.
pub(crate) fn script(folder: &Path, name: &str, cases: &str) -> String {
    let path = folder.join(name);
    fs::write(&path, format!("{PRELUDE}{cases}\nesac; done\n")).unwrap();
    format!("'sh {}'", path.display())
}

#[test]
fn a_command_runs_under_faults_and_kills_and_a_wrong_one_is_caught() {
    let folder = tempfile::tempdir().unwrap();
    let right = script(folder.path(), "right", REGISTER);
    let faults = "--delay 1ms --cut 0.05 --kill-every 20ms --seed 3";
    let run =
        sh!("slmem run --json --object register --command {right} --processes 3 --ops 30 {faults}")
            .json(0);
    assert!(run["operations"] == 90 && run["unfinished"].as_u64() > Some(0), "{run}");

    let wrong = script(folder.path(), "wrong", &REGISTER.replacen("slmem:wait", "elsewhere", 1));
    sh!("slmem run --object register --command {wrong} --program 'write 1; read'")
        .expect(1, "read → null");
}

#[test]
fn the_objects_that_a_killed_process_uses_recover() {
    let folder = tempfile::tempdir().unwrap();
    let counter = script(
        folder.path(),
        "counter",
        r#"*'"inc"'*) ask '{"call": "c", "f": "inc"}' && ret null;;
           *) ask '{"call": "c", "f": "read"}' && ret "$v";;"#,
    );
    let run = format!("slmem run --object counter --command {counter} --scheduler random");
    sh!("{run} --use c=counter --program 'inc; restart; inc; read'").expect(0, "linearizable");
    sh!("{run} --use c=counter:atomic --program inc").expect(2, "explored but not run");
}

#[test]
fn a_schedule_replays_only_with_a_command_that_the_user_gives() {
    let folder = tempfile::tempdir().unwrap();
    let right = script(folder.path(), "right", REGISTER);
    let out = folder.path().display();
    sh!("slmem run --object register --command {right} --processes 2 --ops 5 --scheduler pct --out {out}")
        .expect(0, "linearizable");
    assert!(!fs::read_to_string(folder.path().join("schedule.txt")).unwrap().contains("right"));
    let replay = format!("slmem run --schedule {out}/schedule.txt");
    sh!("{replay}").expect(2, "--command");
    sh!("{replay} --command {right}").expect(0, "same steps and results");
    let other = script(folder.path(), "other", &REGISTER.replace("slmem:wait", "X"));
    sh!("{replay} --command {other}").expect(2, "but its step is");
}

#[test]
fn an_algorithms_coins_follow_from_the_seed_and_are_replayed() {
    let folder = tempfile::tempdir().unwrap();
    let cases = r#"*) ask '{"flip": 1000}' && ask "{\"read\": \"$v\"}" && ret null;;"#;
    let command = script(folder.path(), "coins", cases);
    let out = folder.path().display();
    let schedule = |seed| {
        sh!("slmem run --object register --command {command} --program 'read; read; restart; read' --scheduler random --seed {seed} --out {out}")
            .expect(0, "linearizable");
        fs::read_to_string(folder.path().join("schedule.txt")).unwrap()
    };
    let other = schedule(1);
    let first = schedule(2);
    assert!(first == schedule(2) && first != other && first.contains(" of 1000"), "{first}");
    sh!("slmem run --schedule {out}/schedule.txt --command {command}").expect(0, "same steps");
}

/// A write that is cut short by a crash leaves the register's two copies different.
#[test]
fn a_witness_with_a_crash_replays() {
    let folder = tempfile::tempdir().unwrap();
    let cases = r#"*'"write"'*) ask '{"write": "A", "value": 1}' && ask '{"write": "B", "value": 1}' && ret null;;
        *) ask '{"read": "A"}' && a=$v && ask '{"read": "B"}' && if [ "$a" = "$v" ]; then ret "$v"; else ret 0; fi;;"#;
    let command = script(folder.path(), "torn", cases);
    let file = folder.path().join("witness");
    let explore =
        format!("slmem explore --object register --command {command} --program 'write 1; read'");
    sh!("{explore}").expect(0, "strong");
    sh!("{explore} --crashes 1 --witness {}", file.display()).expect(1, "not-linearizable");
    sh!("slmem run --schedule {} --command {command}", file.display()).expect(1, "read → 0");
}

#[test]
fn a_process_that_waits_for_another_holds_up_no_scheduler_and_no_replay() {
    let folder = tempfile::tempdir().unwrap();
    let waiting = script(
        folder.path(),
        "waiting",
        r#"*'"write"'*) ask '{"write": "X", "value": 1}' && ret null;;
           *) while say '{"mark": 0}'; ask '{"read": "X"}'; do [ "$v" = null ] || { ret "$v"; break; }; done;;"#,
    );
    for program in ["read | write 1", "write 1 | read"] {
        sh!("slmem run --object register --command {waiting} --program '{program}' --scheduler pct --depth 1")
            .expect(0, "linearizable");
    }
    let file = folder.path().join("stuck");
    fs::write(&file, "slmem-schedule 2\nobject register:command\nprogram read\n0 read X").unwrap();
    let replayed = sh!("slmem run --schedule {} --command {waiting} --json", file.display());
    assert_eq!(replayed.json(0)["unfinished"], 1);
}

#[test]
fn a_verdict_says_whether_it_trusts_marks() {
    let folder = tempfile::tempdir().unwrap();
    let marked = REGISTER.replace("*) ask", r#"*) say '{"mark": 0}'; ask"#);
    for (cases, trusts) in [(REGISTER, false), (&marked, true)] {
        let command = script(folder.path(), "register", cases);
        let explore = format!(
            "slmem explore --object register --command {command} --program 'write 1 | read'"
        );
        assert_eq!(sh!("{explore} --json").json(0)["trusts_marks"], trusts);
        let text = sh!("{explore}").expect(0, "strong").out;
        assert_eq!(text.contains("This verdict trusts hand-written marks"), trusts);
    }
}

#[test]
fn a_run_is_checked_by_the_programs_own_type() {
    let folder = tempfile::tempdir().unwrap();
    for (result, code) in [(7, 0), (8, 1)] {
        let cases = format!("*apply*) ret '[null, 7]';; *) ret {result};;");
        let run =
            format!("slmem run --object own --command {}", script(folder.path(), "own", &cases));
        assert_eq!(sh!("{run} --program 'get | get' --json").json(code)["model"], "own");
        sh!("{run} --processes 2").expect(2, "give them as a program");
    }
    sh!("slmem run --object own --command true --program 'get; flip'").expect(2, "`flip null`");
    sh!("slmem run --object own --program get").expect(2, "give --command");
}

#[test]
fn a_worker_runs_its_owners_command_and_no_other() {
    let folder = tempfile::tempdir().unwrap();
    let right = script(folder.path(), "right", REGISTER);
    let trace = folder.path().join("ran");
    let run = format!(
        "slmem run --object register --processes 2 --ops 5 --command 'touch {}'",
        trace.display()
    );
    let with = Daemon::start(&format!("slmem worker --command {right}"));
    let without = Daemon::start("slmem worker");
    sh!("{run} --worker {}", with.url).expect(0, "10 operations");
    sh!("{run} --worker {}", without.url).expect(2, "slmem worker --command");
    assert!(!trace.exists());
    sh!("slmem worker --listen 0 --command no-such-program").expect(2, "was not found");
}

#[test]
fn an_experiment_compares_a_command_with_built_in_objects_but_cannot_name_one() {
    let folder = tempfile::tempdir().unwrap();
    let right = script(folder.path(), "right", REGISTER);
    let out = folder.path().display();
    let run = |keys: &str, flags: &str| {
        let text = format!("object = 'register'\nprocesses = 2\nops = 5\n{keys}");
        fs::write(folder.path().join("sweep.toml"), text).unwrap();
        sh!("slmem run {out}/sweep.toml --out {out} --json {flags}")
    };
    for (keys, wanted) in [("", &["command"][..]), ("impl = 'strong'", &["strong", "command"])] {
        let runs = run(keys, &format!("--command {right}")).json(0)["runs"].take();
        assert!(runs.as_array().unwrap().iter().map(|run| &run["impl"]).eq(wanted), "{runs}");
    }
    run("impl = 'command'", "").expect(2, "--command");
    run(&format!("command = {right}"), "").expect(2, "a file cannot make slmem run a command");
}

#[test]
fn a_bad_command_ends_a_run_with_one_message() {
    let folder = tempfile::tempdir().unwrap();
    for (cases, wanted) in [
        ("*) echo last words >&2; exit 3;;", "exited with status 3"),
        ("*) echo last words >&2; echo hello;;", "not a JSON object"),
    ] {
        let bad = script(folder.path(), "bad", cases);
        for mode in ["", "--scheduler random"] {
            let ended = sh!("slmem run --object register --command {bad} --processes 3 {mode}");
            let errors = ended.expect(2, wanted).errors;
            assert_eq!(errors.matches("last words").count(), 1, "{errors}");
        }
    }
    let run = "slmem run --object register --processes 3 --command";
    sh!("{run} 'sleep 60' --command-timeout 50ms").expect(2, "gave no answer in 100ms");
    sh!("{run} no-such-program").expect(2, "`no-such-program` was not found");
}

/// The program and its child hold a named pipe, which closes only when both have gone.
#[test]
fn nothing_that_a_hanging_command_started_outlives_slmem() {
    let object = "--object register --program read";
    let game = "game --processes 1 --maximize moves".to_owned();
    for verb in [format!("run {object}"), format!("explore {object}"), game] {
        // `explore` would ignore SIGINT if a shell had started the tests in the background.
        for signal in [Signal::SIGTERM, Signal::SIGKILL] {
            let folder = tempfile::tempdir().unwrap();
            let pipe = folder.path().join("pipe");
            sh!("mkfifo {}", pipe.display()).expect(0, "");
            let cases = format!("*) exec 3>{}; sleep 600 & echo here >&3; wait;;", pipe.display());
            let hanging = script(folder.path(), "hanging", &cases);
            let slmem =
                Running::piped(&format!("slmem {verb} --command {hanging} --command-timeout 10m"));
            let mut pipe = BufReader::new(fs::File::open(pipe).unwrap());
            pipe.read_line(&mut String::new()).unwrap();
            slmem.signal(signal);
            assert_eq!(pipe.read_to_end(&mut Vec::new()).unwrap(), 0);
        }
    }
}
