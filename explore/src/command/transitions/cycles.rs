//! The cycles of a table, and the ways out of them.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::table::Table;
use crate::structures::Components;

/// The most edges that are looked at in finding cycles.
const EFFORT: usize = 2_000_000;

/// A way from a node back to itself.
pub(super) struct Cycle {
    pub node: usize,
    pub edges: Vec<usize>,
}

/// Shortest cycles that together take every edge that lies on any cycle, as far as the
/// effort allows. Only those that pass a hand-written mark are given.
///
/// A loop of the program may make thousands of them. So that a test of only the first
/// few reaches every loop, cycles with different requests take turns.
pub(super) fn through_written_marks(table: &Table) -> Vec<Cycle> {
    let successors = |node: u32| {
        table.nodes()[node as usize].departures.iter().map(|&edge| table.target(edge) as u32)
    };
    let components = Components::new(table.nodes().len() as u32, successors);
    let component = |node: usize| components.of(node as u32);
    let is_cyclic = |edge| component(table.source(edge)) == component(table.target(edge));

    let mut effort = EFFORT;
    let mut is_taken = vec![false; table.edges().len()];
    let mut counts = FxHashMap::<_, usize>::default();
    let mut cycles = Vec::new();
    for edge in table.edges() {
        if is_taken[edge] || !is_cyclic(edge) {
            continue;
        }
        let node = table.source(edge);
        let is_back = |reached| reached == node;
        let Some(back) = shortest_path(table, table.target(edge), is_cyclic, is_back, &mut effort)
        else {
            break;
        };
        let edges = [&[edge], &back[..]].concat();
        for &edge in &edges {
            is_taken[edge] = true;
        }
        if edges.iter().any(|&edge| table.answer(edge).marks.written.is_some()) {
            let outline = |&edge: &usize| table.answer(edge).request.outline();
            let mut requests: Vec<_> = edges.iter().map(outline).collect();
            requests.sort_unstable();
            let turn = counts.entry(requests).or_default();
            *turn += 1;
            cycles.push((*turn, Cycle { node, edges }));
        }
    }
    cycles.sort_by_key(|(turn, cycle)| (*turn, cycle.edges.len()));
    cycles.into_iter().map(|(_, cycle)| cycle).collect()
}

/// A shortest way from a node to a return, after at least one edge, if one is near.
pub(super) fn way_to_a_return(table: &Table, from: usize) -> Vec<usize> {
    let is_return = |node: usize| node != from && table.nodes()[node].has_returned();
    shortest_path(table, from, |_| true, is_return, &mut (EFFORT / 1000)).unwrap_or_default()
}

/// Breadth-first search by the edges that are allowed. Each edge costs one of `effort`.
fn shortest_path(
    table: &Table,
    from: usize,
    is_allowed: impl Fn(usize) -> bool,
    is_goal: impl Fn(usize) -> bool,
    effort: &mut usize,
) -> Option<Vec<usize>> {
    let mut arrivals = FxHashMap::default();
    let mut queue = VecDeque::from([from]);
    while let Some(node) = queue.pop_front() {
        if is_goal(node) {
            let arrival = |node: usize| arrivals.get(&node).copied();
            let mut path: Vec<_> =
                std::iter::successors(arrival(node), |&edge| arrival(table.source(edge))).collect();
            path.reverse();
            return Some(path);
        }
        for &edge in &table.nodes()[node].departures {
            *effort = effort.checked_sub(1)?;
            let next = table.target(edge);
            if is_allowed(edge) && next != from && !arrivals.contains_key(&next) {
                arrivals.insert(next, edge);
                queue.push_back(next);
            }
        }
    }
    None
}
