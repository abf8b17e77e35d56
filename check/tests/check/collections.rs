//! Queues, stacks and sets to which no value is added twice.

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};
use slmem_check::Verdict::{Linearizable, NotLinearizable, Unknown};
use slmem_check::history::{Call, Ending, History, Operation};
use slmem_check::{Options, check};

use crate::brute_force::{has_order, with_ties};
use crate::simulation::{Plain, seeds, simulate, swap_removals};
use crate::wide::without_search;

const DISTINCT: u64 = 1000;

fn initial(model: &str) -> Plain {
    if model == "set" { Plain::Answering([].into()) } else { Plain::new(model, 1) }
}

/// Operations that run one after another, each in an interval of some length around its moment.
/// A set's elements are inserted once each, and some of its removals say nothing.
fn stretched(model: &str, random: &mut ChaCha8Rng, operations: u64, reach: u64) -> History {
    let mut history = History::default();
    history.header.model = Some(model.into());
    history.header.processes = Some(3);
    let mut state = initial(model);
    let [add, remove] = match model {
        "queue" => ["enqueue", "dequeue"],
        _ => ["push", "pop"],
    };
    let mut inserted = 0_u64;
    for number in 0..operations {
        let recent = inserted.saturating_sub(random.random_range(0..3));
        let call = match (model, random.random_range(0..10)) {
            ("set", 0..3) => {
                inserted += 1;
                Call::new("insert", inserted - 1)
            }
            ("set", 3..6) => Call::new("remove", recent),
            ("set", _) => Call::new("contains", recent),
            (_, pick) if pick < 4 => Call::new(add, number),
            (_, pick) if pick < 8 => Call::bare(remove),
            _ => Call::bare("peek"),
        };
        let mut result = state.apply(0, &call).unwrap();
        if call.f == "remove" && random.random_bool(0.3) {
            result = Value::Null;
        }
        let moment = 4 * number + reach;
        let start = moment - random.random_range(0..=reach);
        let end = moment + random.random_range(0..=reach);
        let process = random.random_range(0..3);
        history.operations.push(Operation::new(process, call, Ending::Ok(result), start, end));
    }
    history
}

/// A short history in which some results are swapped, lost or moved in time.
fn disturbed(model: &str, seed: u64, unknown: f64) -> History {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let count = random.random_range(2..11);
    let reach = *[2, 6, 12].choose(&mut random).unwrap();
    let mut history = stretched(model, &mut random, count, reach);
    for _ in 0..random.random_range(0..4) {
        let [a, b] = [(); 2].map(|()| random.random_range(0..count as usize));
        let other = history.operations[b].clone();
        let operation = &mut history.operations[a];
        if operation.call.f == other.call.f && operation.call.f != "insert" {
            history.operations[b].ending = std::mem::replace(&mut operation.ending, other.ending);
        } else {
            operation.start = other.start;
            operation.end = other.end;
        }
    }
    for operation in &mut history.operations {
        if random.random_bool(unknown) {
            operation.ending = Ending::Unknown;
        }
    }
    history
}

/// Compares the monitors, and the search after them, with brute force. Gives how many histories
/// in a thousand were left to the search.
fn compare(model: &str, history: impl Fn(u64) -> History) -> u64 {
    let mut broken = 0;
    let mut searched = 0;
    for seed in seeds() {
        let history = history(seed);
        let operations = &history.operations;
        let is_valid = has_order(&initial(model), &operations.iter().collect::<Vec<_>>());
        let mut checked = without_search(&history);
        let is_monitored = checked.verdict != Unknown;
        if !is_monitored {
            searched += 1;
            checked = check(&history, &Options::default()).unwrap();
        }
        let wanted = if is_valid { Linearizable } else { NotLinearizable };
        assert_eq!(checked.verdict, wanted, "{model} {seed}: {history:#?}");
        broken += u64::from(!is_valid);

        // The operations that are named have no order even alone, whatever timed out.
        if let Some(violation) = checked.violation.filter(|_| is_monitored && model != "set") {
            let is_named = |id: &usize| {
                let operation = &operations[*id];
                let is_wildcard = operation.result().is_none() && operation.call.value.is_null();
                is_wildcard || *id == violation.culprit || violation.involved.contains(id)
            };
            let named: Vec<_> =
                (0..operations.len()).filter(is_named).map(|id| &operations[id]).collect();
            assert!(
                !has_order(&initial(model), &named),
                "{model} {seed}: {violation:?} {history:#?}"
            );
        }
    }
    let share = 100 * broken / seeds().end;
    assert!((5..90).contains(&share), "{model}: {share}% of the histories are broken");
    1000 * searched / seeds().end
}

#[test]
fn collections_whose_operations_all_return_are_decided_without_a_search() {
    for model in ["queue", "stack", "set"] {
        assert_eq!(compare(model, |seed| disturbed(model, seed, 0.0)), 0, "{model}");
    }
}

#[test]
fn collections_with_operations_that_never_return_seldom_need_a_search() {
    for model in ["queue", "stack", "set"] {
        let searched = compare(model, |seed| disturbed(model, seed, 0.25));
        assert!(searched <= 4, "{model}: {searched} in a thousand");
    }
}

