//! What recorded operations are taken to mean.

use serde_json::{Value, json};
use slmem_check::history::History;
use slmem_check::{Checked, NilReads, Options, Verdict, check};

/// Checks operations that ran one after another, each written `F ARGUMENT => RESULT`, where
/// a result after `?` is a timeout's and `!` is a failure. Gives all that the check says.
fn said(operations: &str, options: &Options) -> String {
    let mut log = String::new();
    for operation in operations.split("; ") {
        let (call, result) = operation.split_once(" => ").unwrap();
        let f = call.split(' ').next().unwrap();
        let (kind, result) = match result.split_at(1) {
            ("?", value) => ("info", value),
            ("!", value) => ("fail", value),
            _ => ("ok", result),
        };
        log += &format!("0 :invoke :{call}\n0 :{kind} :{f} {result}\n");
    }
    let checked = match check(&History::parse(&log).unwrap(), options) {
        Ok(checked) => checked,
        Err(error) => return format!("error {error}"),
    };
    let violation = checked.violation.iter();
    let failing = violation
        .map(|one| format!("key {} {}", one.key.clone().unwrap_or_default(), one.advice.join(" ")));
    let rest: Vec<_> =
        failing.chain(checked.warnings.clone()).chain(checked.limit.clone()).collect();
    format!("{} {}. {}", checked.verdict, checked.subject(), rest.join(" "))
}

#[track_caller]
fn expect(options: &Options, cases: &[(&str, &str, &str)]) {
    for (operations, start, within) in cases {
        let said = said(operations, options);
        assert!(said.starts_with(start) && said.contains(within), "{operations}: {said}");
    }
}

#[test]
fn keys_are_found_from_the_content_or_asked_for() {
    expect(
        &Options::default(),
        &[
            (
                "write [1 5] => [1 5]; write [2 6] => [2 6]; read [2 nil] => [2 5]",
                "not-lin",
                "2 keys. key 2",
            ),
            (
                "write [:a [1 2]] => nil; write [:b 3] => nil; read [:a nil] => [:a [1 2]]",
                "lin",
                "2 keys",
            ),
            (
                "write [[1 2] 5] => nil; write [[1 3] 6] => nil; read [[1 2] nil] => [[1 2] 5]",
                "lin",
                "2 keys",
            ),
            ("acquire [1 nil] => [1 nil]; acquire [2 nil] => [2 nil]", "lin", "mutex, keyed"),
            (
                "add [1 5] => [1 5]; add [2 6] => [2 6]; read [1 nil] => [1 #{5}]",
                "lin",
                "set, keyed",
            ),
            (
                "txn [7 [[:w 1 2]]] => nil; txn [8 [[:r 1 nil]]] => [8 [[:r 1 nil]]]",
                "lin",
                "multi-register, keyed",
            ),
            (
                "write [1 5] => nil; cas [1 [4 6]] => [1 false]; cas [1 [5 6]] => true",
                "lin",
                "1 key",
            ),
            ("txn [[:w 1 2] [:r 1 nil]] => [[:w 1 2] [:r 1 2]]", "lin", "multi-register."),
            (
                "write [1 2] => nil; write [3 4] => nil; read nil => [1 2]",
                "not-lin",
                "keyed = true",
            ),
            ("write [1 2] => nil; write [3 4] => nil", "lin", "as by `Options::keyed = false`"),
            (
                "write [1 2] => nil; write [3 4] => nil; read [1 2] => [1 2]",
                "error",
                "Say `Options::keyed",
            ),
            ("write 1 => 1; read [1 nil] => [1 1]", "error", "line 3 seems to have a key"),
            ("read [1 nil] => [2 nil]", "error", "its result must be [1 VALUE]"),
        ],
    );
    let mut options = Options::default();
    options.keyed = Some(true);
    expect(
        &options,
        &[(
            "write [1 2] => nil; write [3 4] => nil; read nil => [1 2]; read nil => ?",
            "lin",
            "2 keys",
        )],
    );
    options.keyed = Some(false);
    expect(
        &options,
        &[("write [1 2] => nil; write [3 4] => nil; read [1 2] => [1 2]", "not-lin", "register.")],
    );
}

#[test]
fn a_workload_without_a_model_is_refused_by_name() {
    expect(
        &Options::default(),
        &[
            ("txn [[:append 1 2]] => [[:append 1 2]]", "error", "list-append workload"),
            ("read nil => {0 5}; transfer {:from 0 :to 1} => nil", "error line 3", "bank workload"),
            ("enqueue 1 => 1; drain nil => [1]", "error line 3", "total-queue workload"),
            ("poll [[:poll]] => nil", "error", "kafka workload"),
            ("read nil => {0 25, 1 75}", "error line 1", "bank workload"),
            ("read nil => [25 75]", "error line 1", "bank workload"),
            ("send [[:send 1 2]] => nil", "error", "kafka workload"),
            ("broadcast 1 => 1; read nil => []", "error", "broadcast workload"),
            ("generate nil => 7", "error", "unique-ids workload"),
            ("write 4 => 4; read nil => #{4}", "error", "comments or sequential workload"),
            (
                "write [0 [nil 4]] => [0 [1 4]]; read [0 [nil nil]] => [0 [1 4]]; cas [0 [nil [1 2]]] => ?",
                "error",
                "versioned",
            ),
            ("write [:k 4] => nil; read :k => 4", "error", "reads take an argument"),
            (
                "write [1 1] => nil; write [2 3] => nil; read 1 => 1; read 2 => 3",
                "error",
                "reads take an argument",
            ),
            ("append [1 5] => nil; get [1 nil] => [1 [5]]", "error", "list-append workload"),
            ("rotate 1 => 1", "error", "no model is known by `rotate`"),
        ],
    );
}

