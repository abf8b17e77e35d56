//! Objects seen as separate read/write registers, or *cells*.
//!
//! A map has a cell for each key, a set for each element, and a snapshot for each process.
//! If an object's history has a valid order, so has that of each of its cells.

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use serde_json::Value;
use slmem_objects::catalog::Kind;

use super::ranks::Ranks;
use crate::checker::model::Model;
use crate::checker::op::{FALSE, NULL, Op, TRUE};
use crate::checker::rules::MultiRegister;
use crate::checker::setting::Setting;

/// The most accesses that the operations on all cells at once, such as `clear`, may stand for.
const ACCESSES: usize = 4_000_000;
/// Earlier than any time, and the opposite of a time that is later than any.
const DAWN: i128 = -(1 << 100);

/// A read or a write of one cell.
#[derive(Clone, Copy)]
struct CellAccess<'a> {
    /// The index of its operation.
    index: usize,
    writes: bool,
    value: &'a Value,
    start: i128,
    /// `-DAWN` for a write that need never take effect.
    end: i128,
}

/// A write and the reads of its value, which no other write can come between.
/// This is a zone of Gibbons and Korach's *Testing Shared Memories*.
struct Cluster {
    first_return: i128,
    last_invocation: i128,
    /// Indices of accesses, the write's first.
    members: Vec<usize>,
}

/// The ranks for a register or an ABA-detecting register.
pub(super) fn ranks(setting: &Setting, ops: &[Op]) -> Option<Ranks> {
    let cell = project(setting, ops).pop()?;
    let mut ranks = vec![None; ops.len()];
    for (number, cluster) in (0..).zip(clusters(&cell)) {
        for access in cluster.members.iter().map(|&member| cell[member]) {
            if let Some(rank) = ranks.get_mut(access.index) {
                *rank = Some(2 * number + u64::from(!access.writes));
            }
        }
    }
    // A read that timed out may be why its process's next read reports no change.
    let mut next_read = FxHashMap::default();
    for (rank, op) in ranks.iter_mut().zip(ops).rev().filter(|(_, op)| op.f == "read") {
        match op.end.and(op.result) {
            Some(result) => _ = next_read.insert(op.process(), rank.filter(|_| result[1] == false)),
            None => *rank = next_read.remove(&op.process()).flatten(),
        }
    }
    ranks.iter().zip(ops).all(|(rank, op)| rank.is_some() || op.end.is_none()).then_some(ranks)
}

/// True only if there is no valid order.
pub(super) fn refutes(setting: &Setting, ops: &[Op]) -> bool {
    project(setting, ops).iter().any(|cell| has_stale_read(cell) || clusters_clash(cell))
        || (setting.model == Model::Object(Kind::Aba) && has_wrong_flag(ops))
}

