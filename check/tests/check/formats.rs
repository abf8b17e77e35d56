use serde_json::json;
use slmem_check::Verdict;
use slmem_check::history::History;
use slmem_check::{Options, check};

use crate::saved::as_saved;
use crate::simulation::simulate;

const JSONL: &str = r#"{"slmem_history":1,"model":"register"}
{"type":"invoke","process":0,"f":"write","value":"é"}
{"type":"ok","process":0}
{"type":"invoke","process":1,"f":"read"}
{"type":"ok","process":1,"value":null}
"#;
const EDN: &str = r#"; a comment with a } in it
[{:process 0, :type :invoke, :f :write,
  :value "é", :extra {:deep [1.5 "}"]}}
 {:process :nemesis, :type :info, :f :start}
 #jepsen.history.Op{:process 0, :type :ok, :f :write, :value "é"}
 {:process 1, :type :invoke, :f :read} {:process 1, :type :ok, :f :read, :value nil}]
"#;
const LOG: &str = "INFO  jepsen.core - starting
INFO  jepsen.util - 0\t:invoke\t:write\t\"é\"
INFO  jepsen.util - 0\t:ok\t:write\t\"é\"
INFO  jepsen.util - :nemesis\t:info\t:start\tnil
INFO  jepsen.util - 1  :invoke  :read  nil
INFO  jepsen.util - 1  :ok  :read  nil
";

const ARRAY: &str = r#"[
  {"type": "invoke", "f": "write", "value": "é", "process": "c1", "index": 0, "time": 5},
  {"type": "info", "f": "start", "process": "nemesis", "index": 1},
  {
    "type": "ok", "f": "write", "value": "é", "process": "c1", "index": 2, "time": 5
  },
  {"type": ":invoke", "f": ":read", "process": 1, "index": 3, "time": 5},
  {"type": "ok", "f": null, "value": null, "process": 1, "index": 4, "time": 5}
]
"#;
const NOISY_LOG: &str =
    "2025-01-01 10:00:00,000{GMT}\tINFO\t[jepsen test runner] jepsen.core: Running
2025-01-01 10:00:00,001{GMT}\tINFO\t[jepsen worker 0] jepsen.print: 0\t:invoke\t:write\t\"é\"
2025-01-01 10:00:00,002{GMT}\tINFO\t[jepsen worker 0] my.client: attempt 0 :fail :write 3
2025-01-01 10:00:00,003{GMT}\tINFO\t[jepsen worker 0] jepsen.print: 0\t:ok\t:write\t\"é\"\t[unclosed
2025-01-01 10:00:00,004{GMT}\tINFO\t[jepsen worker 1] jepsen.print: c2\t:invoke\t:read\tnil
\tat clojure.lang.AFn.run(AFn.java:22)
2025-01-01 10:00:00,005{GMT}\tINFO\t[jepsen worker 1] jepsen.print: c2\t:ok\t:read\tnil
 {:process 1,
  :type :ok,
  :f :read}
