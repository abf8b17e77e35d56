//! Small random histories, against a checker that tries every order.

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};
use slmem_check::Verdict::Linearizable;
use slmem_check::history::{Call, Cost, Ending, History, Operation};
use slmem_check::{Checked, Options, check};

use crate::simulation::{MODELS, Plain, Porcupine, for_porcupine, seeds, simulate, step};

fn checked(history: &History) -> Checked {
    check(history, &Options::default()).unwrap()
}

fn initial(history: &History) -> Plain {
    Plain::new(history.header.model.as_ref().unwrap(), history.header.processes.unwrap())
}

fn precedes(a: &Operation, b: &Operation) -> bool {
    let tied = a.end == b.start && a.process == b.process && 0 < a.line && a.line < b.line;
    a.result().is_some() && (a.end < b.start || tied)
}

pub(crate) fn has_order(state: &Plain, left: &[&Operation]) -> bool {
    left.iter().all(|one| one.result().is_none())
        || (0..left.len()).any(|index| {
            let rest = [&left[..index], &left[index + 1..]].concat();
            !rest.iter().any(|other| precedes(other, left[index]))
                && step(state, left[index]).is_some_and(|next| has_order(&next, &rest))
        })
}

fn brute_force(history: &History) -> bool {
    let counted: Vec<_> =
        history.operations.iter().filter(|one| one.ending != Ending::Failed).collect();
    has_order(&initial(history), &counted)
}

/// A history with late and timed-out operations, which is then disturbed so that it may break.
fn random_history(model: &str, seed: u64) -> History {
    let mut random = ChaCha8Rng::seed_from_u64(!seed);
    let operations = random.random_range(1..11);
    let values = *[2, 3, 1000].choose(&mut random).unwrap();
    let unknown = *[0.0, 0.3, 0.6].choose(&mut random).unwrap();
    let mut history =
        simulate(model, seed, (random.random_range(2..=4), operations), values, unknown);
    for _ in 0..random.random_range(0..4) {
        let [a, b] = [(); 2].map(|()| random.random_range(0..operations));
        let other = history.operations[b].clone();
        let operation = &mut history.operations[a];
        if operation.call.f == "cas" && random.random_bool(0.5) {
            operation.ending = Ending::Ok(false.into());
        } else if operation.call == other.call && random.random_bool(0.7) {
            operation.ending = other.ending;
        } else {
            operation.start = random.random_range(0..6 * operations as u64);
            operation.end = operation.start + random.random_range(0..8);
        }
    }
    history
}

/// The history as a file would have it that was timed by a coarse clock.
pub(crate) fn with_ties(mut history: History) -> History {
    history.operations.sort_by_key(|operation| operation.start);
    let mut free = vec![0; history.header.processes.unwrap()];
    for (line, operation) in (1..).zip(&mut history.operations) {
        let free = &mut free[operation.process as usize];
        operation.start = (operation.start / 8).max(*free);
        operation.end = (operation.end / 8).max(operation.start);
        operation.line = line;
        *free = operation.end;
    }
    history
}

/// The history after a crowd of operations that change nothing. They make it wide enough for
/// the monitors to be tried first, and keep it from being checked key by key.
fn after_a_crowd(model: &str, mut history: History) -> History {
    let call = match model {
        "snapshot" => Call::bare("scan"),
        "kv" => Call::bare("get"),
        "queue" | "stack" => Call::bare("peek"),
        "map" => Call::bare("clear"),
        "multi-register" => Call::new("txn", json!([["read", 0, null], ["read", 1, null]])),
        "mutex" => return history,
        _ => Call::bare("read"),
    };
    let result = initial(&history).apply(0, &call).unwrap();
    for operation in &mut history.operations {
        operation.start += 2;
        operation.end += 2;
    }
    let crowd = vec![Operation::new(0, call, Ending::Ok(result), 0, 0); 14];
    history.operations.extend(crowd);
    history
}

/// Compares verdicts on many histories of each model, a fair share of which must be broken.
fn compare(verdict: impl Fn(&str, History) -> (History, bool)) {
    for model in MODELS {
        let mut broken = 0;
        for seed in seeds() {
            let (history, linearizable) = verdict(model, random_history(model, seed));
            assert_eq!(linearizable, brute_force(&history), "{model} {seed}: {history:#?}");
            broken += u64::from(!linearizable);
        }
        let share = 100 * broken / seeds().end;
        assert!((2..90).contains(&share), "{model}: {share}% of the histories are broken");
    }
}

