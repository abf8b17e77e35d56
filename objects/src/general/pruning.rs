//! Freeing the nodes and checkpoints that nobody can need again.
//!
//! A node matters to a replica only while a node that is concurrent with it may
//! still arrive, and only a change in progress can make one. So a pruner starts
//! from its last view, reads every [pin](super::pins), and then scans. A node that
//! this scan misses either had its pin read, or was pinned later and so saw the
//! pruner's last view. The least of those views is the **floor**. The pruner saves
//! a checkpoint, which replaces the nodes in the floor.
//!
//! No collect here is taken for a snapshot. Each pin bounds the floor by itself, whenever
//! it was read. Of two pruners, each writes its pin before it reads the other's, so at
//! least one gives way. And while a pruner holds its pin, no other process empties a head,
//! so its collect of the heads has the newest checkpoint from before that pin.
//!
//! A process that stops between its pin and its update holds the floor where it
//! is. Until it goes on, or its seat is recovered, every later change leaves one
//! node on the server and in each replica. Nothing waits for it.

use super::General;
use super::checkpoint::Head;
use super::limits::Limits;
use super::node::{between, size};
use super::pins::{Pin, Purpose};
use super::replica::{Load, Replica};
use crate::snapshot::Snapshot;
use crate::types::SimpleType;
use crate::{Memory, Result};

/// When a process prunes.
#[derive(Clone, Debug, Hash)]
pub(super) struct Schedule {
    pub limits: Limits,
    /// The load below which a change does not try again, after an attempt that
    /// freed nothing.
    pruning_waits_for: Load,
    /// The same for reads, which must not put off the changes' attempts.
    trimming_waits_for: Load,
}

impl Schedule {
    pub(super) fn new(limits: Limits) -> Self {
        let none = Load::default();
        Self { limits, pruning_waits_for: none, trimming_waits_for: none }
    }

    /// The load of nodes that calls for a new checkpoint.
    fn budget<T: SimpleType>(&self, replica: &Replica<T>) -> Load {
        let saved = replica.saved_bytes();
        let nodes = self.limits.interval_nodes.max(saved / self.limits.checkpoint_bytes_per_node);
        Load { nodes, bytes: self.limits.interval_bytes.max(saved / 2) }
    }

    fn is_over_budget<T: SimpleType>(&self, replica: &Replica<T>) -> bool {
        replica.load().reaches(self.budget(replica))
    }

    /// The load at which to try again.
    fn later<T: SimpleType>(&self, replica: &Replica<T>) -> Load {
        replica.load() + self.budget(replica).part(4)
    }

    fn stop_waiting(&mut self) {
        self.pruning_waits_for = Load::default();
        self.trimming_waits_for = Load::default();
    }

    fn is_large<T: SimpleType>(&self, replica: &Replica<T>) -> bool {
        replica.saved_bytes() + replica.load().bytes >= self.limits.worth_clearing_bytes
    }

    fn was_cleared<T: SimpleType>(&self, replica: &Replica<T>) -> bool {
        replica.first_clear().is_some() && self.is_large(replica)
    }
}

impl<T: SimpleType, S: Snapshot> General<T, S> {
    fn is_due(&self, waits_for: Load) -> bool {
        let replica = &self.follower.replica;
        self.schedule.is_over_budget(replica) && replica.load().reaches(waits_for)
    }

    /// A reader's part in pruning: it forgets nodes, and writes nothing.
    pub(super) async fn trim_if_due(&mut self, memory: &mut impl Memory) -> Result<()> {
        if self.is_due(self.schedule.trimming_waits_for) && !self.trim(memory).await? {
            self.schedule.trimming_waits_for = self.schedule.later(&self.follower.replica);
        }
        Ok(())
    }

    /// Forgets the nodes that a checkpoint replaces, and says whether that was enough.
    /// The collect may miss the newest checkpoint, which only leaves more nodes.
    async fn trim(&mut self, memory: &mut impl Memory) -> Result<bool> {
        let entry = memory.anchor();
        let replica = &mut self.follower.replica;
        let heads = self.checkpoints.heads(memory).await?;
        if let Some((_, head)) = Head::newest(&heads) {
            replica.note_checkpoint(head);
        }
        let enough = !self.schedule.is_over_budget(replica);
        if enough {
            self.schedule.stop_waiting();
        }
        memory.mark(entry, self);
        Ok(enough)
    }

    /// Prunes if the nodes have outgrown their budget, or a large object was cleared.
    /// `clearing` says that our own last change cleared it.
    pub(super) async fn prune_if_due(
        &mut self,
        memory: &mut impl Memory,
        clearing: bool,
    ) -> Result<()> {
        let entry = memory.anchor();
        let frees_at_once = clearing && self.schedule.is_large(&self.follower.replica);
        if self.follower.is_behind(&self.scanned) || frees_at_once {
            self.catch_up(memory).await?;
        }
        if !self.schedule.is_over_budget(&self.follower.replica) {
            self.schedule.stop_waiting();
        }
        let due = self.is_due(self.schedule.pruning_waits_for);
        if !due && !self.schedule.was_cleared(&self.follower.replica) {
            return Ok(());
        }
        let enough = self.trim(memory).await?;
        let cleared = self.schedule.was_cleared(&self.follower.replica);
        if enough && !cleared {
            return Ok(());
        }
        self.schedule.pruning_waits_for = self.schedule.later(&self.follower.replica);
        memory.use_reserve(clearing || cleared);
        // The floor cannot pass our last view, so that should be fresh.
        self.catch_up(memory).await?;
        self.pin(memory, Purpose::Pruning).await?;
        self.prune(memory, cleared).await?;
        self.pins.withdraw(memory).await?;
        memory.flush().await?;
        self.pinned = false;
        memory.use_reserve(clearing);
        memory.mark(entry, self);
        Ok(())
    }

