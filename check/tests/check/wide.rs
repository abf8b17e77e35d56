//! Histories of 64 processes, which no search gets through unaided.

use serde_json::{Value, json};
use slmem_check::Verdict::{Linearizable, NotLinearizable, Unknown};
use slmem_check::history::{Call, Cost, Ending, History, Operation};
use slmem_check::{Checked, Options, check};

use crate::simulation::{Plain, simulate};

const PROCESSES: usize = 64;

/// The check may not search at all.
pub(crate) fn without_search(history: &History) -> Checked {
    let options = Options::default();
    options.progress.stop();
    check(history, &options).unwrap()
}

fn with_views(model: &str, values: u64) -> History {
    viewed(simulate(model, 5, (PROCESSES, 1500), values, 0.0))
}

/// Gives each operation the view that it would have in the general construction, were the
/// operations of this history to take effect in the middle of their intervals.
pub(crate) fn viewed(mut history: History) -> History {
    let model = &history.header.model.clone().unwrap();
    let mut state = Plain::new(model, PROCESSES);
    let mut view = vec![0; PROCESSES];
    let mut operations: Vec<_> = history.operations.iter_mut().collect();
    operations.sort_by_key(|operation| operation.start + operation.end);
    for operation in operations {
        operation.ending = Ending::Ok(state.apply(operation.process, &operation.call).unwrap());
        let observes = matches!(operation.call.f.as_str(), "read" | "get" | "contains");
        view[operation.process as usize] += u64::from(!observes);
        let mut cost = Cost::default();
        cost.view = view.clone();
        operation.cost = Some(cost.into());
    }
    history
}

/// Makes an observer in the middle of the history return `result`, and gives its index.
fn falsify(history: &mut History, f: &str, result: Value) -> usize {
    let index = (800..).find(|&index| history.operations[index].call.f == f).unwrap();
    history.operations[index].ending = Ending::Ok(result);
    index
}

#[test]
fn objects_with_distinct_values_need_no_search_either_way() {
    for (model, f) in [
        ("register", "read"),
        ("aba", "read"),
        ("snapshot", "scan"),
        ("max", "read"),
        ("clock", "read"),
    ] {
        let mut history = simulate(model, 3, (PROCESSES, 1500), 1 << 40, 0.0);
        assert_eq!(without_search(&history).verdict, Linearizable, "{model}");
        let stale =
            history.operations.iter().find(|one| one.call.f == f).and_then(Operation::result);
        let stale = stale.unwrap().clone();
        let culprit = falsify(&mut history, f, stale);
        let checked = without_search(&history);
        assert!(checked.alternatives(&history).is_some(), "{model}");
        assert_eq!(checked.violation.unwrap().culprit, culprit, "{model}");
    }
}

#[test]
fn two_scans_that_disagree_on_the_order_of_two_updates_are_named() {
    let mut history = simulate("snapshot", 3, (PROCESSES, 1500), 1 << 40, 0.0);
    let time = history.operations.iter().map(|one| one.end + 1).max().unwrap();
    let mut last = vec![Value::Null; PROCESSES];
    for update in history.operations.iter().filter(|one| one.call.f == "update") {
        last[update.process as usize] = update.call.value.clone();
    }
    for process in [0, 1] {
        let mut view = last.clone();
        view[process as usize] = "new".into();
        let update = Call::new("update", "new");
        let scan = Call::bare("scan");
        history.operations.push(Operation::new(
            process,
            update,
            Ending::Ok(Value::Null),
            time,
            time + 9,
        ));
        history.operations.push(Operation::new(
            process + 2,
            scan,
            Ending::Ok(view.into()),
            time,
            time + 5,
        ));
    }
    let violation = without_search(&history).violation.unwrap();
    assert_eq!(violation.culprit, 1503);
    assert!([1500, 1501, 1502].iter().all(|id| violation.involved.contains(id)));
}

#[test]
fn views_order_the_other_objects_and_a_wrong_result_is_still_caught() {
    let cases = [
        ("counter", 9, "read", json!(5000)),
        ("set", 8, "read", json!([99])),
        ("map", 1 << 40, "get", json!(-1)),
    ];
    for (model, values, f, wrong) in cases {
        let mut history = with_views(model, values);
        assert_eq!(without_search(&history).verdict, Linearizable, "{model}");

        let mut bare = history.clone();
        bare.operations.iter_mut().for_each(|operation| operation.cost = None);
        assert_eq!(without_search(&bare).verdict, Unknown, "{model}");

        let culprit = falsify(&mut history, f, wrong);
        let checked = without_search(&history);
        assert_eq!(
            (checked.verdict, checked.violation.unwrap().culprit),
            (NotLinearizable, culprit)
        );
    }
}

#[test]
fn changes_that_timed_out_need_no_view() {
    for (model, values) in [("counter", 9), ("set", 8), ("map", 1 << 40)] {
        let mut history = with_views(model, values);
        for operation in history.operations.iter_mut().step_by(7) {
            operation.ending = Ending::Unknown;
            operation.cost = None;
        }
        assert_eq!(without_search(&history).verdict, Linearizable, "{model}");
    }
}
