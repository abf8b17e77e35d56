//! The few operations that show why there is no order.

use super::Violation;
use super::search::{Entry, Found, Rules, search};
use crate::budget::Budget;
use crate::history::History;

/// How many of the latest observers are suspects.
const SUSPECTS: usize = 24;
/// How many changes are named.
const CHANGES: usize = 12;
/// Before a culprit that is later than this, the suspects are not narrowed down.
const PREFIX_LIMIT: usize = 100_000;
/// The steps that one attempt to clear a suspect may take.
const EFFORT: u64 = 200_000;

pub fn explain<R: Rules>(
    history: &History,
    (rules, entries): (&R, &[Entry<R::Action>]),
    (culprit, longest): (usize, Vec<usize>),
    budget: &mut Budget,
) -> Violation {
    // The history as it stood at the culprit's return.
    let moment = history.operations[culprit].end;
    let begun = entries.iter().filter(|entry| entry.start <= moment);
    let (mut observers, changes): (Vec<_>, Vec<_>) = begun
        .map(|entry| Entry { end: entry.end.filter(|&end| end <= moment), ..*entry })
        .partition(|entry| rules.observes(entry.action) && entry.id != culprit);
    observers.retain(|entry| entry.end.is_some());
    observers.sort_by_key(|entry| entry.end);
    let mut suspects = observers.split_off(observers.len().saturating_sub(SUSPECTS));

    // Leaving out an observer can only make a history easier to order.
    let mut still_fails = |suspects: &[Entry<R::Action>]| {
        let found = search(rules, &[&changes[..], suspects].concat(), EFFORT, budget);
        matches!(found, Ok(Found::Impasse { .. }))
    };
    if changes.len() > PREFIX_LIMIT || still_fails(&[]) || !still_fails(&suspects) {
        suspects.clear();
    }
    let mut index = 0;
    while index < suspects.len() {
        let cleared = suspects.remove(index);
        if !still_fails(&suspects) {
            suspects.insert(index, cleared);
            index += 1;
        }
    }

    let since =
        suspects.iter().map(|entry| entry.start).fold(history.operations[culprit].start, u64::min);
    let changes = || changes.iter().filter(|entry| entry.id != culprit);
    let overlapping = changes().rev().filter(|entry| entry.end.is_none_or(|end| end >= since));
    let previous = changes()
        .filter(|entry| entry.end.is_some_and(|end| end < since))
        .max_by_key(|entry| entry.end);
    let seen = history.operations[culprit].result().filter(|seen| !seen.is_null());
    let source = changes().rfind(|entry| Some(&history.operations[entry.id].call.value) == seen);
    let named = overlapping.take(CHANGES).chain(previous).chain(source).chain(&suspects);
    let mut involved: Vec<_> = named.map(|entry| entry.id).collect();
    involved.sort_by_key(|&id| (history.operations[id].start, id));
    involved.dedup();
    Violation { culprit, involved, longest }
}
