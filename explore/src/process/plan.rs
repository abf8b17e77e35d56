//! What the processes of one search may do, with operations as numbers.

use std::ops::Range;

use crate::program::{Item, Menus, Program};
use crate::{Error, Result};

/// The most processes in a program. The orders of pending operations grow as its factorial.
pub(crate) const PROCESSES: usize = 8;
/// The most items of one process.
const ITEMS: usize = 1000;

/// An item of a menu: operations that a process calls one after another.
pub(crate) type Sequence = Range<u32>;

/// An operation that a process may call, and the slot at which it then goes on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Offer {
    pub call: u32,
    pub next: usize,
}

/// One place in a process's part of a plan.
#[derive(Clone, Debug)]
pub(crate) enum Slot {
    /// Any one of these operations, as the scheduler likes.
    Call(Vec<Offer>),
    Cut,
    Restart,
    /// The process has finished. Each has one such slot.
    End,
}

/// A program, a family of programs, or a game.
#[derive(Clone, Debug)]
pub(crate) struct Plan {
    pub slots: Vec<Vec<Slot>>,
    /// Whether each process starts over after each item.
    pub repeats: bool,
    /// How many crashes there may be in all.
    pub crashes: u32,
    /// Whether a reply survives a cut.
    pub resends: bool,
    /// A process stops for ever once one operation has taken this many steps.
    pub max_steps: Option<u32>,
    /// In a game, whose results the score depends on.
    pub scored: Option<Vec<bool>>,
}

fn check_size(lengths: impl ExactSizeIterator<Item = usize>) -> Result<()> {
    Error::check_count("processes to explore", lengths.len(), PROCESSES)?;
    Error::check_count("items in a process", lengths.max().unwrap_or(0), ITEMS)
}

/// The items of each menu, and all operations in the order of their numbers.
pub(crate) fn number_menus<O>(menus: &Menus<O>) -> Result<(Vec<Vec<Sequence>>, Vec<&O>)> {
    check_size(menus.0.iter().map(|items| items.iter().map(Vec::len).sum()))?;
    let mut numbered = Vec::new();
    let mut operations = Vec::new();
    for items in &menus.0 {
        let mut menu = Vec::new();
        for item in items.iter().filter(|item| !item.is_empty()) {
            let first = operations.len() as u32;
            operations.extend(item);
            menu.push(first..operations.len() as u32);
        }
        numbered.push(menu);
    }
    if operations.is_empty() {
        return Err(Error::input("the menus have no operation"));
    }
    Ok((numbered, operations))
}

impl Plan {
    fn new(slots: Vec<Vec<Slot>>) -> Self {
        Self { slots, repeats: false, crashes: 0, resends: true, max_steps: None, scored: None }
    }

    /// The plan of a program, and its operations in the order of their numbers. A `flip`
    /// is left out, since no operation depends on it.
    pub(crate) fn of<O>(program: &Program<O>) -> Result<(Self, Vec<&O>)> {
        check_size(program.0.iter().map(Vec::len))?;
        let mut slots = Vec::new();
        let mut operations = Vec::new();
        for items in &program.0 {
            let mut part = Vec::new();
            for item in items {
                match item {
                    Item::Call(operation) => {
                        let offer = Offer { call: operations.len() as u32, next: part.len() + 1 };
                        part.push(Slot::Call(vec![offer]));
                        operations.push(operation);
                    }
                    Item::Flip => {}
                    Item::Cut => part.push(Slot::Cut),
                    Item::Restart => part.push(Slot::Restart),
                }
            }
            part.push(Slot::End);
            slots.push(part);
        }
        Ok((Self::new(slots), operations))
    }

    /// Each process calls operation 0, once.
    pub(crate) fn of_one_call(processes: usize) -> Self {
        let part = vec![Slot::Call(vec![Offer { call: 0, next: 1 }]), Slot::End];
        Self::new(vec![part; processes])
    }

    /// Each process picks one item from each of its menus in turn.
    pub(crate) fn of_menus(menus: &[Vec<Vec<Sequence>>]) -> Self {
        Self::new(menus.iter().map(|menus| slots_of(menus, |place| place + 1)).collect())
    }

    /// Each process picks from its one menu for ever.
    pub(crate) fn repeating(menus: &[Vec<Sequence>]) -> Self {
        let part = |menu: &Vec<Sequence>| match menu[..] {
            [] => vec![Slot::End],
            _ => slots_of(std::slice::from_ref(menu), |_| 0),
        };
        Self { repeats: true, ..Self::new(menus.iter().map(part).collect()) }
    }

    pub(crate) fn processes(&self) -> usize {
        self.slots.len()
    }

    pub(crate) fn has_cut(&self) -> bool {
        self.slots.iter().flatten().any(|slot| matches!(slot, Slot::Cut))
    }

    /// The operations that a process may call at a slot.
    pub(crate) fn offers(&self, process: usize, slot: usize) -> &[Offer] {
        if let Slot::Call(offers) = &self.slots[process][slot] { offers } else { &[] }
    }

    /// The slot at which a process goes on after this one, where it may have made a call.
    pub(crate) fn after(&self, process: usize, slot: usize, call: Option<u32>) -> usize {
        let taken = self.offers(process, slot).iter().find(|offer| Some(offer.call) == call);
        taken.map_or(slot + 1, |offer| offer.next)
    }

    /// The slot at which a process has finished.
    pub(crate) fn end(&self, process: usize) -> usize {
        let end = self.slots[process].iter().position(|slot| matches!(slot, Slot::End));
        end.expect("each process has an end")
    }
}

/// A slot for each menu, the end, and then a slot for each later operation of a sequence.
/// `after` gives the slot that follows an item of a menu.
fn slots_of(menus: &[Vec<Sequence>], after: fn(usize) -> usize) -> Vec<Slot> {
    let mut slots = vec![Slot::End; menus.len() + 1];
    for (place, menu) in menus.iter().enumerate() {
        let mut offers = Vec::new();
        for sequence in menu {
            let mut next = after(place);
            for call in (sequence.start + 1..sequence.end).rev() {
                slots.push(Slot::Call(vec![Offer { call, next }]));
                next = slots.len() - 1;
            }
            offers.push(Offer { call: sequence.start, next });
        }
        slots[place] = Slot::Call(offers);
    }
    slots
}
