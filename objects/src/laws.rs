//! Whether a type of your own is simple.
//!
//! The general construction trusts [`SimpleType::overwrites`]. If that is wrong,
//! replicas drift apart without any error, so test it:
//!
//! ```
//! use slmem_objects::laws;
//! use slmem_objects::types::{Counter, CounterOperation::*};
//!
//! laws::check::<Counter>(&[Inc, Add(-3), Reset, Read])?;
//! # Ok::<(), laws::Counterexample>(())
//! ```

use std::collections::HashSet;
use std::fmt;

use crate::general::{survives_a_checkpoint, survives_a_node};
use crate::types::SimpleType;

/// How many states are tried, nearest to the initial one first.
pub const STATE_LIMIT: usize = 1000;

/// A law that a type breaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Law {
    /// Two operations neither commute nor overwrite: the type is not simple.
    CommuteOrOverwrite,
    /// `overwrites` is true of a pair for which it does not hold.
    FalseOverwrite,
    /// `overwrites` is false of a pair that overwrites and does not commute.
    MissingOverwrite,
    /// `overwrites` is not transitive.
    Transitivity,
    /// `peek` and `apply` answer differently.
    Peek,
    /// `is_read` is true of an operation that changes a state.
    Read,
    /// `fixed_response` differs from what `apply` answers in some state.
    FixedResponse,
    /// `clears` is true of an operation that leaves a state other than the initial one.
    Clear,
    /// A state or an operation does not read back as it was stored.
    RoundTrip,
}

/// A broken law, and the operations and state that break it.
#[derive(Clone, PartialEq, Eq, thiserror::Error)]
#[error("{explanation}")]
pub struct Counterexample {
    /// Which law.
    pub law: Law,
    explanation: String,
}

/// As `Display`, so that `unwrap` and `?` in a test print the explanation.
impl fmt::Debug for Counterexample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.explanation)
    }
}

/// Tries every pair of `samples` in the states that the samples can reach.
///
/// States are compared with `==`, so a state should keep nothing that no
/// operation can observe. Passing is evidence, not proof.
pub fn check<T: SimpleType>(samples: &[T::Operation]) -> Result<(), Counterexample> {
    let states = reachable::<T>(samples);
    for a in samples {
        check_peek(&states, a)?;
        check_claims(&states, a)?;
        for b in samples {
            check_pair(&states, a, b)?;
        }
    }
    check_transitivity::<T>(samples)?;
    check_round_trips(&states, samples)
}

fn reachable<T: SimpleType>(samples: &[T::Operation]) -> Vec<T> {
    let mut states = vec![T::default()];
    let mut seen = HashSet::from([T::default()]);
    let mut next = 0;
    while next < states.len() && states.len() < STATE_LIMIT {
        for operation in samples {
            let (state, _) = run(&states[next], [operation]);
            if seen.insert(state.clone()) {
                states.push(state);
            }
        }
        next += 1;
    }
    states.truncate(STATE_LIMIT);
    states
}

fn run<T: SimpleType, const N: usize>(
    state: &T,
    operations: [&T::Operation; N],
) -> (T, [T::Response; N]) {
    let mut state = state.clone();
    let responses = operations.map(|operation| state.apply(operation));
    (state, responses)
}

/// One line of an explanation.
fn show<T: SimpleType, const N: usize>(state: &T, operations: [&T::Operation; N]) -> String {
    let (end, responses) = run(state, operations);
    let steps = operations.iter().zip(responses);
    let steps: Vec<_> =
        steps.map(|(call, answer)| format!("{call:?} answers {answer:?}")).collect();
    format!("\n  from {state:?}: {}, leaving {end:?}", steps.join(", then "))
}

fn broken(law: Law, explanation: String) -> Result<(), Counterexample> {
    Err(Counterexample { law, explanation })
}

