//! What the processes of one search may do, with operations as numbers.

use crate::program::{Item, Program};
use crate::{Error, Result};

/// The most processes in a program. The orders of pending operations grow as its factorial.
const PROCESSES: usize = 8;
/// The most items of one process.
const ITEMS: usize = 1000;

/// One place in a process's part of a plan.
#[derive(Clone, Debug)]
pub enum Slot {
    /// Any one of these operations, as the scheduler likes.
    Call(Vec<u32>),
    Flip,
    Cut,
    Restart,
}

/// A program, a family of programs, or a game.
#[derive(Clone, Debug)]
pub struct Plan {
    pub slots: Vec<Vec<Slot>>,
    /// Whether each process starts over after its last slot.
    pub repeats: bool,
    /// How many crashes there may be in all.
    pub crashes: u32,
    /// Whether a reply survives a cut.
    pub resends: bool,
    /// In a game, whose results the score depends on. Only then is a [`Slot::Flip`] a move.
    pub scored: Option<Vec<bool>>,
}

impl Plan {
    /// A plan that runs these slots once, with no crash.
    pub fn new(slots: Vec<Vec<Slot>>) -> Self {
        Self { slots, repeats: false, crashes: 0, resends: true, scored: None }
    }

    /// The plan of a program, and its operations in the order of their numbers.
    pub fn of<O>(program: &Program<O>) -> Result<(Self, Vec<&O>)> {
        let longest = program.0.iter().map(Vec::len).max().unwrap_or(0);
        Error::check_count("processes to explore", program.0.len(), PROCESSES)?;
        Error::check_count("items in a process", longest, ITEMS)?;
        let (mut slots, mut operations) = (Vec::new(), Vec::new());
        for items in &program.0 {
            let part = items.iter().map(|item| match item {
                Item::Call(operation) => {
                    operations.push(operation);
                    Slot::Call(vec![operations.len() as u32 - 1])
                }
                Item::Flip => Slot::Flip,
                Item::Cut => Slot::Cut,
                Item::Restart => Slot::Restart,
            });
            slots.push(part.collect());
        }
        Ok((Self::new(slots), operations))
    }

    pub fn processes(&self) -> usize {
        self.slots.len()
    }

    pub fn has_cut(&self) -> bool {
        self.slots.iter().flatten().any(|slot| matches!(slot, Slot::Cut))
    }

    /// The slot of `process` that follows `slot`.
    pub fn after(&self, process: usize, slot: usize) -> usize {
        if self.repeats { (slot + 1) % self.slots[process].len() } else { slot + 1 }
    }
}
