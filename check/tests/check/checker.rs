use std::time::Duration;

use serde_json::{Value, json};
use slmem_check::Verdict::{Linearizable, NotLinearizable, Unknown};
use slmem_check::history::{Ending, History, Operation};
use slmem_check::{Checked, Limit, Options, check};
use slmem_objects::catalog::Call;

use crate::simulation::{MODELS, Plain, simulate, step};

fn checked(history: &History) -> Checked {
    check(history, &Options::default()).unwrap()
}

#[test]
fn the_order_that_it_finds_is_valid() {
    for model in MODELS {
        let values = if matches!(model, "queue" | "stack") { 1000 } else { 3 };
        let history = simulate(model, 7, (5, 400), values, 0.02);
        let [order] = &checked(&history).orders[..] else { panic!("{model} has no one order") };
        let mut state = Plain::new(model, 5);
        let mut now = 0;
        for operation in order.iter().map(|&id| &history.operations[id]) {
            now = operation.start.max(now);
            assert!(operation.result().is_none() || now <= operation.end, "{model}");
            state = step(&state, operation).unwrap_or_else(|| panic!("{model}: {operation}"));
        }
        assert!(
            order.len() >= history.operations.iter().filter(|one| one.result().is_some()).count()
        );
    }
}

fn append(history: &mut History, process: u32, call: Call, ending: Ending) {
    let time = history.operations.iter().map(|one| one.end + 1).max().unwrap_or(0);
    history.operations.push(Operation::new(process, call, ending, time, time + 1));
}

#[test]
fn thirty_timed_out_writes_at_the_end_cost_little() {
    type Write = fn(u32) -> Call;
    let cases: [(_, Write, _, Value); 6] = [
        ("register", |n| Call::new("write", n), Call::bare("read"), json!(-1)),
        ("cas-register", |n| Call::new("write", n), Call::bare("read"), json!(-1)),
        ("kv", |n| Call::new("append", format!("<{n}>")), Call::bare("get"), json!("<3><4>never")),
        ("counter", |_| Call::bare("inc"), Call::bare("read"), json!(-1)),
        ("snapshot", |n| Call::new("update", n), Call::bare("scan"), json!([-1, 1, 2, 3])),
        ("max", |n| Call::new("write", 100 + n), Call::bare("read"), json!(999)),
    ];
    for (model, write, read, impossible) in cases {
        let mut history = simulate(model, 1, (4, 3000), 30, 0.0);
        (0..30).for_each(|n| append(&mut history, n % 4, write(n), Ending::Unknown));
        assert_eq!(checked(&history).verdict, Linearizable, "{model}");
        append(&mut history, 0, read, Ending::Ok(impossible));
        assert_eq!(checked(&history).violation.unwrap().culprit, 3030, "{model}");
    }
}

#[test]
fn a_violation_in_the_first_operation_is_found() {
    let mut history = simulate("register", 1, (4, 1000), 5, 0.0);
    history
        .operations
        .insert(0, Operation::new(9, Call::bare("read"), Ending::Ok(77.into()), 0, 0));
    let violation = checked(&history).violation.unwrap();
    assert_eq!(violation.culprit, 0);
}

#[test]
fn a_violation_while_writes_are_pending_names_the_reads_that_disagree() {
    let mut history = History::default();
    append(&mut history, 0, Call::new("write", 1), Ending::Unknown);
    append(&mut history, 1, Call::new("write", 2), Ending::Unknown);
    for seen in [1, 1, 2] {
        append(&mut history, 2, Call::bare("read"), Ending::Ok(seen.into()));
    }
    assert_eq!(checked(&history).verdict, Linearizable);
    append(&mut history, 2, Call::bare("read"), Ending::Ok(1.into()));
    let violation = checked(&history).violation.unwrap();
    assert_eq!((violation.culprit, violation.involved), (5, vec![0, 1, 3, 4]));
}

#[test]
fn a_value_out_of_reach_is_found_among_thirty_pending_swaps() {
    let mut history = History::default();
    append(&mut history, 0, Call::new("write", 0), Ending::Ok(Value::Null));
    let swaps = (0..36).map(|n| [n / 6, n % 6]).filter(|[from, to]| from != to);
    for swap in swaps.chain([[8, 9], [9, 8]]) {
        append(&mut history, 1, Call::new("cas", json!(swap)), Ending::Unknown);
    }
    for seen in [1, 2, 3, 4, 0, 2, 4, 1, 3, 0, 5, 1] {
        append(&mut history, 0, Call::bare("read"), Ending::Ok(seen.into()));
    }
    assert_eq!(checked(&history).verdict, Linearizable);
    append(&mut history, 0, Call::bare("read"), Ending::Ok(9.into()));
    assert_eq!(checked(&history).violation.unwrap().culprit, 45);
}

#[test]
fn a_failed_write_explains_nothing() {
    let mut history = History::default();
    append(&mut history, 0, Call::new("write", 1), Ending::Failed);
    append(&mut history, 1, Call::bare("read"), Ending::Ok(1.into()));
    assert_eq!(checked(&history).verdict, NotLinearizable);
}

#[test]
fn a_search_that_is_too_hard_ends_at_either_limit() {
    // Subset sum: no choice of these even amounts gives an odd count.
    let mut history = History::default();
    history.header.model = Some("counter".into());
    (0..60)
        .for_each(|bit| append(&mut history, bit, Call::new("add", 2_i64 << bit), Ending::Unknown));
    append(&mut history, 0, Call::bare("read"), Ending::Ok(1.into()));
    let brief = Duration::from_millis(50);
    for (time, memory, limit, words) in [
        (brief, u64::MAX, Limit::Time(brief), "the time limit of 50ms was reached"),
        (Duration::MAX, 4 << 20, Limit::Memory(4 << 20), "the memory limit of 4 MiB was reached"),
    ] {
        let mut options = Options::default();
        options.limits.time = time;
        options.limits.memory = memory;
        let checked = check(&history, &options).unwrap();
        assert_eq!(checked.verdict, Unknown);
        assert_eq!(checked.reached, Some(limit));
        assert_eq!(checked.limit.unwrap(), words);
    }
}
