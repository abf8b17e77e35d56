//! Objects whose state only grows: a max-register, a clock, a set that is never cleared,
//! and a snapshot, if each entry is taken for the number of its process's updates.
//!
//! Their reads must come in order of size, and a change must follow every read that does
//! not include it. If any order is valid, so is the one that puts each change as early as
//! that and real time allow.

use std::borrow::Cow;

use rustc_hash::{FxHashMap, FxHashSet};
use serde_json::Value;
use slmem_objects::catalog::Kind;

use super::ranks::Ranks;
use crate::checker::model::Model;
use crate::checker::op::Op;

/// The ranks for such an object, if this is one.
pub(super) fn ranks(model: Model, ops: &[Op]) -> Option<Ranks> {
    let Model::Object(kind) = model else { return None };
    Some(match kind {
        Kind::Max | Kind::Clock => {
            let view = |seen: &Value| {
                let counts = counts(seen);
                (counts.iter().map(|&count| u128::from(count) + 1).sum(), counts)
            };
            by_size(ops, view, |seen, op| {
                let merged = counts(op.argument);
                merged.len() <= seen.len() && merged.iter().zip(seen).all(|(own, all)| own <= all)
            })
        }
        Kind::Set if ops.iter().all(only_grows) => {
            let view = |seen| (elements(seen).len() as u128, elements(seen).iter().collect());
            by_size(ops, view, |seen: &FxHashSet<_>, op| seen.contains(op.argument))
        }
        Kind::Snapshot => {
            // A process's updates are numbered from 1, and its unset entry is 0.
            let mut counts = FxHashMap::default();
            let mut versions = FxHashMap::default();
            let mut by_place = vec![0; ops.last()?.place + 1];
            for op in updates(ops) {
                let count = counts.entry(op.process()).or_insert(0_u32);
                *count += 1;
                versions.insert((op.process(), op.argument), *count);
                by_place[op.place] = *count;
            }
            let view = |seen| {
                let entries = elements(seen).iter().enumerate();
                let view: Vec<_> =
                    entries.map(|entry| *versions.get(&entry).unwrap_or(&0)).collect();
                (view.iter().map(|&version| u128::from(version)).sum(), view)
            };
            by_size(ops, view, |seen, op| seen[op.process()] >= by_place[op.place])
        }
        _ => return None,
    })
}

/// The operations for which [`ranks`] are right if any are.
///
/// That is all, but in a snapshot. There a scan is left out if it saw a value that its
/// process wrote twice, or whose place among the process's updates real time leaves open.
pub(super) fn unambiguous<'a, 'b>(model: Model, ops: &'b [Op<'a>]) -> Cow<'b, [Op<'a>]> {
    if model != Model::Object(Kind::Snapshot) {
        return ops.into();
    }
    let mut by_process = FxHashMap::<_, Vec<_>>::default();
    updates(ops).into_iter().for_each(|op| by_process.entry(op.process()).or_default().push(op));
    let mut written = FxHashSet::default();
    let mut ambiguous = FxHashSet::default();
    let mut late = FxHashSet::default();
    for (&process, updates) in &by_process {
        // Of the earlier updates, the one that returns last.
        let mut running: Option<&Op> = None;
        for (count, &op) in (1..).zip(updates) {
            if op.end.is_none() && count < updates.len() {
                ambiguous.insert((process, op.argument));
                late.insert(op.place);
                continue;
            }
            if !written.insert((process, op.argument)) {
                ambiguous.insert((process, op.argument));
            }
            if let Some(earlier) = running.filter(|earlier| earlier.end >= Some(op.start)) {
                ambiguous.extend([(process, op.argument), (process, earlier.argument)]);
            }
            running = running.filter(|earlier| earlier.end >= op.end).or(Some(op));
        }
    }
    if ambiguous.is_empty() {
        return ops.into();
    }
    let is_clear = |op: &&Op<'a>| match op.result.filter(|_| op.f == "scan") {
        Some(seen) => !elements(seen).iter().enumerate().any(|entry| ambiguous.contains(&entry)),
        None => !late.contains(&op.place),
    };
    ops.iter().filter(is_clear).copied().collect()
}

/// Whether it is a read of a set, or an insertion that does not say what it found.
fn only_grows(op: &Op) -> bool {
    op.f == "read" || (op.f == "insert" && op.result.is_none_or(Value::is_null))
}

/// A snapshot's updates, in order of invocation.
fn updates<'a, 'b>(ops: &'b [Op<'a>]) -> Vec<&'b Op<'a>> {
    let mut updates: Vec<_> = ops.iter().filter(|op| op.f == "update").collect();
    updates.sort_by_cached_key(|op| op.start);
    updates
}

fn elements(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

/// A clock's counts. A max-register's number is a clock with one.
fn counts(value: &Value) -> Vec<u64> {
    let listed = || elements(value).iter().filter_map(Value::as_u64).collect();
    value.as_u64().map_or_else(listed, |count| vec![count])
}

/// Ranks the reads by the size of their views, and each change just before the first
/// view that includes it.
fn by_size<'a, V>(
    ops: &[Op<'a>],
    view: impl Fn(&'a Value) -> (u128, V),
    includes: impl Fn(&V, &Op) -> bool,
) -> Ranks {
    let is_read = |op: &Op| matches!(op.f, "read" | "scan");
    let reads = ops.iter().enumerate().filter(|(_, op)| is_read(op));
    let mut reads: Vec<_> =
        reads.filter_map(|(index, op)| Some((view(op.result?), index))).collect();
    reads.sort_unstable_by_key(|&((size, _), index)| (size, index));

    let mut ranks = vec![None; ops.len()];
    let mut views = Vec::<(u128, V)>::new();
    for (view, index) in reads {
        if views.last().is_none_or(|last| last.0 < view.0) {
            views.push(view);
        }
        ranks[index] = Some(2 * views.len() as u64 - 1);
    }
    for (rank, op) in ranks.iter_mut().zip(ops).filter(|(_, op)| !is_read(op)) {
        let first = views.partition_point(|(_, view)| !includes(view, op));
        *rank = (first < views.len() || op.end.is_some()).then_some(2 * first as u64);
    }
    ranks
}
