//! Programs that speak only the protocol, written for the POSIX shell.

use std::io::Read;
use std::time::Duration;

use serde_json::{Value, json};
use slmem_check::history::History;
use slmem_explore::command::{Command, CommandLine, Role};
use slmem_explore::schedule::{Schedule, Tree};
use slmem_explore::{Explorer, Result, Verdict};
use slmem_objects::catalog::{Call, Kind};

/// `ask` makes a request, and leaves its reply in `$v`. A `start` in place of the reply
/// abandons the operation.
const PRELUDE: &str = r#"
say() { printf '%s\n' "$1"; }
ask() { say "$1"; read -r line || exit; v=${line#*:}; v=${v%?}; case $line in *reply*) ;; *) again=1; return 1;; esac; }
ret() { say "{\"return\": $1}"; }
mark() { say "{\"mark\": $1}"; }
while [ "$again" ] || read -r line; do
  again=; v=${line##*:}; v=${v%??}
  case $line in
    '{"start"'*) kept=0;;
"#;

fn line(script: &str) -> CommandLine {
    format!("sh -c {}", shlex::try_quote(script).unwrap()).parse().unwrap()
}

pub(crate) fn program(cases: &str) -> CommandLine {
    line(&format!("{PRELUDE}{cases}\nesac; done"))
}

fn explore(line: &CommandLine, object: &str, uses: &[&str], text: &str) -> Result<Verdict> {
    let program: slmem_explore::program::Program = text.parse()?;
    let uses: Vec<_> = uses.iter().map(|used| used.parse().unwrap()).collect();
    let command = Command::start(line, program.0.len(), &uses)?;
    let model = command.model(Role::parse_kind(object)?);
    Ok(Explorer::new(command.object(), model).explore(&program)?.verdict)
}

#[track_caller]
fn refused(line: &CommandLine, text: &str, wanted: &[&str]) {
    let error = explore(line, "register", &["c=counter"], text).unwrap_err().to_string();
    // The script itself is quoted at the start, and must not satisfy the test.
    let cause = error.split_once("` ").unwrap().1;
    assert!(wanted.iter().all(|words| cause.contains(words)), "wanted {wanted:?} in: {error}");
}

pub(crate) const WRITE: &str =
    r#"*'"write"'*) ask "{\"write\": \"X\", \"value\": $v, \"note\": 1}" && ret null;;"#;

#[test]
fn a_register_is_strong_and_one_that_reads_elsewhere_is_wrong() {
    for (key, verdict) in [("X", Verdict::Strong), ("Y", Verdict::NotLinearizable)] {
        let line = program(&format!(r#"{WRITE} *) ask '{{"read": "{key}"}}' && ret "$v";;"#));
        let found = explore(&line, "register", &[], "write 1; read | write 2; restart; read");
        assert_eq!(found, Ok(verdict));
    }
}

#[test]
fn fields_that_a_line_does_not_use_may_be_null() {
    let nulls = r#""call": null, "f": null, "flip": null, "mark": null, "return": null"#;
    let line = program(&format!(
        r#"*'"write"'*) ask '{{"write": "X", "value": 1, "read": null, {nulls}}}' && say '{{{nulls}}}';;
           *) ask '{{"read": "X", "write": null, "value": null, {nulls}}}' && ret "$v";;"#
    ));
    assert_eq!(explore(&line, "register", &[], "write 1 | read"), Ok(Verdict::Strong));
}

#[test]
fn a_float_in_place_of_an_integer_gets_a_hint() {
    for (result, has_hint) in [("0.0", true), ("1", false)] {
        let command = Command::start(&program(&format!("*) ret {result};;")), 1, &[]).unwrap();
        let explorer = Explorer::of_command(&command, Some(Kind::Counter));
        let found = explorer.explore(&"read".parse().unwrap()).unwrap();
        assert_eq!(found.verdict, Verdict::NotLinearizable);
        assert_eq!(
            found.advice.is_some_and(|text| text.contains("is not the integer 0")),
            has_hint
        );
    }
}

#[test]
fn python_is_given_one_hash_seed() {
    let line = program(r#"*) ret "$PYTHONHASHSEED";;"#);
    assert_eq!(Command::start(&line, 1, &[]).unwrap().score("goal", &[]), Ok(0.0));
}

#[test]
fn used_objects_keep_their_strength_and_their_own_registers() {
    let line = program(
        r#"*'"inc"'*) ask '{"call": "a", "f": "inc"}' && ret null;;
           *'"add"'*) ask '{"write": "a/R/0", "value": "no count"}' && ask '{"call": "b", "f": "inc"}' && ret null;;
           *) ask '{"call": "a", "f": "read"}' && ret "$v";;"#,
    );
    for (used, verdict) in
        [("a=counter:atomic", Verdict::Strong), ("a=counter:collect", Verdict::Linearizable)]
    {
        let uses = [used, "b=counter:collect"];
        assert_eq!(explore(&line, "counter", &uses, "add 0; inc | inc | read"), Ok(verdict));
    }
}

#[test]
fn a_program_brings_its_own_type_to_the_explorer_and_the_checker() {
    let apply = r#"*apply*'"set"'*) ret '[1, null]';; *apply*'"state":1'*) ret '[1, 1]';; *apply*) ret '[null, null]';;"#;
    for (value, verdict) in [(1, Verdict::Strong), (2, Verdict::NotLinearizable)] {
        let line = program(&format!(
            r#"{apply} *'"set"'*) ask '{{"write": "X", "value": {value}}}' && ret null;;
               *) ask '{{"read": "X"}}' && ret "$v";;"#
        ));
        assert_eq!(explore(&line, "own", &[], "set | get"), Ok(verdict));

        let history = History::parse(&format!(
            "{{:process 0, :type :invoke, :f :set}} {{:process 0, :type :ok, :f :set}}
             {{:process 0, :type :invoke, :f :get}} {{:process 0, :type :ok, :f :get, :value {value}}}"
        ));
        let command = &mut Command::start(&line, 1, &[]).unwrap();
        let checked = slmem_check::check_with(&history.unwrap(), command, &Default::default());
        assert_eq!(checked.unwrap().verdict == Verdict::Linearizable, value == 1);
    }
}

#[test]
fn a_wrong_mark_is_reported_with_both_histories() {
    // What the mark forgets shows in the next request, two requests on, or an operation later.
    for (rest, text) in [
        (r#"ret "$seen""#, "write 1 | read"),
        (r#"ask '{"read": "Y"}' && ask '{"read": "Y"}' && ret "$seen""#, "write 1 | read"),
        (
            r#"ask '{"read": "Y"}' && mark 1 && ask '{"read": "Y"}' && ret "$seen""#,
            "write 1 | read",
        ),
        (
            r#"ask "{\"read\": \"$kept\"}" && kept=$seen && ask '{"read": "X"}' && ret "$v""#,
            "write 1 | read; read",
        ),
    ] {
        let read = |state| {
            format!(r#"*) ask '{{"read": "X"}}' && seen=$v && mark {state} && {{ {rest}; }};;"#)
        };
        let histories = ["wrong mark", "One history: start; invoke read", "The other:   start"];
        refused(&program(&format!("{WRITE} {}", read("0"))), text, &histories);
    }
    let right =
        r#"*) ask '{"read": "X"}' && seen=$v && ask '{"read": "X"}' && mark "$v" && ret "$v";;"#;
    let line = program(&format!("{WRITE} {right}"));
    assert_eq!(explore(&line, "register", &[], "write 1 | read"), Ok(Verdict::Strong));
}

#[test]
fn a_program_that_remembers_across_starts_is_not_deterministic() {
    for body in [r#"ret "$n""#, r#"ask "{\"read\": \"$n\"}" && ret null"#, r#"mark $n; ret null"#] {
        refused(&program(&format!("*) n=$((n + 1)); {body};;")), "read", &["not deterministic"]);
    }
}

#[test]
fn each_way_to_break_the_protocol_is_named_above_the_end_of_the_log() {
    for (script, wanted) in [
        ("exit 3", "exited with status 3"),
        ("sleep 60 & exit 0", "exited with status 0"),
        ("kill -s SEGV $$", "SIGSEGV"),
        ("exec >&-; cat", "closed its output"),
        ("echo hello; cat", "`hello`, which is not a JSON object"),
        (r"printf '\377\n'; cat", "not a JSON object"),
        ("echo {}; cat", "exactly one of"),
        (r#"echo '{"read": 7}'; cat"#, "a key is a string"),
        (r#"echo '{"write": "X"}'; cat"#, "needs a `value`"),
        (r#"echo '{"flip": 0}'; cat"#, "1 to 1024 sides"),
        (r#"echo '{"flip": 2.0}'; cat"#, "2.0 is not the integer 2"),
        (r#"echo '{"call": "c", "f": "add", "value": 1.0}'; cat"#, "1.0 is not the integer 1"),
        (r#"echo '{"read": "X", "return": 1}'; cat"#, "exactly one of"),
        (r#"echo '{"call": "d", "f": "inc"}'; cat"#, "Give it `d=OBJECT` to use"),
        (r#"echo '{"call": "c", "f": "scan"}'; cat"#, "has no operation"),
        (r#"echo '{"return": 18446744073709551616}'; cat"#, "64 bits"),
        (r#"yes '{"read": "X"}'"#, "out of turn"),
        (r#"yes '{"mark": 1}'"#, "marks and no request"),
        ("cat /dev/zero", "over the limit of 16 MiB"),
    ] {
        let script = script.replace("; cat", "; cat >/dev/null");
        refused(&line(&format!("echo last words >&2; {script}")), "read", &[wanted, "last words"]);
    }
}

#[test]
fn a_program_that_never_answers_times_out_whatever_else_it_does() {
    for script in ["sleep 60", "yes >&2", "yes ''", "printf '{'; sleep 60"] {
        let mut line = line(script);
        line.timeout = Duration::from_millis(50);
        refused(&line, "read", &["gave no answer in 100ms"]);
    }
    // It reads nothing, so a long line cannot be written.
    let mut deaf = line("sleep 60");
    deaf.timeout = Duration::from_millis(50);
    let call = Call::new("f", "x".repeat(1 << 20));
    let error = Command::start(&deaf, 1, &[]).unwrap().apply(&Value::Null, 0, &call).unwrap_err();
    assert!(error.to_string().contains("gave no answer"), "{error}");
}

#[test]
fn a_score_is_a_number_from_0_to_1() {
    let score = |answer: &str| {
        let line = program(&format!("*score*) n=$((n + 1)); ret {answer};;"));
        Command::start(&line, 1, &[]).unwrap().score("goal", &[json!(1)])
    };
    assert_eq!(score("0.25"), Ok(0.25));
    for (answer, wanted) in
        [("1.5", "0 to 1"), ("-1", "0 to 1"), ("null", "0 to 1"), ("0.$n", "not deterministic")]
    {
        assert!(score(answer).unwrap_err().to_string().contains(wanted), "{answer}");
    }
}

/// The grandchild holds a pipe of ours, which closes only when it has gone.
#[test]
fn a_grandchild_ends_with_the_command() {
    use std::os::fd::AsRawFd;
    let (mut reader, writer) = std::io::pipe().unwrap();
    let pipe = format!("/proc/{}/fd/{}", std::process::id(), writer.as_raw_fd());
    let line = program(&format!("*) exec 3>{pipe}; sleep 600 & ret 1;;"));
    let command = Command::start(&line, 1, &[]).unwrap();
    assert_eq!(command.score("goal", &[]), Ok(1.0));
    drop((command, writer));
    assert_eq!(reader.read_to_end(&mut Vec::new()).unwrap(), 0);
}

#[test]
fn a_schedule_says_what_a_command_implements_and_never_which_it_is() {
    for (kind, object) in [(Some(Kind::Counter), "counter"), (None, "own")] {
        let role = Role::new(kind, vec!["a=max:array".parse().unwrap()]).unwrap();
        let schedule = Schedule::of_command(role, "inc".parse().unwrap(), Tree::default());
        let text =
            format!("slmem-schedule 2\nobject {object}:command\nuse a=max:array\nprogram inc\n\n");
        assert_eq!((schedule.to_string(), text.parse()), (text.clone(), Ok(schedule)));
        let smuggled = text.replace("use a=max:array", "command true").parse::<Schedule>();
        assert!(smuggled.unwrap_err().to_string().starts_with("line 3"));
    }
}
