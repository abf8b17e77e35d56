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

#[test]
fn every_format_reads_alike_however_it_was_saved() {
    for history in [JSONL, EDN, LOG].into_iter().flat_map(|text| as_saved(text, History::parse)) {
        let operations: Vec<_> = history.operations.iter().map(ToString::to_string).collect();
        assert_eq!(operations, ["write \"é\"", "read → null"]);
        assert_eq!(check(&history, &Options::default()).unwrap().verdict, Verdict::NotLinearizable);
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
        ("just some words\n".into(), "this is no history"),
    ];
    for (text, wanted) in cases {
        let error = History::parse(&text).unwrap_err().to_string();
        assert!(error.contains(wanted), "{error:?} lacks {wanted:?}");
    }
}

#[test]
fn a_history_that_is_written_reads_back_the_same() {
    let (history, mut bytes) = (simulate("snapshot", 3, (4, 200), 9, 0.1), Vec::new());
    history.write(&mut bytes).unwrap();
    let mut read = History::parse(str::from_utf8(&bytes).unwrap()).unwrap();
    read.operations.iter_mut().for_each(|operation| operation.line = 0);
    assert_eq!(read, history);
}