/// Each cell's accesses, the first of which writes its initial value.
fn project<'a>(setting: &'a Setting, ops: &[Op<'a>]) -> Vec<Vec<CellAccess<'a>>> {
    let model = setting.model;
    let keys = keys(setting, ops);
    let reachable = reachable(setting, ops);
    let initial = if model == Model::Object(Kind::Set) { &FALSE } else { setting.initial() };
    let first =
        CellAccess { index: usize::MAX, writes: true, value: initial, start: DAWN, end: DAWN };
    let mut cells = Vec::new();
    for (index, op) in ops.iter().enumerate() {
        let start = op.start.into();
        let end = op.end.map_or(-DAWN, i128::from);
        let mut add = |cell: Option<usize>, writes: bool, value: &'a Value| {
            let Some(cell) = cell.filter(|_| writes || op.end.is_some()) else { return };
            if cells.len() <= cell {
                cells.resize(cell + 1, vec![first]);
            }
            cells[cell].push(CellAccess { index, writes, value, start, end });
        };
        let argument = op.argument;
        let result = op.result.unwrap_or(&NULL);
        let only = Some(0);
        let cell = |key: &Value| keys.get_index_of(key);
        match (model, op.f) {
            (Model::Object(Kind::Register | Kind::Aba) | Model::CasRegister, "write") => {
                add(only, true, argument);
            }
            (Model::Object(Kind::Register) | Model::CasRegister, "read") => {
                add(only, false, result)
            }
            (Model::Object(Kind::Aba), "read") => add(only, false, &result[0]),
            (Model::CasRegister, "cas") if *result != false => {
                add(only, false, &argument[0]);
                add(only.filter(|_| reachable.contains(&argument[0])), true, &argument[1]);
            }
            (Model::MultiRegister, _) => MultiRegister::steps(op, setting)
                .for_each(|(writes, key, value)| add(cell(key), writes, value)),
            (Model::Object(Kind::Snapshot), "update") => add(Some(op.process()), true, argument),
            (Model::Object(Kind::Snapshot), _) => {
                let entries = result.as_array().into_iter().flatten().enumerate();
                entries.for_each(|(process, entry)| add(Some(process), false, entry));
            }
            (Model::Object(Kind::Map | Kind::Set), f) => match (f, result.as_array()) {
                ("put", _) => add(cell(&argument[0]), true, &argument[1]),
                ("insert" | "remove", _) => {
                    let (stored, other) =
                        if f == "insert" { (&TRUE, &FALSE) } else { (initial, &TRUE) };
                    // A set's change may say whether it changed the set.
                    if let Value::Bool(changed) = *result {
                        add(cell(argument), false, if changed { other } else { stored });
                    }
                    add(cell(argument).filter(|_| *result != false), true, stored);
                }
                ("get" | "contains", _) => add(cell(argument), false, result),
                ("clear", _) => (0..keys.len()).for_each(|cell| add(Some(cell), true, initial)),
                (_, Some(listed)) => {
                    let listed: FxHashSet<_> = listed.iter().collect();
                    for (cell, key) in keys.iter().enumerate() {
                        add(Some(cell), false, if listed.contains(key) { &TRUE } else { &FALSE });
                    }
                }
                _ => {}
            },
            _ => {}
        }
    }
    cells
}

/// The values that a register with compare-and-swap can ever hold.
fn reachable<'a>(setting: &'a Setting, ops: &[Op<'a>]) -> FxHashSet<&'a Value> {
    let mut found = vec![setting.initial()];
    let mut swaps = FxHashMap::<_, Vec<_>>::default();
    for op in ops.iter().filter(|_| setting.model == Model::CasRegister) {
        match op.f {
            "write" => found.push(op.argument),
            "cas" => swaps.entry(&op.argument[0]).or_default().push(&op.argument[1]),
            _ => {}
        }
    }
    let mut reachable = FxHashSet::default();
    while let Some(value) = found.pop() {
        reachable.insert(value);
        found.extend(swaps.remove(value).into_iter().flatten());
    }
    reachable
}

/// The keys that are read, as far as there is room for them.
fn keys<'a>(setting: &Setting, ops: &[Op<'a>]) -> IndexSet<&'a Value, FxBuildHasher> {
    let mut keys = IndexSet::default();
    for op in ops {
        match (setting.model, op.f) {
            (Model::MultiRegister, _) => {
                keys.extend(MultiRegister::steps(op, setting).map(|step| step.1))
            }
            (Model::Object(Kind::Map | Kind::Set), "get" | "contains" | "insert") => {
                _ = keys.insert(op.argument)
            }
            (Model::Object(Kind::Set), _) => {
                keys.extend(op.result.and_then(Value::as_array).into_iter().flatten())
            }
            _ => {}
        }
    }
    let sweeping = ops.iter().filter(|op| matches!(op.f, "clear" | "read")).count();
    keys.truncate(ACCESSES / sweeping.max(1));
    keys
}

