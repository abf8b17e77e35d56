//! Which values a stack's wildcards pop.
//!
//! A *leftover*, which no pop returned, must be gone before the next operation on a value below it,
//! and before the next empty result. The stack is first planned as if leftovers could go at any
//! time, which gives each the slot at which it is *wanted* gone, and the slot by which that
//! operation is *due*.
//!
//! - If more are surely due by some slot than wildcards have begun, there is no valid order.
//! - If no more are ever wanted gone than wildcards have begun, they are popped in that order.
//! - Otherwise those that are due last are made to wait for a wildcard, and the stack is planned
//!   again. This choice can miss a valid order.

use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::contents::{Attempt, Contents};
use super::stack::{Plan, plan};
use crate::Limit;
use crate::budget::Budget;

/// How often a stack is planned at most.
const ROUNDS: usize = 16;
/// For how many leftovers that are due too soon the cause is looked up.
const EXPLAINED: usize = 32;

/// An operation that needs some leftovers to be gone.
#[derive(Clone, Copy)]
struct Demand {
    wanted: u32,
    /// The earliest last slot of it and of the operations that it must precede.
    due: u32,
    /// The operation that is due then, and the index of its stay if it has one.
    cause: (usize, Option<usize>),
}

/// Which demands count.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Among {
    ThisPlan,
    EveryOrder,
}

/// Finds an order of a stack's history, or a conflict.
pub(super) fn attempt(contents: &Contents, budget: &mut Budget) -> Result<Attempt, Limit> {
    let mut ends: Vec<_> = contents.items.iter().map(|item| item.last_start).collect();
    let leftovers = contents.leftovers();
    if contents.wildcards.is_empty() || leftovers.is_empty() {
        return finish(contents, &[], budget);
    }
    for round in 0..ROUNDS {
        let plan = match plan(contents, &ends, budget)? {
            Ok(plan) => plan,
            Err(suspects) if round == 0 => return Ok(Attempt::Conflict(suspects)),
            Err(_) => break,
        };
        if round == 0
            && let Some(suspects) = shortage(contents, &plan, &ends)
        {
            return Ok(Attempt::Conflict(suspects));
        }
        let mut demands = demands(contents, &plan, &ends, Among::ThisPlan);
        demands.sort_by_cached_key(|(_, demand)| demand.wanted);
        let Some(delays) = delays(contents, &demands) else { break };
        if delays.is_empty() {
            let popped: Vec<_> = demands.iter().map(|&(item, _)| item).collect();
            return match finish(contents, &popped, budget)? {
                Attempt::Conflict(_) => Ok(Attempt::Undecided),
                attempt => Ok(attempt),
            };
        }
        for (item, slot) in delays {
            ends[item] = ends[item].max(slot);
        }
        budget.check()?;
    }
    Ok(Attempt::Undecided)
}

/// Decides the history in which the first wildcards pop these leftovers, and the others stay.
fn finish(contents: &Contents, popped: &[usize], budget: &mut Budget) -> Result<Attempt, Limit> {
    let mut pops: Vec<_> = contents.items.iter().map(|item| item.remove).collect();
    for (&item, &wildcard) in popped.iter().zip(&contents.wildcards) {
        pops[item] = Some(wildcard);
    }
    let starts = pops.iter().map(|pop| pop.map_or(contents.never, |op| contents.span(op).first));
    let ends: Vec<_> =
        starts.zip(&contents.items).map(|(slot, item)| slot.max(item.last_start)).collect();
    Ok(match plan(contents, &ends, budget)? {
        Ok(plan) => Attempt::Order(plan.order(contents, &pops)),
        Err(suspects) => Attempt::Conflict(suspects),
    })
}