#[test]
fn no_result_is_ignored_in_silence() {
    expect(
        &Options::default(),
        &[
            ("write 1 => 1; cas [1 2] => false", "not-lin", ""),
            ("write 1 => 1; write 9 => ?; cas [1 2] => false", "lin", ""),
            ("acquire nil => true; acquire nil => false; unlock nil => nil", "lin", ""),
            ("acquire nil => false", "not-lin", ""),
            (
                "add 2 => 7; inc nil => 8; read nil => 3",
                "lin",
                "2 results were not checked, first on line 1",
            ),
            ("write 1 => 1; read 5 => 1", "lin", "1 argument was not checked"),
            ("write nil => 1; write nil => ?; read nil => 2", "unknown", "line 3 never completed"),
            ("txn [[:r 1 nil]] => nil", "error", "does not say what it read"),
            ("txn [[:w 1 2] [:w 2 2]] => [[:w 1 2]]", "lin", "1 invocation was not checked"),
            ("add nil => 3; read nil => 3", "linearizable a counter", ""),
            (
                "write 0.10000000000000000001M => nil; read nil => 0.10000000000000000002M",
                "not-lin",
                "",
            ),
            ("put [1 2] => nil; get 1 => 3", "not-linearizable a map", "key 1"),
            ("add :a => :a; add :b => :b; final-read nil => [:b :a]", "linearizable a set", ""),
        ],
    );
}

#[test]
fn advice_names_the_option_that_would_change_the_verdict() {
    let nil = "txn [[:w 1 2]] => nil; txn [[:r 1 nil]] => [[:r 1 nil]]";
    let zero = "cas [0 1] => [0 1]";
    expect(
        &Options::default(),
        &[
            (nil, "not-lin", "NilReads::Unknown"),
            (zero, "not-lin", "initial = 0"),
            ("add :a => :a; read nil => nil", "not-lin", "NilReads::Unknown"),
        ],
    );
    assert!(!said("write 1 => 1; read nil => 2", &Options::default()).contains("say"));
    let mut options = Options::default();
    options.nil_reads = NilReads::Unknown;
    options.initial = Some(0.into());
    expect(
        &options,
        &[(nil, "lin", ""), (zero, "lin", ""), ("write 1 => 1; read nil => 2", "not-lin", "")],
    );
}

#[test]
fn changes_that_all_failed_still_give_the_model_away() {
    expect(
        &Options::default(),
        &[
            ("add 1 => !; read nil => #{}", "linearizable a set", ""),
            ("add [7 1] => !; read [7 nil] => [7 0]", "linearizable a counter, keyed", ""),
            ("add 1 => !; read nil => 1", "not-linearizable a counter", ""),
            ("transfer {:from 0 :to 1} => !; read nil => {0 5}", "error", "bank workload"),
            ("txn [[:append 1 2]] => !; txn [[:r 1 nil]] => [[:r 1 []]]", "error", "list-append"),
            ("txn [[:append 1 2]] => !", "lin", "no operation succeeded"),
        ],
    );
}

#[test]
fn a_change_invoked_with_nil_takes_its_timeouts_value() {
    expect(
        &Options::default(),
        &[
            ("write nil => ?6; read nil => 6", "lin", ""),
            ("write nil => ?6; read nil => 7", "not-lin", ""),
            ("write [1 nil] => ?[1 6]; read [1 nil] => [1 6]", "lin", "1 key"),
            ("write 1 => 1; write nil => ?:timed-out; read nil => nil", "lin", ""),
            ("write 5 => ?6; read nil => 6", "not-lin", ""),
        ],
    );
}