#[test]
fn it_agrees_with_brute_force_and_with_porcupine() {
    compare(|model, history| {
        let linearizable = checked(&history).verdict == Linearizable;
        let initial = initial(&history);
        let theirs = for_porcupine::<Porcupine>(&history, |one| (initial.clone(), one.clone()));
        assert_eq!(linearizable, porcupine_rs::check_operations(&theirs), "{model}: {history:#?}");
        (history, linearizable)
    });
}

/// Few processes and values make it likely that an update lands after its process's next.
#[test]
fn an_update_that_timed_out_may_land_after_later_ones() {
    for seed in 0..4 * seeds().end {
        let history = simulate("snapshot", seed, (2, 14), 3, 0.3);
        let crowded = after_a_crowd("snapshot", history.clone());
        assert_eq!(
            [checked(&history).verdict, checked(&crowded).verdict],
            [Linearizable; 2],
            "{seed}"
        );
    }
}

#[test]
fn the_monitors_agree_with_brute_force() {
    compare(|model, history| {
        let crowded = checked(&after_a_crowd(model, history.clone()));
        let alone = checked(&history);
        // Checked key by key, the first violation that is met need not be the earliest.
        if !matches!(model, "set" | "map" | "multi-register") {
            let [wide, narrow] =
                [&crowded, &alone].map(|one| Some(one.violation.as_ref()?.culprit));
            assert_eq!(wide, narrow, "{model}: {history:#?}");
        }
        (history, crowded.verdict == Linearizable)
    });
}

#[test]
fn a_process_keeps_its_own_order_when_times_tie() {
    compare(|model, history| {
        let history = with_ties(history);
        let crowded = checked(&after_a_crowd(model, history.clone())).verdict;
        if !matches!(model, "set" | "map" | "multi-register") {
            assert_eq!(crowded, checked(&history).verdict, "{model}: {history:#?}");
        }
        (history, crowded == Linearizable)
    });
}

#[test]
fn random_views_change_no_verdict() {
    compare(|_, mut history| {
        let mut random = ChaCha8Rng::seed_from_u64(history.operations[0].end);
        for operation in history.operations.iter_mut().filter(|one| one.result().is_some()) {
            let mut cost = Cost::default();
            let length = random.random_range(2..6);
            cost.view =
                (0..length).map(|_| *[0, 1, 2, u64::MAX].choose(&mut random).unwrap()).collect();
            operation.cost = Some(cost.into());
        }
        let linearizable = checked(&history).verdict == Linearizable;
        (history, linearizable)
    });
}

#[test]
fn the_legal_results_are_those_with_which_the_culprit_has_an_order() {
    for model in ["register", "cas-register", "counter", "max", "snapshot", "clock", "kv", "aba"] {
        let mut explained = 0;
        for history in seeds().map(|seed| random_history(model, seed)) {
            let checked = checked(&history);
            let Some(culprit) = checked.violation.as_ref().map(|one| one.culprit) else { continue };
            let legal = checked.alternatives(&history).unwrap();
            let operation = &history.operations[culprit];
            let returns_with = |one: &&Operation| one.end == operation.end;
            if operation.call.f == "cas"
                || history.operations.iter().filter(returns_with).count() > 1
            {
                continue;
            }
            let passes = |result: &Value| {
                let mut history = history.clone();
                history.operations[culprit].ending = Ending::Ok(result.clone());
                let verdict = self::checked(&history).violation;
                verdict.is_none_or(|other| history.operations[other.culprit].end > operation.end)
            };
            let alike = history.operations.iter().filter(|one| one.call == operation.call);
            assert!(legal.results.iter().all(passes), "{model}: {history:#?}");
            for result in alike.filter_map(Operation::result).filter(|_| legal.complete) {
                assert_eq!(passes(result), legal.results.contains(result), "{model}: {history:#?}");
            }
            explained += u32::from(legal.complete);
        }
        assert!(explained >= 10, "{model}: only {explained} violations");
    }
}
