use slmem_lab::Verdict;
use slmem_lab::check::{Options, check};
use slmem_lab::experiment::Experiment;
use slmem_lab::history::History;
use slmem_lab::program::Program;
use slmem_lab::schedule::Schedule;
use slmem_lab::text;
use slmem_proxy::Faults;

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

/// What `parse` makes of a file as various editors would save it.
fn as_saved<T>(content: &str, parse: impl Fn(&str) -> slmem_lab::Result<T>) -> Vec<T> {
    let marked = format!("\u{feff}{}", content.replace('\n', "\r\n"));
    let variants: [Vec<u8>; 7] = [
        content.into(),
        content.trim_end().into(),
        format!("\n{}", content.replace('\n', "\n \n")).into(),
        marked.clone().into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        content.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    let file = tempfile::NamedTempFile::new().unwrap();
    let load = |bytes| {
        std::fs::write(&file, bytes).unwrap();
        text::load(file.path(), &parse).unwrap()
    };
    variants.into_iter().map(load).collect()
}

#[test]
fn every_format_reads_alike_however_it_was_saved() {
    for history in [JSONL, EDN, LOG].into_iter().flat_map(|text| as_saved(text, History::parse)) {
        let operations: Vec<_> = history.operations.iter().map(ToString::to_string).collect();
        assert_eq!(operations, ["write \"é\"", "read → null"]);
        assert_eq!(check(&history, &Options::default()).unwrap().verdict, Verdict::NotLinearizable);
    }
}

#[test]
fn so_do_fault_and_experiment_files() {
    for faults in
        as_saved("cut = 0.5\n[[rule]]\ndo = \"hold\"\n", |text| Ok(text.parse::<Faults>()?))
    {
        assert_eq!((faults.cut, faults.rules.len()), (0.5, 1));
    }
    let sweep = "object = \"aba\"\nprocesses = [2, 3]\nops = 5\ndelay = [\"0ms\", \"1ms\"]\n";
    for experiment in as_saved(sweep, str::parse::<Experiment>) {
        assert_eq!(experiment.runs().unwrap().len(), 4);
    }
    assert!("jiter = \"1ms\"".parse::<Faults>().unwrap_err().message.contains("`jiter`"));
    let mistyped = format!("{sweep}[[timeline]]\ndo = \"kill\"\nproces = 1").parse::<Experiment>();
    assert!(mistyped.unwrap_err().to_string().contains("`proces`"));
}

#[test]
fn the_shipped_experiments_are_valid() {
    let folder =
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../deploy/experiments")).unwrap();
    let loaded =
        folder.map(|file| text::load(&file.unwrap().path(), str::parse::<Experiment>).unwrap());
    assert!(loaded.count() >= 3);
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

#[test]
fn programs_and_schedules_parse_or_say_why_not() {
    let program: Program = r#"put a "x; y|z"; flip | put [1, 2] ;restart;"#.parse().unwrap();
    assert_eq!(program.to_string(), r#"put ["a","x; y|z"]; flip | put [1,2]; restart"#);
    for (text, wanted) in [
        ("scan |", "process 1 has no operation"),
        ("update 1 scan", "too many words"),
        ("update [1", "not closed"),
    ] {
        assert!(text.parse::<Program>().unwrap_err().to_string().contains(wanted), "{text}");
    }
    let stray = "slmem-schedule 1\nobject snapshot\nprogram scan\n1 read R/X".parse::<Schedule>();
    assert!(stray.unwrap_err().to_string().starts_with("line 4"));
}