#[test]
fn collections_are_known_by_their_usual_names() {
    expect(
        &Options::default(),
        &[
            (
                "enqueue 1 => 1; enq 2 => nil; peek nil => 1; dequeue nil => 1; deq nil => 2",
                "linearizable a queue",
                "",
            ),
            (
                "enq 1 => true; offer 2 => false; poll nil => 1; poll nil => nil",
                "linearizable a queue",
                "",
            ),
            ("push 1 => 1; push 2 => 2; pop nil => 1", "not-linearizable a stack", ""),
            ("push 1 => 1; push 1 => 1; pop nil => 1; pop nil => 1", "linearizable a stack", ""),
            ("push [1 5] => nil; push [2 6] => nil; pop [1 nil] => [1 5]", "lin", "2 keys"),
            ("push 1 => 1; pop nil => ?; pop nil => nil", "lin", ""),
            ("pop nil => :empty", "not-lin", r#"if "empty" stands for an empty result"#),
            ("pop nil => -1", "not-lin", "if -1 stands for an empty result"),
            ("push nil => nil", "error", "`push` needs a value other than null"),
            ("push 1 => 1; size nil => 1", "error line 3", "it has push, pop, peek"),
            ("add 1 => 1; remove nil => 1", "error line 3", "may be a queue's or a stack's"),
        ],
    );
    let mut options = Options::default();
    options.model = "queue".parse().ok();
    expect(
        &options,
        &[("add 1 => 1; add 2 => 2; remove nil => 2", "not-linearizable a queue", "")],
    );
}

#[test]
fn a_sets_changes_may_say_whether_they_changed_it() {
    expect(
        &Options::default(),
        &[
            ("add 1 => 1; remove 1 => 1; read nil => #{}", "linearizable a set", ""),
            ("add 1 => 1; remove 1 => 1; read nil => #{1}", "not-linearizable a set", ""),
            ("add 1 => true; add 1 => false; remove 1 => true; remove 1 => false", "lin", ""),
            ("add 1 => true; remove 1 => false", "not-lin", "key 1"),
            ("insert 1 => false", "not-lin", ""),
            ("insert 1 => true; insert 1 => true", "lin", "2 results were not checked"),
        ],
    );
    assert_eq!(said("insert 1 => true", &Options::default()), "linearizable a set. ");
}

#[test]
fn advice_says_that_a_number_with_a_point_is_another_value() {
    expect(
        &Options::default(),
        &[
            ("write 1 => 1; read nil => 1.0", "not-lin", "1.0 is not 1 here"),
            ("write [2.0] => nil; read nil => [2]", "not-lin", "2 is not 2.0 here"),
            ("inc nil => nil; read nil => 1.0", "not-lin", "1.0 is not 1 here"),
            ("write 1 => 1; cas [1.0 2] => true", "not-lin", "1.0 is not 1 here"),
            ("push 3.0 => nil; pop nil => 3", "not-lin", "3 is not 3.0 here"),
        ],
    );
    let stale = said("write 1.0 => nil; write 2.0 => nil; read nil => 1.0", &Options::default());
    assert!(stale.starts_with("not-lin") && !stale.contains("here"), "{stale}");
}

/// Checks operations that are each a process, `f`, an argument, a result, a start and an end.
fn timed(operations: Value) -> Checked {
    let mut text = String::new();
    for op in operations.as_array().unwrap() {
        for (kind, value, time) in [("invoke", &op[2], &op[4]), ("ok", &op[3], &op[5])] {
            let event =
                json!({ "type": kind, "process": op[0], "f": op[1], "value": value, "time": time });
            text += &format!("{event}\n");
        }
    }
    check(&History::parse(&text).unwrap(), &Options::default()).unwrap()
}

#[test]
fn a_process_keeps_its_order_across_keys_when_times_tie() {
    let buffered = |seen: Value| {
        timed(json!([
            [0, "put", ["x", 1], null, 0, 1],
            [1, "put", ["y", 1], null, 0, 1],
            [0, "get", "y", null, 1, 2],
            [1, "get", "x", seen, 1, 2],
        ]))
    };
    assert_eq!(buffered(Value::Null).verdict, Verdict::NotLinearizable);
    assert_eq!(buffered(json!(1)).verdict, Verdict::Linearizable);

    let stale = timed(json!([
        [0, "write", 1, null, 5, 5],
        [0, "write", 2, null, 5, 5],
        [0, "read", null, 1, 5, 5]
    ]));
    assert!(stale.violation.unwrap().advice.is_empty());
}

#[test]
fn what_may_have_been_misread_is_said() {
    let warnings = |text: &str| {
        check(&History::parse(text).unwrap(), &Options::default()).unwrap().warnings.join(" ")
    };
    let log = "x - 0 :invoke :write 1\nx - 0 :ok :write 1\nx - c2 :invoke :read nil\n";
    for damaged in ["x - c2 :okay :read 9\n", "x - c2 :ok read 9\n", "[x - c2 :ok :read 9\n"] {
        assert!(warnings(&format!("{log}{damaged}")).contains("line 4 was skipped"), "{damaged}");
        assert_eq!(warnings(&format!("{log}{damaged}x - c2 :ok :read 1\n")), "");
    }
    let keys = "{:process 0 :type :invoke :f :write :key 1 :value 1} {:process 0 :type :ok}
                {:process 0 :type :invoke :f :read} {:process 0 :type :ok}";
    assert!(warnings(keys).contains("no key, first on line 2"));

    let run = "INFO jepsen.core: Running test:\nINFO jepsen.util: 0 :invoke :write 1\nINFO jepsen.util: 0 :ok :write 1\n";
    assert_eq!(warnings(run), "");
    let error = History::parse(&run.repeat(2)).unwrap_err().to_string();
    assert!(error.contains("line 4: another run begins"), "{error}");
}