Analysis invalid! (ﾉಥ益ಥ）ﾉ ┻━┻
";

#[test]
fn every_format_reads_alike_however_it_was_saved() {
    for history in [JSONL, EDN, LOG, ARRAY, NOISY_LOG]
        .into_iter()
        .flat_map(|text| as_saved(text, History::parse))
    {
        let operations: Vec<_> = history.operations.iter().map(ToString::to_string).collect();
        assert_eq!(operations, ["write \"é\"", "read → null"]);
        assert_eq!(check(&history, &Options::default()).unwrap().verdict, Verdict::NotLinearizable);
    }
}

const VIOLIN: &str = "# a comment
# @object atomic-stack
[1] call push(5)
    [2] call peek()
[1] return
    [2] return 5
[3] call pop
[3] return empty
";
const FASTLIN: &str = "# stack\npush 5 10 20\npeek 5 20 30\npop -1 30 40\n";

#[test]
fn the_formats_of_collections_read_alike_however_they_were_saved() {
    let limo = VIOLIN.replace("(5)", " 5").replace("[3]", "[1]");
    let fenced = format!("```\n{FASTLIN}```\n");
    let bare = FASTLIN.replace("# stack\n", "");
    for text in [VIOLIN, &limo, FASTLIN, &fenced, &bare] {
        for history in as_saved(text, History::parse) {
            let operations: Vec<_> = history.operations.iter().map(ToString::to_string).collect();
            assert_eq!(operations, ["push 5", "peek → 5", "pop → null"]);
            let checked = check(&history, &Options::default()).unwrap();
            assert_eq!(checked.violation.unwrap().culprit, 2, "{text}");
        }
    }
}

#[test]
fn in_fastlins_format_an_end_precedes_a_start_at_the_same_time() {
    for (lines, wanted) in [
        ("# queue\nenq 1 10 20\ndeq -1 20 30\n", Verdict::NotLinearizable),
        ("# queue\nenq 1 10 21\ndeq -1 20 30\n", Verdict::Linearizable),
        ("# queue\nenq 1 10 20\ndeq -1 20 20\n", Verdict::NotLinearizable),
        ("# queue\ndeq 1 20 20\nenq 1 20 20\n", Verdict::Linearizable),
        (
            "# set\ninsert 1 1 2\ncontains_true 1 2 3\nremove 1 3 4\ncontains_false 1 4 5\n",
            Verdict::Linearizable,
        ),
        ("# set\ninsert 1 1 2\ncontains_false 1 2 3\n", Verdict::NotLinearizable),
        ("# set\nremove 1 1 2\ninsert 1 2 3\n", Verdict::NotLinearizable),
    ] {
        let checked = check(&History::parse(lines).unwrap(), &Options::default()).unwrap();
        assert_eq!((checked.verdict, checked.warnings), (wanted, Vec::new()), "{lines}");
    }
}

#[test]
fn comments_and_a_fence_around_any_format_are_skipped_and_lines_keep_their_numbers() {
    for text in [JSONL, EDN, LOG, ARRAY, VIOLIN, FASTLIN] {
        let plain = History::parse(text).unwrap().operations;
        for (before, after) in
            [("// mine", ""), ("#mine", ""), ("; mine", ""), ("```json", "```\n")]
        {
            let mut read = History::parse(&format!("{before}\n{text}{after}")).unwrap().operations;
            for operation in &mut read {
                operation.line -= 1;
            }
            assert_eq!(read, plain, "{before} {text}");
        }
    }
}

#[test]
fn a_log_may_begin_with_anything() {
    for first in ["# a run", "{:nodes [n1]}", "[\"lein\" \"run\"]", "(re)starting", "[main] up"] {
        assert_eq!(
            History::parse(&format!("{first}\n{LOG}")).unwrap().operations.len(),
            2,
            "{first}"
        );
    }
}

#[test]
fn a_bad_history_is_an_error_that_names_its_line() {
    let invoke = r#"{"type":"invoke","process":0,"f":"read"}"#;
    let cases = [
        (
            r#"{"type":"ok","process":0}"#.to_owned(),
            "line 1: process 0 completes, but has invoked nothing",
        ),
        (format!("{invoke}\n\n{invoke}"), "line 3: process 0 invokes again"),
        ("\n{:process 3, :type :ok, :f :read}".into(), "line 2: process 3 completes"),
        (r#"{"slmem_history":2}"#.into(), "version 2"),
        (JSONL[..JSONL.len() - 9].into(), "line 5: the history is cut off"),
        (EDN[..EDN.len() - 9].into(), "line 6: the history is cut off"),
        (LOG[..LOG.len() - 9].into(), "line 6: the history is cut off"),
        (LOG[..LOG.len() - 25].into(), "line 6: the history is cut off"),
        (format!("{{\"value\":{}\n", "[".repeat(100_000)), "limit of 128"),
        (format!("{{:value {}\n", "[".repeat(100_000)), "limit of 128"),
        (
            format!("{{:value {} 1}}\n", "#a [] #b ".repeat(2) + &"#a ".repeat(100_000)),
            "limit of 128",
        ),
        (format!("{{\"f\":\"{}\"}}", "x".repeat(17 << 20)), "limit of 16 MiB"),
        (ARRAY[..ARRAY.len() - 9].into(), "line 8: the history is cut off"),
        (ARRAY[..ARRAY.len() - 2].into(), "closing bracket is missing"),
        (ARRAY.replace("null,", "nil,"), "line 8: expected"),
        ("{:process 0, :type :invoke, :f}".into(), "a map's key has no value"),
        ("{:process 0, :value [1}}".into(), "a stray }"),
        ("0 :invoke :read nil\n0 :okay :read 1\n".into(), "line 2: the type \"okay\""),
        ("0 :invoke :read nil\n0 :ok :read [1 2 ...]\n".into(), "line 2: the log abbreviates"),
        (
            "{:process 0 :type :invoke :f :get :key 1} {:process 0 :type :ok :key 2}".into(),
            "another key",
        ),
        (NOISY_LOG.replace("c2\t:ok\t:read\tnil", "c2\t:ok"), "line 7: expected a process"),
        ("\njust some words\n".into(), "line 2: this is no history"),
        ("```\n(some words)\n```\n".into(), "line 2: this is no history"),
        ("# a title\n{a b c}\n".into(), "line 2: this is no history"),
        ("#hashtag".into(), "line 1: this is no history"),
        ("[1] begin push\n".into(), "line 1: this is no history"),
        (VIOLIN.replace("[2] return", "[2] retrun"), "line 6: expected `[ID] call"),
        (VIOLIN.replace("[2] return", "[4] return"), "line 6: process 4 completes"),
        (format!("{VIOLIN}[4] call push(1"), "line 9: the history is cut off"),
        (VIOLIN.repeat(2), "line 10: another history begins"),
        (FASTLIN.replace("20 30", "30 20"), "line 3: it ends before it starts"),
        (FASTLIN.replace("push 5", "push -1"), "line 2: -1 cannot be added"),
        (FASTLIN.replace(" 20\n", "\n"), "line 2: expected an operation, a value"),
        (FASTLIN.replace("peek", "size"), "line 3: fastlin's format has no operation"),
    ];
    for (text, wanted) in cases {
        let error = History::parse(&text).unwrap_err().to_string();
        assert!(error.contains(wanted), "{error:?} lacks {wanted:?}");
    }
}

#[test]
fn a_history_that_is_written_reads_back_the_same() {
    let history = simulate("snapshot", 3, (4, 200), 9, 0.1);
    let mut bytes = Vec::new();
    history.write(&mut bytes).unwrap();
    let mut read = History::parse(str::from_utf8(&bytes).unwrap()).unwrap();
    read.operations.iter_mut().for_each(|operation| operation.line = 0);
    assert_eq!(read, history);
}

#[test]
fn every_edn_value_is_read() {
    let cases = [
        ("[12N -7 +3 1.5M 2e3 18446744073709551615]", json!([12, -7, 3, 1.5, 2000.0, u64::MAX])),
        (
            "[123456789012345678901234567890N 1/3 ##Inf]",
            json!(["123456789012345678901234567890", "1/3", "##Inf"]),
        ),
        (r#""caf\u00e9 \f\"\\ \ud83d\ude00""#, json!("café \u{c}\"\\ 😀")),
        (r"[\a \newline \u00e9 \] \;]", json!(["a", "\n", "é", "]", ";"])),
        ("(a/b :c/d #_ [1 2] #_ #_ 3 4 true) ; the end", json!(["a/b", "c/d", true])),
        ("#{10 9 :x}", json!(["x", 9, 10])),
        (
            r#"{[1 2] #inst "2025", :k #:ns{:a nil}}"#,
            json!({ "[1,2]": "2025", "k": { "a": null } }),
        ),
        (
            r#"[#object[a.B 0x1f "b"] #<Atom@1: <2>> #"\d" #'a/b]"#,
            json!([["a.B", "0x1f", "b"], "<Atom@1: <2>>", "d", "#'a/b"]),
        ),
    ];
    for (edn, wanted) in cases {
        let history =
            History::parse(&format!("{{:process 0 :type :invoke :f :write :value {edn}\n}}"));
        assert_eq!(history.unwrap().operations[0].call.value, wanted, "{edn}");
    }
}

#[test]
fn no_start_of_a_file_makes_a_reader_panic_or_invent_an_operation() {
    for text in [JSONL, EDN, LOG, ARRAY, NOISY_LOG] {
        let whole = History::parse(text).unwrap().operations;
        for (length, _) in text.char_indices() {
            let read = History::parse(&text[..length]).map(|history| history.operations);
            for (part, whole) in read.iter().flatten().zip(&whole) {
                assert_eq!(part.call, whole.call, "{}", &text[..length]);
                assert!(part.result().is_none_or(|result| Some(result) == whole.result()));
            }
        }
    }
}

#[test]
fn what_a_reader_skips_or_doubts_is_a_warning() {
    assert!(History::parse(NOISY_LOG).unwrap().warnings[0].contains("1 in all, first line 3"));
    let huge = JSONL.replace("\"é\"", "123456789012345678901234567890");
    assert!(History::parse(&huge).unwrap().warnings[0].contains("may pass for equal: on line 2"));
    let shuffled = ARRAY.replace("\"index\": 3", "\"index\": 0");
    assert!(History::parse(&shuffled).unwrap().warnings[0].contains("line 7 has a lower index"));
}

#[test]
fn named_processes_keep_their_names_through_a_merge() {
    let part = |process: &str, time: u64| {
        History::parse(&format!(
            r#"{{"type":"invoke","process":{process},"f":"read","time":{time}}}"#
        ))
        .unwrap()
    };
    let mut whole = part("\"b\"", 1);
    for (process, time) in [("\"a\"", 2), ("0", 3), ("\"b\"", 4)] {
        whole.merge(part(process, time)).unwrap();
    }
    let names: Vec<_> =
        whole.operations.iter().map(|one| whole.process_name(one.process)).collect();
    assert_eq!(names, ["b", "a", "0", "b"]);
}
