//! Freeing the nodes that nobody can need again.
//!
//! A node matters to the replica only while a node that is concurrent with it
//! may still arrive, and only an operation in progress can make one. So each
//! operation first writes a **pin**: the number of the node it will publish, and
//! a view that its scan will include. The pin lapses once `root` shows that node.
//! An idle process or a free seat has no live pin, and holds nothing back.
//!
//! A pruner starts from its last view, reads every pin, and then scans. A node
//! that this scan misses either had its pin read, or was pinned later and so saw
//! the pruner's last view. The least of those views is the **floor**.
//!
//! A process that stops between its pin and its update holds the floor where it
//! is. Until it goes on, or its seat is recovered, every later operation leaves
//! one node on the server and in each replica. Nothing waits for it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::checkpoint::{Checkpoints, Head};
use super::node::{between, size};
use super::replica::Replica;
use crate::types::SimpleType;
use crate::{Memory, Result, Shared};

/// How many operations, of all processes, pass between two prunings.
const INTERVAL: u64 = 256;

/// A checkpoint waits for one operation for so many of its bytes, which keeps
/// its cost for each operation constant however large the state grows.
const CHECKPOINT_BYTES_PER_OPERATION: u64 = 256;

/// One process's part in pruning.
#[derive(Clone, Debug, Hash)]
pub(super) struct Pruner {
    pins: Arc<[Shared<Pin>]>,
    pub checkpoints: Checkpoints,
    interval: u64,
    /// The size of our view when we last pruned.
    pruned_at: u64,
    laggard: Option<usize>,
}

#[derive(Clone, Debug, Hash, Serialize, Deserialize)]
struct Pin {
    number: u64,
    view: Vec<u64>,
}

/// What a pruner reads before its scan.
pub(super) struct Survey {
    last_view: Vec<u64>,
    pins: Vec<Option<Pin>>,
    heads: Vec<Option<Head>>,
}

impl Pruner {
    pub fn new(processes: usize) -> Self {
        Self {
            pins: Shared::array("pin", processes),
            checkpoints: Checkpoints::new(processes),
            interval: INTERVAL,
            pruned_at: 0,
            laggard: None,
        }
    }

    pub fn set_interval(&mut self, operations: u64) {
        self.interval = operations.max(1);
    }

    pub fn take_laggard(&mut self) -> Option<usize> {
        self.laggard.take()
    }

    /// Says, before the scan, that our node `number` will have seen `view`.
    pub async fn pin(&self, memory: &mut impl Memory, number: u64, view: &[u64]) -> Result<()> {
        let pin = Pin { number, view: view.to_vec() };
        self.pins[memory.process()].write(memory, &pin).await
    }

    /// Withdraws the pin of an operation that will never publish its node.
    pub async fn unpin(&self, memory: &mut impl Memory) -> Result<()> {
        self.pins[memory.process()].unset(memory).await
    }

    /// Reads the pins and the checkpoints' heads, if it is time to prune.
    pub async fn survey(
        &self,
        memory: &mut impl Memory,
        last_view: Vec<u64>,
    ) -> Result<Option<Survey>> {
        if size(&last_view).saturating_sub(self.pruned_at) < self.interval {
            return Ok(None);
        }
        memory.expect(self.checkpoints.head_keys());
        let pins = Shared::collect(&self.pins, memory).await?;
        let heads = self.checkpoints.heads(memory).await?;
        Ok(Some(Survey { last_view, pins, heads }))
    }

    /// Trims a replica that has caught up since the survey, and the server too if
    /// nobody has lately.
    pub async fn prune<T: SimpleType>(
        &mut self,
        memory: &mut impl Memory,
        Survey { last_view, pins, heads }: Survey,
        replica: &mut Replica<T>,
    ) -> Result<()> {
        let view = replica.view();
        self.pruned_at = size(&view);
        let mut floor = last_view;
        for (process, pin) in pins.into_iter().enumerate() {
            let live = pin.filter(|pin| pin.number > view[process]);
            if let Some(pin) = live.filter(|pin| size(&pin.view) < size(&floor)) {
                if size(&view).saturating_sub(size(&pin.view)) > self.interval.saturating_mul(2) {
                    self.laggard = Some(process);
                }
                floor = pin.view;
            }
        }
        replica.raise_floor(&floor);

        let newest = Head::newest(&heads).map(|(_, head)| head);
        let (covered, bytes) = newest.map_or((0, 0), |head| (size(&head.floor), head.bytes));
        let due = self.interval.max(bytes / CHECKPOINT_BYTES_PER_OPERATION);
        if size(replica.floor()).saturating_sub(covered) < due {
            return Ok(());
        }
        // Freeing runs one checkpoint behind, so that a process which is only a
        // little behind still finds its nodes. It comes before our own head, which
        // records it, so that a crash in between leaks nothing.
        let mut freed = vec![0; view.len()];
        if let Some(head) = newest {
            freed = head.floor.iter().zip(&view).map(|(a, b)| *a.min(b)).collect();
            for id in between(&head.freed, &freed) {
                memory.write(&id.key(), None).await?;
            }
        }
        let previous = heads[memory.process()].as_ref();
        self.checkpoints.save(memory, previous, replica, freed).await
    }
}
