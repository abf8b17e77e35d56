//! A queue's values, from the first that leaves to the last.
//!
//! A value can be next if no other is surely added before it, and none is surely at the front
//! before it has left. Taking any such value loses no valid order. The one that can leave soonest
//! is taken, so that the queue is empty whenever it can be.
//!
//! A *leftover*, which no removal returned, leaves by the next wildcard. Leftovers go in the order
//! in which they must be gone. That is the order of their first returns unless some are peeked
//! at, and only then can this miss a valid order.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::contents::{Attempt, Contents};

pub(super) fn attempt(contents: &Contents) -> Attempt {
    let is_peeked = |&item: &usize| !contents.items[item].peeks.is_empty();
    let is_exact = contents.wildcards.is_empty() || !contents.leftovers().iter().any(is_peeked);
    match Line::new(contents, is_exact).run() {
        Ok(order) => Attempt::Order(order),
        Err(suspects) if is_exact => Attempt::Conflict(suspects),
        Err(_) => {
            let refute = |easier: Contents| Line::new(&easier, true).run().err();
            let refuted = refute(contents.with_endless_wildcards())
                .or_else(|| refute(contents.with_unseen_leftovers()));
            refuted.map_or(Attempt::Undecided, Attempt::Conflict)
        }
    }
}

/// Some items in a fixed order, of which the first two that have not left are wanted.
struct Ranking {
    items: Vec<usize>,
    first: usize,
    second: usize,
}

impl Ranking {
    fn new(items: Vec<usize>) -> Self {
        Self { items, first: 0, second: 0 }
    }

    fn leaders(&mut self, left: &[Option<u32>]) -> [Option<usize>; 2] {
        let has_left = |at: usize| self.items.get(at).is_some_and(|&item| left[item].is_some());
        while has_left(self.first) {
            self.first += 1;
        }
        while self.second <= self.first || has_left(self.second) {
            self.second += 1;
        }
        [self.first, self.second].map(|at| self.items.get(at).copied())
    }
}

struct Line<'a> {
    contents: &'a Contents<'a>,
    /// For each item, the last slot in which it can reach the front.
    due: Vec<u32>,
    by_due: Ranking,
    leftovers: Ranking,
    /// For each item that has left, the slot at which its core ends.
    left: Vec<Option<u32>>,
    /// The leftovers that wildcards have removed.
    taken: Vec<usize>,
    /// The slots of the latest operations at the back and at the front.
    back: u32,
    front: u32,
    /// The operations with their slots. Within a slot, this is their order.
    placed: Vec<(u32, usize)>,
}

impl<'a> Line<'a> {
    fn new(contents: &'a Contents, is_exact: bool) -> Self {
        let due = contents.items.iter().map(|item| {
            let at_front = item.remove.iter().chain(&item.peeks);
            at_front.map(|&op| contents.span(op).last).fold(contents.never, u32::min)
        });
        let due: Vec<_> = due.collect();
        let mut by_due: Vec<_> = (0..due.len()).collect();
        by_due.sort_by_cached_key(|&item| due[item]);
        let leftovers = if is_exact { contents.leftovers() } else { by_urgency(contents, &due) };
        Self {
            contents,
            left: vec![None; due.len()],
            due,
            by_due: Ranking::new(by_due),
            leftovers: Ranking::new(leftovers),
            taken: Vec::new(),
            back: 0,
            front: 0,
            placed: Vec::new(),
        }
    }

