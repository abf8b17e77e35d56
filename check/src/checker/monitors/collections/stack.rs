//! A stack's values, each before those that lie on it.
//!
//! While a run of slots is covered by cores, the stack is not empty, so one value is at the bottom
//! throughout. A value can be that one if its push can precede the run, its pop can follow it, and
//! each of its peeks has a slot that no other core covers. Taking out any such value loses no valid
//! order, and splits the run into shorter ones. The first run that is left is always taken next.

use std::ops::Range;

use super::contents::Contents;
use super::trees::{Coverage, Tournament};
use crate::Limit;
use crate::budget::Budget;

/// When an item is in the stack.
pub(super) struct Stay {
    pub item: usize,
    pub pushed: u32,
    pub popped: u32,
    /// Each peek after its slot, from the last to the first.
    pub peeks: Vec<(u32, usize)>,
}

/// The slots of all operations but the wildcards.
pub(super) struct Plan {
    /// In order of push.
    pub stays: Vec<Stay>,
    /// Each empty result after its slot, from the last to the first.
    pub empties: Vec<(u32, usize)>,
}

/// A plan, or the operations that are in each other's way.
pub(super) type Planned = Result<Plan, Vec<usize>>;

/// Plans a history in which each item can be popped from the slot in `ends` on.
pub(super) fn plan(
    contents: &Contents,
    ends: &[u32],
    budget: &mut Budget,
) -> Result<Planned, Limit> {
    let items = &contents.items;
    let cores = items.iter().zip(ends).map(|(item, &end)| item.first_return + 1..end);
    let mut sweep = Sweep {
        contents,
        ends,
        coverage: Coverage::new(contents.never, cores),
        candidates: Tournament::new(items.len()),
        is_planned: vec![false; items.len()],
        clear_peeks: vec![0; items.len()],
    };
    let mut empties = Vec::new();
    for &op in contents.empties.iter().rev() {
        let span = contents.span(op);
        let slot = sweep.coverage.next_free(span.first);
        if slot > span.last {
            let cover = sweep.covering(0..items.len(), None, span.first, span.last);
            return Ok(Err([contents.ops_of(cover), vec![op]].concat()));
        }
        empties.push((slot, op));
    }
    Ok(sweep.run(budget)?.map(|stays| Plan { stays, empties }))
}

impl Plan {
    /// The order of the operations. An item that has no pop in `pops` stays for ever.
    pub(super) fn order(&self, contents: &Contents, pops: &[Option<usize>]) -> Vec<usize> {
        let mut order = Vec::new();
        // What is yet to be done to the stack and its values, the next last.
        let mut agenda = self.empties.clone();
        for stay in &self.stays {
            while let Some((_, op)) = agenda.pop_if(|(slot, _)| *slot <= stay.pushed) {
                order.push(op);
            }
            order.push(contents.items[stay.item].add);
            let pop = pops[stay.item].filter(|_| stay.popped < contents.never);
            agenda.extend(pop.map(|op| (stay.popped, op)));
            agenda.extend(&stay.peeks);
        }
        order.extend(agenda.iter().rev().map(|&(_, op)| op));
        order
    }
}

struct Sweep<'a> {
    contents: &'a Contents<'a>,
    ends: &'a [u32],
    /// Of the cores of the items that are not yet planned.
    coverage: Coverage,
    /// Those of them whose push has begun, by the last slot of their pop.
    candidates: Tournament,
    is_planned: Vec<bool>,
    /// How many of each item's peeks are known to have a free slot. They keep it.
    clear_peeks: Vec<usize>,
}

