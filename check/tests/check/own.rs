//! Models of one's own.

use std::time::{Duration, Instant};

use serde_json::{Value, json};
use slmem_check::Verdict::{Linearizable, NotLinearizable, Unknown};
use slmem_check::history::{Call, Ending, History};
use slmem_check::{Error, Limit, Options, Result, Specification, Typed, check, check_with};
use slmem_objects::types::Counter;

use crate::simulation::simulate;

struct Stack;

impl Specification for Stack {
    type State = Vec<Value>;

    fn initial(&self) -> Vec<Value> {
        Vec::new()
    }

    fn apply(&mut self, stack: &mut Vec<Value>, _process: u32, call: &Call) -> Result<Value> {
        match call.f.as_str() {
            "push" => stack.push(call.value.clone()),
            "pop" => return Ok(stack.pop().unwrap_or_default()),
            other => return Err(Error::input(format!("a stack cannot {other}"))),
        }
        Ok(Value::Null)
    }
}

const PUSHES: &str = "0 :invoke :push 1\n1 :invoke :push 2\n0 :ok :push 1\n1 :ok :push 2\n";

#[test]
fn a_violation_of_ones_own_model_is_explained_by_its_states() {
    let popping = |value| {
        History::parse(&format!("{PUSHES}0 :invoke :pop nil\n0 :ok :pop {value}\n")).unwrap()
    };
    let checked = check_with(&popping(1), &mut Stack, &Options::default()).unwrap();
    assert_eq!(checked.verdict, Linearizable);
    assert_eq!(
        checked.states(&popping(1)),
        ["[2,1]", "[2]", "[2]"].map(|state| Some(state.into()))
    );
    assert!(checked.warnings[0].contains("the results of `push` were not checked"));

    let checked = check_with(&popping(3), &mut Stack, &Options::default()).unwrap();
    let legal = checked.alternatives(&popping(3)).unwrap();
    assert_eq!(
        json!(legal),
        json!({ "states": [[1, 2], [2, 1]], "results": [1, 2], "complete": true })
    );
}

#[test]
fn ones_own_model_gets_the_advice_that_a_number_with_a_point_is_another_value() {
    let history = History::parse(&format!("{PUSHES}0 :invoke :pop nil\n0 :ok :pop 2.0\n")).unwrap();
    let checked = check_with(&history, &mut Stack, &Options::default()).unwrap();
    assert!(checked.violation.unwrap().advice[0].starts_with("2.0 is not 2 here"));
}

#[test]
fn its_error_ends_the_check() {
    let history = History::parse(&format!("{PUSHES}0 :invoke :peek nil\n0 :ok :peek 2\n")).unwrap();
    let error = check_with(&history, &mut Stack, &Options::default()).unwrap_err();
    assert_eq!(error, Error::input("a stack cannot peek"));
}

#[test]
fn a_simple_type_gets_the_verdicts_of_its_built_in_model() {
    let mut history = simulate("counter", 2, (4, 200), 3, 0.02);
    for wanted in [Linearizable, NotLinearizable] {
        let own =
            check_with(&history, &mut Typed(Counter::default()), &Options::default()).unwrap();
        assert_eq!(
            [own.verdict, check(&history, &Options::default()).unwrap().verdict],
            [wanted; 2]
        );
        let read =
            history.operations.iter_mut().find(|one| one.result().is_some_and(Value::is_i64));
        read.unwrap().ending = Ending::Ok(json!(-1));
    }
}

/// A stack that answers some calls at once. The next takes until the deadline, and then
/// answers or fails.
struct Slow {
    quick_calls: usize,
    fails: bool,
    deadline: Option<Instant>,
    slow_calls: usize,
}

impl Specification for Slow {
    type State = Vec<Value>;

    fn initial(&self) -> Vec<Value> {
        Vec::new()
    }

    fn apply(&mut self, stack: &mut Vec<Value>, process: u32, call: &Call) -> Result<Value> {
        if let Some(left) = self.quick_calls.checked_sub(1) {
            self.quick_calls = left;
        } else {
            self.slow_calls += 1;
            std::thread::sleep(self.deadline.unwrap().saturating_duration_since(Instant::now()));
            if self.fails {
                return Err(Error::failed("no answer"));
            }
        }
        Stack.apply(stack, process, call)
    }

    fn set_deadline(&mut self, deadline: Instant) {
        self.deadline = Some(deadline);
    }
}

#[test]
fn a_slow_model_is_asked_nothing_after_the_time_limit() {
    let history = History::parse(&format!("{PUSHES}0 :invoke :pop nil\n0 :ok :pop 3\n")).unwrap();
    let mut options = Options::default();
    options.limits.time = Duration::from_millis(30);
    // The time runs out at each call in turn, up to those that only illustrate the verdict.
    for fails in [false, true] {
        let mut verdicts = Vec::new();
        for quick_calls in 0..16 {
            let mut slow = Slow { quick_calls, fails, deadline: None, slow_calls: 0 };
            let checked = check_with(&history, &mut slow, &options).unwrap();
            assert!(slow.slow_calls <= 1);
            let limit = (checked.verdict == Unknown).then_some(Limit::Time(options.limits.time));
            assert_eq!(checked.reached, limit);
            verdicts.push(checked.verdict);
        }
        assert!(verdicts[0] == Unknown && !verdicts.contains(&Linearizable), "{verdicts:?}");
    }
}
