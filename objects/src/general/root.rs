//! The operations on the snapshot `root`, and the fetches of nodes that go with them.

use std::hash::Hash;
use std::mem;

use super::General;
use super::decoded::Operation;
use super::node::{Node, NodeId};
use super::pins::Purpose;
use super::replica::Kept;
use crate::frame::Frame;
use crate::snapshot::{Snapshot, number_entry, numbers, scan_numbers};
use crate::types::SimpleType;
use crate::{Memory, Result, Trail};

/// The response of a change that need not wait for the state.
fn fixed_response<T: SimpleType>(operation: &T::Operation) -> Option<T::Response> {
    T::fixed_response(operation).filter(|_| !T::is_read(operation))
}

/// The accessors of `execute`.
impl<T: SimpleType, S: Snapshot, M: Memory> Frame<'_, General<T, S>, M> {
    pub(super) async fn pin(&mut self) -> Result<()> {
        self.own.pin(self.memory, Purpose::Change).await
    }

    /// Scans `root`. If the response needs the state, the replica then stands at the view.
    pub(super) async fn scan_root(&mut self, invocation: &T::Operation) -> Result<Vec<u64>> {
        self.mark();
        if fixed_response::<T>(invocation).is_none() {
            self.own.scan_with_state(self.memory).await?;
        } else {
            self.own.scan(self.memory).await?;
        }
        self.own.view.0.clone_from(&self.own.scanned);
        Ok(self.own.scanned.clone())
    }

    pub(super) fn response_to(&self, invocation: &T::Operation) -> Result<T::Response> {
        match fixed_response::<T>(invocation) {
            Some(response) => Ok(response),
            None => self.own.follower.replica.state().peek(invocation),
        }
    }

    /// Stores a node that follows our last scan, and updates `root` with its number.
    pub(super) async fn update_root(&mut self, node: Node<T::Operation>) -> Result<()> {
        let Self { own, memory, entry, .. } = self;
        let process = memory.process();
        let id = NodeId { process, number: node.view[process] + 1 };
        let bytes = node.encode()?;
        let kept = Kept::new(node.view, Operation::exact(node.operation), bytes.len());
        memory.write(&id.key(), Some(bytes)).await?;
        memory.expect(own.follower.reads_if_near(&own.scanned).unwrap_or_default());
        // The node and the response follow from the operation and our locals.
        own.mark_before_root(*memory, *entry, &());
        own.root.update(*memory, number_entry(id.number)).await?;
        memory.mark(*entry, own);
        own.published = id.number;
        own.follower.remember(id, kept);

        // Pruning needs the state, so we keep up when that takes no round trip.
        own.follower.advance_if_near(*memory, &own.scanned).await?;
        memory.flush().await?;
        own.pinned = false;
        own.view.0[process] = id.number;
        Ok(())
    }
}

impl<T: SimpleType, S: Snapshot> General<T, S> {
    pub(super) async fn scan(&mut self, memory: &mut impl Memory) -> Result<()> {
        let entry = memory.anchor_of(self);
        self.mark_before_root(memory, entry, &());
        self.scanned = scan_numbers(&mut self.root, memory).await?;
        memory.mark(entry, self);
        Ok(())
    }

    /// Ends with a scan of `root` at whose view the replica stands.
    ///
    /// The nodes must be in hand before that scan takes effect. Were they fetched
    /// after it, a scheduler could wait, and then choose between this view and a
    /// later one by having them freed. So a fetch is followed by a check that the
    /// view still holds, which is the scan that counts.
    ///
    /// Among busy writers a view holds only until the end of its own list, so the nodes
    /// must travel in that list too. They are then guessed before the scan has named them.
    async fn scan_with_state(&mut self, memory: &mut impl Memory) -> Result<()> {
        let entry = memory.anchor_of(self);
        // What the last two attempts saw, whether or not they succeeded.
        let mut seen = self.scanned.clone();
        let mut earlier = seen.clone();
        loop {
            let mut guesses = Vec::new();
            if self.root.expects_updates() {
                guesses = self.follower.guess(memory.process(), &earlier, &seen);
                memory.expect(guesses.iter().map(|id| id.key()).chain(self.root.quiet_recheck()));
            }
            self.mark_before_root(memory, entry, &(&seen, &guesses));
            let attempt = self.root.try_scan(memory).await?;
            earlier = mem::replace(&mut seen, numbers(attempt.view)?);
            if attempt.scanned {
                self.scanned.clone_from(&seen);
                if self.follower.advance_if_held(&seen) {
                    break;
                }
            }
            memory.mark(entry, &(&self, attempt.scanned, &earlier, &seen, &guesses));
            self.follower.fetch_guesses(memory, &guesses, &seen).await?;
            if attempt.scanned {
                memory.expect(self.root.quiet_recheck());
                let reached = self.follower.advance(memory, &self.checkpoints, &seen).await?;
                if reached && self.root.recheck(memory).await? {
                    break;
                }
            }
            memory.expect_nothing();
        }
        memory.expect_nothing();
        memory.mark(entry, self);
        Ok(())
    }

    /// Brings the replica to the view of some scan. No response may depend on it.
    pub(super) async fn catch_up(&mut self, memory: &mut impl Memory) -> Result<()> {
        let entry = memory.anchor_of(self);
        loop {
            memory.mark_before(entry, &(), self);
            self.scan(memory).await?;
            if self.follower.advance(memory, &self.checkpoints, &self.scanned).await? {
                memory.mark(entry, self);
                return Ok(());
            }
        }
    }

    /// A mark of all our locals and `state`, before an operation on `root`.
    #[track_caller]
    fn mark_before_root(&self, memory: &mut impl Memory, entry: Trail, state: &impl Hash) {
        let Self {
            root,
            pins,
            checkpoints,
            follower,
            schedule,
            scanned,
            published,
            pinned,
            laggard: _,
            view: _,
        } = self;
        let others = (pins, checkpoints, follower, schedule, scanned, published, pinned);
        memory.mark_before(entry, &(others, state), root);
    }
}