impl Sweep<'_> {
    fn run(&mut self, budget: &mut Budget) -> Result<Result<Vec<Stay>, Vec<usize>>, Limit> {
        let items = &self.contents.items;
        let mut stays = Vec::with_capacity(items.len());
        let mut by_addition = self.contents.by_addition().into_iter().peekable();
        // For each slot, how many items have a first return before it.
        let mut returned_before = Vec::new();
        for (count, item) in (0_u32..).zip(items) {
            returned_before.resize(item.first_return as usize + 1, count);
        }
        returned_before.resize(self.contents.never as usize + 1, items.len() as u32);
        for (first, item) in items.iter().enumerate() {
            let start = item.first_return;
            while let Some((_, begun)) = by_addition.next_if(|&(slot, _)| slot <= start) {
                if !self.is_fleeting(begun) {
                    self.candidates.set(begun, Some(self.last_pop(begun)));
                }
            }
            if self.is_fleeting(first) {
                let peeks = item.peeks.iter().map(|&op| (start, op)).collect();
                stays.push(Stay { item: first, pushed: start, popped: start, peeks });
                continue;
            }
            while !self.is_planned[first] {
                let end = self.coverage.next_free(start + 1);
                let run = first..returned_before[end as usize] as usize;
                match self.take_bottom(run, start, end, budget)? {
                    Ok(stay) => stays.push(stay),
                    Err(suspects) => return Ok(Err(suspects)),
                }
            }
        }
        Ok(Ok(stays))
    }

    /// Whether all its operations share a slot, so that nothing need ever lie on it.
    fn is_fleeting(&self, item: usize) -> bool {
        self.ends[item] <= self.contents.items[item].first_return
    }

    fn last_pop(&self, item: usize) -> u32 {
        let pop = self.contents.items[item].remove;
        pop.map_or(self.contents.never, |op| self.contents.span(op).last)
    }

    /// Takes out the item at the bottom of the run between two free slots. Of those that can be,
    /// it is the one whose pop can wait longest.
    fn take_bottom(
        &mut self,
        run: Range<usize>,
        start: u32,
        end: u32,
        budget: &mut Budget,
    ) -> Result<Result<Stay, Vec<usize>>, Limit> {
        let contents = self.contents;
        // The items that cannot be at the bottom, each with a peek that would be hidden.
        let mut hidden = Vec::new();
        while let Some(item) = self.candidates.winner(run.clone())
            && self.last_pop(item) >= end
        {
            let peeks = &contents.items[item].peeks;
            let core = contents.items[item].first_return + 1..self.ends[item];
            self.candidates.set(item, None);
            self.coverage.add(core.clone(), -1);
            let slot = |op: usize| self.coverage.next_free(contents.span(op).first.max(start));
            let is_clear = |op: &&usize| slot(**op) <= contents.span(**op).last;
            self.clear_peeks[item] +=
                peeks[self.clear_peeks[item]..].iter().take_while(is_clear).count();
            if let Some(&peek) = peeks.get(self.clear_peeks[item]) {
                budget.step()?;
                self.coverage.add(core, 1);
                hidden.push((item, peek));
                continue;
            }
            let mut peeks: Vec<_> = peeks.iter().map(|&op| (slot(op), op)).collect();
            peeks.sort_unstable_by(|a, b| b.cmp(a));
            for (other, _) in hidden {
                self.candidates.set(other, Some(self.last_pop(other)));
            }
            self.is_planned[item] = true;
            return Ok(Ok(Stay { item, pushed: start, popped: end, peeks }));
        }

        // The suspects cover the run as far as any candidate gets, and the peeks that are hidden.
        let mut suspects = vec![run.start];
        let mut reach =
            self.candidates.winner(run.clone()).map_or(start, |item| self.last_pop(item));
        for (item, peek) in hidden {
            let span = contents.span(peek);
            suspects.extend(self.covering(run.clone(), Some(item), span.first, span.last));
            reach = reach.max(span.last);
        }
        suspects.extend(self.covering(run, None, start + 1, reach));
        Ok(Err(contents.ops_of(suspects)))
    }

    fn covering(&self, items: Range<usize>, but: Option<usize>, from: u32, to: u32) -> Vec<usize> {
        let items = items.filter(|&item| !self.is_planned[item] && Some(item) != but);
        self.contents.covering(items.map(|item| (item, self.ends[item])), from, to)
    }
}
