//! Bringing a replica up to a view of `root`.
//!
//! A published node never changes, so what has been fetched is kept when an
//! operation is cut short. A process on a slow link gets further at each attempt.

use std::collections::BTreeMap;

use super::checkpoint::{Checkpoints, Download};
use super::limits::Limits;
use super::node::{NodeId, between, size};
use super::replica::{Kept, Replica};
use crate::types::SimpleType;
use crate::{Error, Key, Memory, Result};

/// A replica, and what has been fetched for it and not yet applied.
#[derive(Clone, Debug, Hash)]
pub(super) struct Follower<T: SimpleType> {
    pub replica: Replica<T>,
    fetched: BTreeMap<NodeId, Kept<T>>,
    /// Whether a node could not be had, so that a checkpoint is needed.
    blocked: bool,
    download: Option<Download>,
    /// How many nodes to ask for at once. It shrinks when a list is cut short.
    batch: usize,
    limits: Limits,
}

impl<T: SimpleType> Follower<T> {
    pub(super) fn new(processes: usize, limits: Limits) -> Self {
        Self {
            replica: Replica::new(processes),
            fetched: BTreeMap::new(),
            blocked: false,
            download: None,
            batch: limits.fetch_nodes,
            limits,
        }
    }

    pub(super) fn is_behind(&self, view: &[u64]) -> bool {
        size(&self.replica.view()) < size(view)
    }

    /// Keeps a node of our own, which then need not be fetched.
    pub(super) fn remember(&mut self, id: NodeId, node: Kept<T>) {
        self.fetched.insert(id, node);
    }

    /// Forgets the nodes that `view` lacks, since their update never landed.
    pub(super) fn forget_beyond(&mut self, view: &[u64]) {
        self.fetched.retain(|id, _| id.is_in(view));
    }

    /// The nodes in `view` that we lack.
    fn wanted(&self, view: &[u64]) -> impl Iterator<Item = NodeId> {
        between(&self.replica.view(), view).filter(|id| !self.fetched.contains_key(id))
    }

    /// The reads of [`Self::advance_if_near`].
    pub(super) fn reads_if_near(&self, view: &[u64]) -> Option<Vec<Key>> {
        let keys: Vec<Key> = self.wanted(view).take(self.batch + 1).map(NodeId::key).collect();
        (keys.len() <= self.batch).then_some(keys)
    }

    /// Brings the replica to `view` if one list of nodes does that.
    pub(super) async fn advance_if_near(
        &mut self,
        memory: &mut impl Memory,
        view: &[u64],
    ) -> Result<()> {
        if self.reads_if_near(view).is_some() && self.fetch(memory, view).await?.is_none() {
            self.apply(view);
        }
        Ok(())
    }

    /// Brings the replica to `view` if that takes no step, and says whether it did.
    pub(super) fn advance_if_held(&mut self, view: &[u64]) -> bool {
        let held = self.wanted(view).next().is_none();
        if held {
            self.apply(view);
        }
        held
    }

    /// The nodes that the next scan is likely to name and that we lack: those in `seen`, and
    /// those to come if the others keep up twice the pace at which they came from `earlier`.
    /// A replica that is far behind has no use for guesses.
    pub(super) fn guess(&self, me: usize, earlier: &[u64], seen: &[u64]) -> Vec<NodeId> {
        let most = (self.limits.guess_nodes / seen.len() as u64).max(1);
        let ahead = |process: usize| {
            let pace = seen[process].saturating_sub(earlier[process]);
            let more = if process == me { 0 } else { most.min(2 * pace.min(most) + 1) };
            seen[process].saturating_add(more)
        };
        if size(seen).saturating_sub(size(&self.replica.view())) > self.limits.guess_nodes {
            return Vec::new();
        }
        self.wanted(&(0..seen.len()).map(ahead).collect::<Vec<_>>()).collect()
    }

    /// Reads guessed nodes, and keeps those that `view` shows, which can no longer change.
    pub(super) async fn fetch_guesses(
        &mut self,
        memory: &mut impl Memory,
        guesses: &[NodeId],
        view: &[u64],
    ) -> Result<()> {
        for &id in guesses {
            let key = id.key();
            if let Some(bytes) = memory.read(&key).await?.filter(|_| id.is_in(view))
                && let Ok(node) = Kept::read(&key, &bytes, view.len())
            {
                self.fetched.insert(id, node);
            }
        }
        Ok(())
    }

    /// Brings the replica to `view`. If a node has been freed it loads a checkpoint
    /// instead, which may be beyond `view`, and gives `false`.
    pub(super) async fn advance(
        &mut self,
        memory: &mut impl Memory,
        checkpoints: &Checkpoints,
        view: &[u64],
    ) -> Result<bool> {
        let mut obstacle = None;
        if !self.blocked {
            obstacle = self.fetch(memory, view).await?;
            if obstacle.is_none() {
                self.apply(view);
                return Ok(true);
            }
        }
        self.blocked = true;
        let loaded = checkpoints.load(memory, &self.replica.view(), &mut self.download).await?;
        self.blocked = false;
        let Some(checkpoint) = loaded else {
            return obstacle.map_or(Ok(false), Err);
        };
        self.replica = Replica::decode(&checkpoint)?;
        let held = self.replica.view();
        self.fetched.retain(|id, _| !id.is_in(&held));
        Ok(false)
    }

    /// Reads the nodes up to `view`, or says why one of them cannot be had.
    async fn fetch(&mut self, memory: &mut impl Memory, view: &[u64]) -> Result<Option<Error>> {
        let mut wanted = between(&self.replica.view(), view);
        loop {
            let lacking = wanted.by_ref().filter(|id| !self.fetched.contains_key(id));
            let batch: Vec<_> = lacking.take(self.batch).map(|id| (id, id.key())).collect();
            if batch.is_empty() {
                return Ok(None);
            }
            let asked = self.batch;
            let full = batch.len() == asked;
            let mut received = 0;
            self.batch = asked.div_ceil(4);
            memory.expect(batch.iter().map(|(_, key)| key.clone()));
            for (id, key) in batch {
                let bytes = memory.read(&key).await?;
                self.batch = self.limits.fetch_nodes.min(2 * asked);
                received += bytes.as_ref().map_or(0, |node| node.len());
                let gone = || Error::undecodable(&key, "it is gone, and no checkpoint covers it");
                match bytes.ok_or_else(gone).and_then(|node| Kept::read(&key, &node, view.len())) {
                    Ok(node) => _ = self.fetched.insert(id, node),
                    Err(obstacle) => {
                        memory.expect_nothing();
                        return Ok(Some(obstacle));
                    }
                }
            }
            if full {
                let fitting = self.limits.small_fetch_bytes / received.div_ceil(asked).max(1);
                let doubled = self.limits.small_fetch_nodes.min(2 * asked);
                self.batch = self.batch.max(doubled.min(fitting));
            }
        }
    }

    fn apply(&mut self, view: &[u64]) {
        let ids = between(&self.replica.view(), view);
        self.replica.advance(ids.filter_map(|id| self.fetched.remove_entry(&id)));
    }
}
