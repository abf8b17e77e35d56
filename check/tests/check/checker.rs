use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};
use slmem_check::Verdict::{self, Linearizable, NotLinearizable, Unknown};
use slmem_check::history::{Ending, History, Operation};
use slmem_check::{Checked, Options, check};
use slmem_objects::catalog::Call;

use crate::simulation::{Plain, Porcupine, for_porcupine, simulate, step};

const MODELS: [&str; 12] = [
    "register",
    "aba",
    "snapshot",
    "counter",
    "max",
    "set",
    "map",
    "clock",
    "cas-register",
    "kv",
    "multi-register",
    "mutex",
];

fn checked(history: &History) -> Checked {
    check(history, &Options::default()).unwrap()
}

/// Tries every order.
fn brute_force(state: &Plain, left: &[&Operation]) -> bool {
    let Some(first_return) =
        left.iter().filter(|one| one.result().is_some()).map(|one| one.end).min()
    else {
        return true;
    };
    (0..left.len()).filter(|&index| left[index].start <= first_return).any(|index| {
        let rest = [&left[..index], &left[index + 1..]].concat();
        step(state, left[index]).is_some_and(|next| brute_force(&next, &rest))
    })
}

/// A history whose operations are then moved about in time, which may or may not break it.
fn shaken(model: &str, seed: u64, operations: usize, shifts: &[(usize, u64)]) -> History {
    let mut history = simulate(model, seed, (3, operations), 3, 0.3);
    for &(index, shift) in shifts {
        let operation = &mut history.operations[index % operations];
        operation.start = (operation.start + shift) % (3 * operations as u64);
        operation.end = operation.start + shift % 4;
    }
    history
}

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

#[test]
fn it_agrees_with_brute_force_and_with_porcupine() {
    for model in MODELS {
        let verdicts = std::cell::RefCell::new(Vec::<Verdict>::new());
        proptest!(seeded(600), |(seed: u64, operations in 1..11_usize, shifts in prop::collection::vec((0..99_usize, 0..40_u64), 0..4))| {
            let (history, initial) = (shaken(model, seed, operations, &shifts), Plain::new(model, 3));
            let counted: Vec<_> = history.operations.iter().filter(|one| one.ending != Ending::Failed).collect();
            let verdict = checked(&history).verdict;
            prop_assert_eq!(verdict == Linearizable, brute_force(&initial, &counted), "{}: {:#?}", model, history);
            let theirs = for_porcupine::<Porcupine>(&history, |one| (initial.clone(), one.clone()));
            prop_assert_eq!(verdict == Linearizable, porcupine_rs::check_operations(&theirs));
            verdicts.borrow_mut().push(verdict);
        });
        let broken =
            verdicts.borrow().iter().filter(|&&verdict| verdict == NotLinearizable).count();
        assert!((20..580).contains(&broken), "{model}: only {broken} of the histories are broken");
    }
}

#[test]
fn the_order_that_it_finds_is_valid() {
    for model in MODELS {
        let history = simulate(model, 7, (5, 400), 3, 0.02);
        let [order] = &checked(&history).orders[..] else { panic!("{model} has no one order") };
        let (mut state, mut now) = (Plain::new(model, 5), 0);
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
    for (time, memory, named) in
        [(Duration::from_millis(50), u64::MAX, "time"), (Duration::MAX, 4 << 20, "memory")]
    {
        let mut options = Options::default();
        (options.limits.time, options.limits.memory) = (time, memory);
        let checked = check(&history, &options).unwrap();
        assert_eq!(checked.verdict, Unknown);
        assert!(checked.limit.unwrap().contains(named));
    }
}