fn check_pair<T: SimpleType>(
    states: &[T],
    a: &T::Operation,
    b: &T::Operation,
) -> Result<(), Counterexample> {
    let refute_overwrite = |later, earlier| {
        states.iter().find(|state| {
            let (both, [_, after]) = run(*state, [earlier, later]);
            (both, [after]) != run(*state, [later])
        })
    };
    if T::overwrites(a, b) {
        let Some(state) = refute_overwrite(a, b) else {
            return Ok(());
        };
        let runs = show(state, [b, a]) + &show(state, [a]);
        return broken(
            Law::FalseOverwrite,
            format!("`overwrites` says that {a:?} overwrites {b:?}, but it does not:{runs}"),
        );
    }
    let refute_commuting = |state: &&T| {
        let (end, [second, first]) = run(*state, [b, a]);
        (end, [first, second]) != run(*state, [a, b])
    };
    let Some(state) = states.iter().find(refute_commuting).filter(|_| !T::overwrites(b, a)) else {
        return Ok(());
    };
    let runs = show(state, [a, b]) + &show(state, [b, a]);
    let mut orders = [(a, b), (b, a)].into_iter();
    match orders.find(|(later, earlier)| refute_overwrite(later, earlier).is_none()) {
        Some((later, earlier)) => broken(
            Law::MissingOverwrite,
            format!(
                "`overwrites` must say that {later:?} overwrites {earlier:?}, for they do not commute:{runs}"
            ),
        ),
        None => broken(
            Law::CommuteOrOverwrite,
            format!("{a:?} and {b:?} do not commute, and neither overwrites the other:{runs}"),
        ),
    }
}

fn check_peek<T: SimpleType>(states: &[T], operation: &T::Operation) -> Result<(), Counterexample> {
    for state in states {
        let peeked = [state.peek(operation)];
        if peeked != run(state, [operation]).1 {
            let applied = show(state, [operation]);
            return broken(
                Law::Peek,
                format!("`peek` answers {:?}, unlike `apply`:{applied}", peeked[0]),
            );
        }
    }
    Ok(())
}

fn check_transitivity<T: SimpleType>(samples: &[T::Operation]) -> Result<(), Counterexample> {
    let overwritten = |later| samples.iter().filter(move |earlier| T::overwrites(later, earlier));
    for a in samples {
        for b in overwritten(a) {
            if let Some(c) = overwritten(b).find(|c| !T::overwrites(a, c)) {
                return broken(
                    Law::Transitivity,
                    format!(
                        "`overwrites` says that {a:?} overwrites {b:?}, which overwrites {c:?}, so it must say that {a:?} overwrites {c:?}"
                    ),
                );
            }
        }
    }
    Ok(())
}

/// Tests what `is_read`, `fixed_response` and `clears` say of one operation.
fn check_claims<T: SimpleType>(
    states: &[T],
    operation: &T::Operation,
) -> Result<(), Counterexample> {
    for state in states {
        let (end, [response]) = run(state, [operation]);
        let (law, claim) = if T::is_read(operation) && end != *state {
            (Law::Read, "`is_read` says that it changes nothing".into())
        } else if T::clears(operation) && end != T::default() {
            (Law::Clear, "`clears` says that it leaves the initial state".into())
        } else if let Some(fixed) = T::fixed_response(operation).filter(|fixed| *fixed != response)
        {
            (Law::FixedResponse, format!("`fixed_response` says that it answers {fixed:?}"))
        } else {
            continue;
        };
        return broken(law, format!("of {operation:?}, {claim}, but:{}", show(state, [operation])));
    }
    Ok(())
}

fn check_round_trips<T: SimpleType>(
    states: &[T],
    samples: &[T::Operation],
) -> Result<(), Counterexample> {
    let state = states.iter().find(|state| !survives_a_checkpoint(*state));
    let operation = samples.iter().find(|operation| !survives_a_node::<T>(operation));
    let culprit = match (state, operation) {
        (Some(state), _) => format!("the state {state:?}"),
        (_, Some(operation)) => format!("the operation {operation:?}"),
        _ => return Ok(()),
    };
    broken(Law::RoundTrip, format!("{culprit} does not read back as itself once stored as CBOR"))
}