    /// Saves a checkpoint and frees what it replaces, unless a pin is in the way.
    async fn prune(&mut self, memory: &mut impl Memory, cleared: bool) -> Result<()> {
        let last_view = self.scanned.clone();
        memory.expect(self.checkpoints.head_keys().chain(self.root.quiet_scan()));
        let pins = self.pins.of_others(memory).await?;
        if let Some(rival) = pins.iter().find(|pin| pin.purpose == Purpose::Pruning) {
            memory.expect_nothing();
            self.blame(rival, cleared);
            return Ok(());
        }
        let heads = self.checkpoints.heads(memory).await?;
        self.catch_up(memory).await?;

        let view = self.scanned.clone();
        let replica = &mut self.follower.replica;
        let newest = Head::newest(&heads).map(|(_, head)| head);
        if let Some(head) = newest {
            replica.note_checkpoint(head);
        }
        let live = pins.iter().filter(|pin| pin.is_live_at(&view));
        let slowest = live.min_by_key(|pin| size(&pin.view));
        let slowest = slowest.filter(|pin| size(&pin.view) < size(&last_view));
        let floor = replica.floor_raised_to(slowest.map_or(&last_view, |pin| &pin.view));
        let clears = cleared && replica.first_clear().is_some_and(|id| id.is_in(&floor));
        let gains = replica.load_within(&floor).reaches(self.schedule.budget(replica).part(2));
        if !(clears || gains && !cleared) {
            if let Some(pin) = slowest {
                self.blame(pin, cleared);
            }
            return Ok(());
        }
        // Heads are ordered by their views, so ours would not count as the newest.
        if newest.is_some_and(|head| size(&head.view) >= size(&view)) {
            return Ok(());
        }
        let Some(bytes) = replica.encode(&floor)? else {
            replica.forget_clear();
            return Ok(());
        };

        // Freeing runs one checkpoint behind, so that a process which is only a
        // little behind still finds its nodes. It comes before our own head, which
        // records it, so that a crash in between leaks nothing.
        let mut freed = vec![0; view.len()];
        if let Some(head) = newest {
            freed = head.floor.iter().zip(&view).map(|(a, b)| *a.min(b)).collect();
            free_nodes(memory, &head.freed, &freed).await?;
        }
        let previous = heads[memory.process()].as_ref();
        let mut head = Head::after(previous, view, floor, freed, bytes.len());
        self.checkpoints.save(memory, previous, &head, bytes).await?;
        if clears {
            free_nodes(memory, &head.freed, &head.floor).await?;
            head.freed.clone_from(&head.floor);
            self.checkpoints.write_head(memory, &head).await?;
        }
        self.free_older_checkpoints(memory, &head).await?;
        self.follower.replica.note_checkpoint(&head);
        self.schedule.stop_waiting();
        Ok(())
    }

    /// Frees the checkpoints that `ours` replaces, if nobody can write one meanwhile.
    ///
    /// A process reuses its chunks' keys, so a late write of ours could otherwise
    /// destroy a newer checkpoint. Our pin stops every process that states its
    /// purpose. A client of version 0.1.0 saves only when its floor is an interval
    /// above the newest checkpoint's, and our pin keeps every floor within our view.
    /// That leaves only its changes that have already read the heads.
    async fn free_older_checkpoints(&self, memory: &mut impl Memory, ours: &Head) -> Result<()> {
        memory.expect(self.checkpoints.head_keys());
        let pins = self.pins.of_others(memory).await?;
        let heads = self.checkpoints.heads(memory).await?;
        let saving = |pin: &Pin| pin.purpose == Purpose::Unstated && pin.is_live_at(&ours.view);
        let newer = |head: &Head| head != ours && size(&head.view) >= size(&ours.view);
        if size(&ours.view) - size(&ours.floor) >= self.schedule.limits.interval_nodes
            || pins.iter().any(saving)
            || heads.iter().flatten().any(newer)
        {
            return Ok(());
        }
        self.checkpoints.free_others(memory, &heads).await
    }

    /// Names the holder of a pin that is in the way, unless it may just be busy.
    fn blame(&mut self, pin: &Pin, cleared: bool) {
        let replica = &self.follower.replica;
        if cleared || replica.load().part(2).reaches(self.schedule.budget(replica)) {
            self.laggard.0 = Some(pin.process);
        }
    }
}

async fn free_nodes(memory: &mut impl Memory, above: &[u64], within: &[u64]) -> Result<()> {
    for id in between(above, within) {
        memory.write(&id.key(), None).await?;
    }
    Ok(())
}