    /// An order, or the operations that are in each other's way.
    fn run(mut self) -> Result<Vec<usize>, Vec<usize>> {
        let contents = self.contents;
        let Contents { items, empties, never, .. } = contents;
        // For each empty result, the one of it and those after it that returns first.
        let mut pressing = empties.clone();
        for at in (1..pressing.len()).rev() {
            if contents.span(pressing[at]).last < contents.span(pressing[at - 1]).last {
                pressing[at - 1] = pressing[at];
            }
        }
        let mut next_empty = 0;
        let mut by_return = Ranking::new((0..items.len()).collect());
        let mut by_addition = contents.by_addition().into_iter().peekable();
        // The items with a removal of their own that no other is surely added before.
        let mut unblocked = BinaryHeap::new();
        loop {
            let [oldest, _] = by_return.leaders(&self.left);
            let filled = oldest.map_or(*never, |item| items[item].first_return);
            while let Some(&empty) = empties.get(next_empty)
                && self.front.max(contents.span(empty).first) <= filled
            {
                self.front = self.front.max(contents.span(empty).first);
                self.back = self.front;
                self.placed.push((self.front, empty));
                next_empty += 1;
            }
            let Some(oldest) = oldest else { break };
            while let Some((_, item)) = by_addition.next_if(|&(start, _)| start <= filled) {
                unblocked
                    .extend(items[item].remove.map(|_| Reverse((items[item].last_start, item))));
            }
            while unblocked.peek().is_some_and(|&Reverse((_, item))| self.left[item].is_some()) {
                unblocked.pop();
            }

            let [urgent, runner_up] = self.by_due.leaders(&self.left);
            let [leftover, _] = self.leftovers.leaders(&self.left);
            let empty = pressing.get(next_empty).copied();
            // The last slot in which an item can leave, for the sake of the others.
            let limit = |item: usize| {
                let other = if urgent == Some(item) { runner_up } else { urgent };
                let empty = empty.map_or(*never, |op| contents.span(op).last);
                other.map_or(*never, |other| self.due[other]).min(empty)
            };
            let can_be_next = |&item: &usize| {
                contents.span(items[item].add).first <= filled && self.leaves(item) <= limit(item)
            };
            let soonest = unblocked.peek().map(|&Reverse((_, item))| item);
            let candidates = [soonest, urgent, leftover, Some(oldest)].into_iter().flatten();
            let is_out_of_turn =
                |item: usize| items[item].remove.is_none() && Some(item) != leftover;
            let next = candidates
                .filter(can_be_next)
                .min_by_key(|&item| (is_out_of_turn(item), self.leaves(item)));
            match next {
                Some(item) => {
                    let is_in_the_way = limit(item) < *never;
                    self.pass(item, is_in_the_way);
                }
                None => return Err(self.suspects([Some(oldest), urgent, runner_up], empty)),
            }
        }
        self.placed.retain(|(slot, _)| slot < never);
        self.placed.sort_by_cached_key(|&(slot, _)| slot);
        Ok(self.placed.into_iter().map(|(_, op)| op).collect())
    }

    /// The first slot in which an item can leave.
    fn leaves(&self, item: usize) -> u32 {
        let item = &self.contents.items[item];
        match item.remove {
            Some(_) => item.last_start,
            None => item.last_start.max(self.contents.wildcard_start(self.taken.len())),
        }
    }

    /// Places an item's operations. A leftover stays for ever, unless it is in the way.
    fn pass(&mut self, index: usize, is_in_the_way: bool) {
        let contents = self.contents;
        let item = &contents.items[index];
        self.back = self.back.max(contents.span(item.add).first);
        self.placed.push((self.back, item.add));
        self.front = self.front.max(self.back);
        for &peek in &item.peeks {
            self.placed.push((self.front.max(contents.span(peek).first), peek));
        }
        let stays = item.remove.is_none() && !is_in_the_way;
        let leaves = if stays { contents.never } else { self.leaves(index) };
        self.front = self.front.max(leaves);
        self.left[index] = Some(leaves);
        if let Some(remove) = item.remove {
            self.placed.push((self.front, remove));
        } else if !stays {
            self.placed.push((self.front, contents.wildcards[self.taken.len()]));
            self.taken.push(index);
        }
    }

    /// The operations of the items that are stuck, of those that keep the queue from being empty,
    /// and of those that have used up wildcards.
    fn suspects(&self, stuck: [Option<usize>; 3], empty: Option<usize>) -> Vec<usize> {
        let contents = self.contents;
        let mut items: Vec<_> = stuck.into_iter().flatten().chain(self.taken.clone()).collect();
        if let Some(span) = empty.map(|op| contents.span(op)) {
            let end = |item: usize| self.left[item].unwrap_or_else(|| self.leaves(item));
            let cores = (0..self.left.len()).map(|item| (item, end(item)));
            items.extend(contents.covering(cores, span.first, span.last));
        }
        contents.ops_of(items).into_iter().chain(empty).collect()
    }
}

/// The leftovers, in order of the slot by which something that must follow them is due.
fn by_urgency(contents: &Contents, due: &[u32]) -> Vec<usize> {
    // For each slot, when the first is due of what is added, or is at the front, only after it.
    let mut added_after = vec![contents.never; contents.never as usize + 2];
    let mut at_front_after = added_after.clone();
    let note = |table: &mut [u32], start: u32, due: u32| {
        table[start as usize] = due.min(table[start as usize]);
    };
    for (item, &due) in contents.items.iter().zip(due) {
        note(&mut added_after, contents.span(item.add).first, due);
        note(&mut at_front_after, item.last_start, due);
    }
    for span in contents.empties.iter().map(|&op| contents.span(op)) {
        note(&mut added_after, span.first, span.last);
    }
    for table in [&mut added_after, &mut at_front_after] {
        for slot in (1..table.len()).rev() {
            table[slot - 1] = table[slot - 1].min(table[slot]);
        }
    }
    let mut leftovers = contents.leftovers();
    leftovers.sort_by_cached_key(|&index| {
        let item = &contents.items[index];
        let at_front = due[index].max(item.last_start);
        added_after[item.first_return as usize + 1].min(at_front_after[at_front as usize + 1])
    });
    leftovers
}
