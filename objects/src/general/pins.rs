//! What each process is in the middle of.
//!
//! A change first writes a **pin**: the number of the node that it will publish,
//! and a view that its scan will include. The pin is **live** until `root` shows
//! that node, or it is withdrawn. An idle process has no live pin.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{Key, Memory, Result, Shared};

/// Why a process wrote its pin.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    /// A change by a client of version 0.1.0, which may write a checkpoint on the way.
    Unstated = 0,
    /// A change, and no checkpoint.
    Change = 1,
    /// Pruning. Only one process prunes at a time.
    Pruning = 2,
}

/// The purpose is stored as that many zeros after the view, which clients of
/// version 0.1.0 ignore.
#[derive(Clone, Debug, Hash, Serialize, Deserialize)]
struct Stored {
    number: u64,
    view: Vec<u64>,
}

pub(super) struct Pin {
    pub process: usize,
    pub view: Vec<u64>,
    pub purpose: Purpose,
    number: u64,
}

impl Pin {
    fn new(process: usize, Stored { number, mut view }: Stored, processes: usize) -> Self {
        let purpose = match view.len().saturating_sub(processes) {
            0 => Purpose::Unstated,
            1 => Purpose::Change,
            _ => Purpose::Pruning,
        };
        view.resize(processes, 0);
        Self { process, view, purpose, number }
    }

    pub(super) fn is_live_at(&self, view: &[u64]) -> bool {
        self.number > view[self.process]
    }
}

/// The registers `pin/p`.
#[derive(Clone, Debug, Hash)]
pub(super) struct Pins(Arc<[Shared<Stored>]>);

impl Pins {
    pub(super) fn new(processes: usize) -> Self {
        Self(Shared::array("pin", processes))
    }

    pub(super) fn key(&self, process: usize) -> Key {
        self.0[process].key()
    }

    /// Says, before the scan, that our node `number` will have seen `view`.
    pub(super) async fn set(
        &self,
        memory: &mut impl Memory,
        purpose: Purpose,
        number: u64,
        view: &[u64],
    ) -> Result<()> {
        let view = [view, &[0; 2][..purpose as usize]].concat();
        self.0[memory.process()].write(memory, &Stored { number, view }).await
    }

    /// Withdraws a pin whose node will not be published.
    pub(super) async fn withdraw(&self, memory: &mut impl Memory) -> Result<()> {
        self.0[memory.process()].unset(memory).await
    }

    pub(super) async fn own(&self, memory: &mut impl Memory) -> Result<Option<Pin>> {
        let me = memory.process();
        Ok(self.0[me].read(memory).await?.map(|pin| Pin::new(me, pin, self.0.len())))
    }

    pub(super) async fn of_others(&self, memory: &mut impl Memory) -> Result<Vec<Pin>> {
        let pins = Shared::collect(&self.0, memory).await?.into_iter().enumerate();
        let pins = pins.filter_map(|(process, pin)| Some(Pin::new(process, pin?, self.0.len())));
        Ok(pins.filter(|pin| pin.process != memory.process()).collect())
    }
}
