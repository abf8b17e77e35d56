//! Counters and sets with views, in which one read returns what an earlier read did.

use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use slmem_check::Verdict::{Linearizable, NotLinearizable, Unknown};
use slmem_check::history::{Call, Ending, History, Operation};
use slmem_check::{Options, check};

use crate::simulation::{seeds, simulate};
use crate::wide::{viewed, without_search};

/// Gives a random read the result of one of the `reach` reads before it.
fn make_stale(history: &mut History, reach: usize, random: &mut ChaCha8Rng) -> Option<usize> {
    let operations = &mut history.operations;
    let reads: Vec<_> =
        (0..operations.len()).filter(|&id| operations[id].call.f == "read").collect();
    let pair = reads.windows(reach + 1).collect::<Vec<_>>().choose(random)?.to_vec();
    let earlier = pair[random.random_range(0..reach)];
    operations[pair[reach]].ending = operations[earlier].ending.clone();
    Some(pair[reach])
}

/// Without views, a narrow history is left to the general search.
#[test]
fn the_search_near_a_stale_read_agrees_with_the_general_search() {
    for model in ["counter", "set"] {
        let mut verdicts = Vec::new();
        for seed in 0..seeds().end / 3 {
            let mut random = ChaCha8Rng::seed_from_u64(seed);
            let mut history = viewed(simulate(model, seed, (5, 30), 3, 0.0));
            make_stale(&mut history, 2, &mut random);
            let changes =
                history.operations.iter_mut().filter(|one| one.result().unwrap().is_null());
            for operation in changes.filter(|_| random.random_bool(0.05)) {
                operation.ending = Ending::Unknown;
                operation.cost = None;
            }
            let mut bare = history.clone();
            for operation in &mut bare.operations {
                operation.cost = None;
            }
            // A crowd of resets before all else makes it wide, so that no brief search decides it.
            for operation in &mut history.operations {
                operation.start += 1;
                operation.end += 1;
            }
            let reset = Call::bare(if model == "set" { "clear" } else { "reset" });
            let mut reset = Operation::new(9, reset, Ending::Ok(().into()), 0, 0);
            reset.cost = Some(Box::default());
            reset.cost.as_mut().unwrap().view = vec![0; 10];
            history.operations.extend(vec![reset; 14]);

            let [wide, narrow] =
                [&history, &bare].map(|one| check(one, &Options::default()).unwrap());
            assert_eq!(wide.verdict, narrow.verdict, "{model} {seed}");
            verdicts.push(wide.verdict);
        }
        for wanted in [Linearizable, NotLinearizable] {
            assert!(verdicts.contains(&wanted), "{model}: {wanted}");
        }
    }
}

#[test]
fn a_stale_read_among_many_processes_gets_a_verdict() {
    for (model, values) in [("counter", 9), ("set", 8)] {
        let valid = viewed(simulate(model, 1, (24, 400), values, 0.0));
        let mut refitted = 0;
        for seed in 0..12 {
            let mut history = valid.clone();
            make_stale(&mut history, 30, &mut ChaCha8Rng::seed_from_u64(seed)).unwrap();
            let mut options = Options::default();
            options.limits.time = Duration::from_secs(120);
            assert_ne!(check(&history, &options).unwrap().verdict, Unknown, "{model} {seed}");
            refitted += u32::from(without_search(&history).verdict == Unknown);
        }
        assert!(refitted > 0, "{model}: the bounds alone decided every history");
    }
}

/// Each element alone has a valid order, so only a search finds this.
#[test]
fn a_clear_that_erases_only_one_of_two_elements_is_found_and_is_suspected_at_a_limit() {
    let mut history = History::default();
    history.header.model = Some("set".into());
    let calls = [
        (Call::new("insert", 1), 0, 1),
        (Call::bare("clear"), 2, 20),
        (Call::bare("read"), 3, 4),
        (Call::new("insert", 2), 5, 6),
        (Call::bare("read"), 7, 8),
        (Call::bare("read"), 23, 24),
    ];
    for (process, (call, start, end)) in (0..).zip(calls) {
        history.operations.push(Operation::new(process, call, Ending::Unknown, start, end));
    }
    let mut history = viewed(history);
    // The clear took effect after the second read, so it has erased both elements or neither.
    history.operations[5].ending = Ending::Ok([2].into());
    let stopped = without_search(&history);
    let checked = check(&history, &Options::default()).unwrap();
    let violation = checked.violation.unwrap();
    assert_eq!((violation.culprit, violation.involved.contains(&4)), (5, true));
    assert_eq!(stopped.verdict, Unknown);
    assert!(stopped.warnings[0].starts_with("`read → [2]` does not fit"), "{:?}", stopped.warnings);
}