#[test]
fn a_process_keeps_its_order_in_a_collection_when_times_tie() {
    for model in ["queue", "stack"] {
        let searched = compare(model, |seed| with_ties(disturbed(model, seed, 0.1)));
        assert!(searched < 300, "{model}: {searched} in a thousand");
    }
}

#[test]
fn a_set_with_removals_reads_and_repeated_elements_agrees_with_brute_force() {
    compare("set", |seed| {
        let mut random = ChaCha8Rng::seed_from_u64(!seed);
        let mut history = disturbed("set", seed, 0.15);
        let operations = &mut history.operations;
        for operation in operations.iter_mut().filter(|_| seed % 2 == 0) {
            operation.call.value = (operation.call.value.as_u64().unwrap() % 2).into();
        }
        // With a removal, what insertions say is checked.
        operations.push(Operation::new(0, Call::new("remove", 9), Ending::Ok(false.into()), 0, 0));
        let listed: Value = (0..3).filter(|_| random.random_bool(0.3)).collect();
        let start = random.random_range(0..20);
        operations.push(Operation::new(
            0,
            Call::bare("read"),
            Ending::Ok(listed),
            start,
            start + 9,
        ));
        if seed % 3 == 0 {
            operations.pop();
        }
        history
    });
}

#[test]
fn a_wide_collection_is_ordered_and_two_swapped_removals_are_named() {
    for model in ["queue", "stack"] {
        for unknown in [0.0, 0.02] {
            let mut history = simulate(model, 1, (64, 4000), DISTINCT, unknown);
            assert_eq!(without_search(&history).verdict, Linearizable, "{model}");
            let first = swap_removals(&mut history, 1000);
            let checked = without_search(&history);
            let violation = checked.violation.as_ref().unwrap();
            let operations = &history.operations;
            assert!(operations[violation.culprit].end >= operations[first].start, "{model}");
            let returned = violation.involved.iter().filter_map(|&id| operations[id].result());
            assert!(returned.count() < 12, "{model}: {:?}", violation.involved);
            assert!(violation.longest.len() > 900, "{model}");
        }
    }
}

#[test]
fn a_wide_set_with_removals_and_a_final_read_needs_no_search() {
    let mut history = stretched("set", &mut ChaCha8Rng::seed_from_u64(1), 2000, 128);
    let mut state = initial("set");
    for operation in &history.operations {
        state.apply(0, &operation.call);
    }
    let listed = state.apply(0, &Call::bare("read")).unwrap();
    history.operations.push(Operation::new(0, Call::bare("read"), Ending::Ok(listed), 9000, 9001));
    assert_eq!(without_search(&history).verdict, Linearizable);
    history.operations[2000].ending = Ending::Ok(json!([]));
    assert_eq!(without_search(&history).violation.unwrap().culprit, 2000);
}

#[test]
fn more_values_cannot_be_lost_than_removals_timed_out() {
    for (model, remove) in [("queue", "dequeue"), ("stack", "pop")] {
        let mut history = simulate(model, 2, (64, 600), DISTINCT, 0.0);
        let operations = &mut history.operations;
        let is_removal =
            |one: &&Operation| one.call.f == remove && one.result() != Some(&Value::Null);
        let added = operations.iter().filter(|one| !one.call.value.is_null()).count();
        let left = added - operations.iter().filter(is_removal).count();
        let time = operations.iter().map(|one| one.end + 1).max().unwrap();
        operations.push(Operation::new(0, Call::bare(remove), Ending::Ok(Value::Null), time, time));
        // Every removal of the second half times out, and more do until the collection can be empty.
        for operation in operations[300..600].iter_mut().filter(|one| is_removal(&&**one)) {
            operation.ending = Ending::Unknown;
        }
        let extra = Operation::new(0, Call::bare(remove), Ending::Unknown, time, time);
        operations.extend(vec![extra; left]);
        assert_eq!(without_search(&history).verdict, Linearizable, "{model}");
        let last = history.operations.iter().rposition(|one| one.result().is_none()).unwrap();
        history.operations.remove(last);
        assert_eq!(without_search(&history).verdict, NotLinearizable, "{model}");
    }
}

#[test]
fn a_value_out_of_turn_is_explained_by_the_two_values() {
    let mut text = "# @object atomic-queue\n".to_owned();
    let calls = ["add(x)", "remove", "add(a)", "add(b)", "add(c)", "remove", "remove"];
    for (call, result) in calls.iter().zip(["", "x", "", "", "", "b", "a"]) {
        text += &format!("[1] call {call}\n[1] return {result}\n");
    }
    let history = History::parse(&text).unwrap();
    let checked = without_search(&history);
    let legal = checked.alternatives(&history).unwrap();
    assert_eq!(
        legal.to_string(),
        r#"The state could only be ["a","b","c"], so it could only return "a"."#
    );
    let violation = checked.violation.unwrap();
    assert_eq!((violation.culprit, violation.involved), (5, vec![2, 3, 6]));
    assert_eq!(violation.longest, [0, 1, 2, 3, 4]);
}