/// Each leftover that cannot stay for ever, with the first demand that it meets.
fn demands(contents: &Contents, plan: &Plan, ends: &[u32], among: Among) -> Vec<(usize, Demand)> {
    let items = &contents.items;
    // A leftover escapes a demand if it can be pushed before that value, or after the demand.
    // In this plan, only one whose operations share a slot is still free to move.
    let is_free =
        |item: usize| among == Among::EveryOrder || ends[item] <= items[item].first_return;
    let earliest = |item: usize| match among {
        Among::ThisPlan => ends[item],
        Among::EveryOrder => contents.span(items[item].add).first,
    };
    let mut free: Vec<_> = contents.leftovers().into_iter().filter(|&item| is_free(item)).collect();
    free.sort_by_cached_key(|&item| earliest(item));
    let mut free = free.into_iter().peekable();

    // The demands of the values in the stack, the next last.
    let mut agenda = Vec::<Demand>::new();
    let add = |agenda: &mut Vec<Demand>, wanted: u32, op: usize, stay: Option<usize>| {
        let own = Demand { wanted, due: contents.span(op).last, cause: (op, stay) };
        let sooner = agenda.last().filter(|later| later.due < own.due);
        agenda.push(sooner.map_or(own, |&later| Demand { wanted, ..later }));
    };
    for &(slot, op) in &plan.empties {
        add(&mut agenda, slot, op, None);
    }
    let mut demands = Vec::new();
    for (index, stay) in plan.stays.iter().enumerate() {
        while let Some(item) = free.next_if(|&item| earliest(item) <= stay.pushed) {
            let later = agenda.partition_point(|demand| demand.wanted > items[item].first_return);
            demands.extend(agenda[..later].last().map(|&demand| (item, demand)));
        }
        agenda.truncate(agenda.partition_point(|demand| demand.wanted > stay.pushed));
        let item = &items[stay.item];
        match item.remove {
            None if is_free(stay.item) => {}
            None => demands.extend(agenda.last().map(|&demand| (stay.item, demand))),
            Some(pop) if contents.span(pop).last == contents.never => {}
            Some(pop) => add(&mut agenda, stay.popped, pop, Some(index)),
        }
        for &(slot, peek) in &stay.peeks {
            // Another value might be at the bottom, unless this one is surely in the stack.
            let is_sure = item.first_return == stay.pushed && slot == contents.span(peek).first;
            if is_sure || among == Among::ThisPlan {
                add(&mut agenda, slot, peek, Some(index));
            }
        }
    }
    demands
}

/// The operations behind it, if more leftovers are surely due than wildcards have begun.
fn shortage(contents: &Contents, plan: &Plan, ends: &[u32]) -> Option<Vec<usize>> {
    let mut demands = demands(contents, plan, ends, Among::EveryOrder);
    demands.sort_by_cached_key(|(_, demand)| demand.due);
    let last = (0..demands.len()).find(|&at| demands[at].1.due < contents.wildcard_start(at))?;
    let mut items: Vec<_> = demands[..=last].iter().map(|&(item, _)| item).collect();
    let mut ops = Vec::new();
    for (_, Demand { cause: (op, stay), .. }) in demands[..=last].iter().rev().take(EXPLAINED) {
        ops.push(*op);
        let Some(index) = *stay else { continue };
        // The value at the bottom, and those that keep the stack from being empty meanwhile.
        let bottom = &plan.stays[index];
        let above = plan.stays[index..].iter().take_while(|stay| stay.pushed < bottom.popped);
        let mut cores: Vec<_> = above.map(|stay| (stay.item, ends[stay.item])).collect();
        cores.sort_unstable();
        items.push(bottom.item);
        items.extend(contents.covering(cores.into_iter(), bottom.pushed + 1, bottom.popped - 1));
    }
    Some([contents.ops_of(items), ops].concat())
}

/// The leftovers that must wait, each with a slot in which a wildcard begins, or `None` if one
/// cannot. The demands are in the order in which they are wanted.
fn delays(contents: &Contents, demands: &[(usize, Demand)]) -> Option<Vec<(usize, u32)>> {
    let mut demands = demands.iter().peekable();
    let mut gone = BinaryHeap::new();
    let mut waiting = Vec::new();
    let mut delays = FxHashMap::default();
    for begun in 0..=contents.wildcards.len() {
        let next = contents.wildcard_start(begun);
        gone.extend(waiting.drain(..));
        while let Some((item, demand)) = demands.next_if(|(_, demand)| demand.wanted < next) {
            gone.push((demand.due, *item));
        }
        while gone.len() > begun {
            let (due, item) = gone.pop().filter(|&(due, _)| due >= next)?;
            waiting.push((due, item));
            delays.insert(item, next);
        }
    }
    Some(delays.into_iter().collect())
}
