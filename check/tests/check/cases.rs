//! What recorded operations are taken to mean.

use slmem_check::history::History;
use slmem_check::{NilReads, Options, check};

/// Checks operations that ran one after another, each written `F ARGUMENT => RESULT`, where
/// a result of `?` is a timeout. Gives all that the check says, in one text.
fn said(operations: &str, options: &Options) -> String {
    let mut log = String::new();
    for operation in operations.split("; ") {
        let (call, result) = operation.split_once(" => ").unwrap();
        let (f, kind) =
            (call.split(' ').next().unwrap(), if result == "?" { "info" } else { "ok" });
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
            ("write [1 2] => nil; write [3 4] => nil; read nil => [1 2]", "not-lin", "--keyed yes"),
            ("write [1 2] => nil; write [3 4] => nil", "lin", "as by --keyed no"),
            ("write [1 2] => nil; write [3 4] => nil; read [1 2] => [1 2]", "error", "Say --keyed"),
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
            ("enqueue 1 => 1", "error", "queue workload"),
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
            ("put [1 2] => nil; get 1 => 3", "not-linearizable a map", "key 1"),
            ("add :a => :a; add :b => :b; final-read nil => [:b :a]", "linearizable a set", ""),
        ],
    );
}

#[test]
fn advice_names_the_option_that_would_change_the_verdict() {
    let (nil, zero) =
        ("txn [[:w 1 2]] => nil; txn [[:r 1 nil]] => [[:r 1 nil]]", "cas [0 1] => [0 1]");
    expect(
        &Options::default(),
        &[(nil, "not-lin", "--nil-reads unknown"), (zero, "not-lin", "--initial 0")],
    );
    assert!(!said("write 1 => 1; read nil => 2", &Options::default()).contains("--"));
    let mut options = Options::default();
    (options.nil_reads, options.initial) = (NilReads::Unknown, Some(0.into()));
    expect(
        &options,
        &[(nil, "lin", ""), (zero, "lin", ""), ("write 1 => 1; read nil => 2", "not-lin", "")],
    );
}