/// Whether some read has no write to read from. That write must have begun before the read
/// returned, and must not be over before the cell is known to have held another value.
fn has_stale_read(cell: &[CellAccess]) -> bool {
    let mut by_start = cell.to_vec();
    by_start.sort_by_cached_key(|access| access.start);
    // For each value, when its writes began, each with the latest end so far.
    let mut writes = FxHashMap::<_, Vec<(i128, i128)>>::default();
    for write in by_start.iter().filter(|access| access.writes) {
        let earlier = writes.entry(write.value).or_default();
        earlier.push((write.start, earlier.last().map_or(DAWN, |last| last.1).max(write.end)));
    }
    let mut by_end = cell.to_vec();
    by_end.sort_by_cached_key(|access| access.end);
    let mut returned = by_end.into_iter().peekable();
    // Of the accesses that have returned: the last to begin, and the last with another value.
    let mut latest = cell[0];
    let mut other = DAWN;
    by_start.iter().filter(|access| !access.writes).any(|read| {
        while let Some(access) = returned.next_if(|access| access.end < read.start) {
            if access.value != latest.value {
                other = other.max(access.start.min(latest.start));
            }
            if access.start > latest.start {
                latest = access;
            }
        }
        let since = if latest.value == read.value { other } else { latest.start };
        let writes = writes.get(read.value).map_or(&[][..], Vec::as_slice);
        let begun = &writes[..writes.partition_point(|&(start, _)| start <= read.end)];
        begun.last().is_none_or(|&(_, end)| end < since)
    })
}

/// The clusters, in the only order that can be valid, ties aside. A read is in none if its
/// value was written more than once, or never.
///
/// One cluster must precede another if its first return is before the other's last
/// invocation. Unless each must precede the other, the sum of the two times sorts them.
fn clusters(cell: &[CellAccess]) -> Vec<Cluster> {
    let mut clusters = Vec::new();
    let mut sole = FxHashMap::default();
    for (member, write) in cell.iter().enumerate().filter(|(_, access)| access.writes) {
        sole.entry(write.value).and_modify(|sole| *sole = None).or_insert(Some(clusters.len()));
        let members = vec![member];
        clusters.push(Cluster { first_return: write.end, last_invocation: write.start, members });
    }
    for (member, read) in cell.iter().enumerate().filter(|(_, access)| !access.writes) {
        if let Some(&Some(number)) = sole.get(read.value) {
            let cluster = &mut clusters[number];
            cluster.first_return = cluster.first_return.min(read.end);
            cluster.last_invocation = cluster.last_invocation.max(read.start);
            cluster.members.push(member);
        }
    }
    clusters.retain(|cluster| cluster.first_return < -DAWN);
    clusters.sort_by_cached_key(|cluster| cluster.first_return + cluster.last_invocation);
    clusters
}

/// Whether there are two clusters of which each must precede the other.
fn clusters_clash(cell: &[CellAccess]) -> bool {
    let mut last_invocation = DAWN;
    clusters(cell).iter().any(|cluster| {
        let earlier = last_invocation;
        last_invocation = earlier.max(cluster.last_invocation);
        cluster.first_return < earlier
    })
}

/// Whether a read of an ABA-detecting register contradicts its process's previous read: it
/// denies a change of value, or reports a change back to a value that was written only once.
fn has_wrong_flag(ops: &[Op]) -> bool {
    let mut written = FxHashMap::default();
    let mut reads = FxHashMap::<_, Vec<_>>::default();
    for op in ops {
        match op.f {
            "write" => *written.entry(op.argument).or_insert(0) += 1,
            _ => reads.entry(op.process()).or_default().push(op),
        }
    }
    reads.into_values().any(|mut reads| {
        reads.sort_by_cached_key(|op| op.start);
        // Once a read times out or two overlap, which was the previous one is not known.
        let alone = |&at: &usize| {
            reads[at].end.is_some_and(|end| reads.get(at + 1).is_none_or(|next| end < next.start))
        };
        let mut previous = &NULL;
        (0..reads.len()).take_while(alone).filter_map(|at| reads[at].result).any(|result| {
            let same = *std::mem::replace(&mut previous, &result[0]) == result[0];
            match result[1] == true {
                true => same && written.get(&result[0]).is_none_or(|&count| count < 2),
                false => !same,
            }
        })
    })
}
