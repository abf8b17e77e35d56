//! Any [simple type](SimpleType) from a snapshot: Aspnes and Herlihy's
//! construction, the paper's `gen`.
//!
//! Every change becomes a [`Node`], which records the changes that its
//! scan saw. The snapshot `root` holds each process's number of nodes, so a view
//! names a whole precedence graph, and that graph determines the state.
//!
//! The paper rebuilds the state from the whole graph for each operation. That is
//! kept in [`lingraph`], as the reference for tests. [`General`] keeps a replica
//! that applies only new nodes, and frees the nodes that nobody can need again.

mod checkpoint;
mod collection;
mod decoded;
mod follower;
mod limits;
pub mod lingraph;
mod node;
mod pins;
mod pruning;
mod replica;
mod root;

use checkpoint::Checkpoints;
pub(crate) use decoded::survives_a_checkpoint;
use follower::Follower;
pub use limits::Limits;
use node::NodeId;
pub(crate) use node::survives_a_node;
pub use node::{Node, OPERATION_LIMIT};
use pins::{Pins, Purpose};
use pruning::Schedule;

use crate::frame::Frame;
use crate::snapshot::{self, Direct, Snapshot};
use crate::types::SimpleType;
use crate::unhashed::Unhashed;
use crate::{Memory, Object, Result};

/// An object of the simple type `T`, as strong as the snapshot `S`.
///
/// A [read](SimpleType::is_read) takes effect at its last scan of `root`. A change takes
/// effect at its update of `root`, or earlier, just before a change that dominates
/// it and took effect since its scan. It is lock-free.
///
/// Departures from the paper's `gen`:
///
/// - A read publishes no node.
/// - A node's address is its process and its number, and it stores no response.
/// - The state comes from a replica, not from `lingraph`. A change whose response
///   is [fixed](SimpleType::fixed_response) publishes its node without the state.
/// - Old nodes are freed. A process that finds one gone loads a checkpoint and
///   scans again. Only a scan whose nodes are already in hand counts.
#[derive(Clone, Debug, Hash)]
pub struct General<T: SimpleType, S = snapshot::Strong> {
    root: S,
    pins: Pins,
    checkpoints: Checkpoints,
    follower: Follower<T>,
    schedule: Schedule,
    /// Our last scan of `root`.
    scanned: Vec<u64>,
    /// How many nodes we have published.
    published: u64,
    /// Whether our pin may be live.
    pinned: bool,
    laggard: Unhashed<Option<usize>>,
    view: Unhashed<Vec<u64>>,
}

impl<T: SimpleType> General<T> {
    /// A strongly linearizable object, over the default snapshot, [`Direct`].
    pub fn new(processes: usize) -> Self {
        Self::over(Direct::new(processes).into(), processes)
    }
}

impl<T: SimpleType, S: Snapshot> General<T, S> {
    /// An object over any snapshot.
    pub fn over(root: S, processes: usize) -> Self {
        Self::with_limits(root, processes, Limits::default())
    }

    /// An object with other limits than those that ship, for simulations.
    #[doc(hidden)]
    pub fn with_limits(root: S, processes: usize, limits: Limits) -> Self {
        Self {
            root,
            pins: Pins::new(processes),
            checkpoints: Checkpoints::new(processes, limits.chunk_bytes),
            follower: Follower::new(processes, limits),
            schedule: Schedule::new(limits),
            scanned: vec![0; processes],
            published: 0,
            pinned: false,
            laggard: Unhashed::default(),
            view: Unhashed::default(),
        }
    }

    /// Prunes once in so many changes of all processes, in place of 256.
    ///
    /// If clients of version 0.1.0 share the object, theirs must not be smaller.
    #[must_use]
    pub fn prune_every(mut self, operations: u64) -> Self {
        self.schedule.limits.interval_nodes = operations.max(1);
        self
    }

    /// The state as of the last scan whose nodes this process has applied.
    pub fn state(&self) -> &T {
        self.follower.replica.state().typed()
    }

    /// The view of that scan.
    #[doc(hidden)]
    pub fn view_of_state(&self) -> Vec<u64> {
        self.follower.replica.view()
    }

    /// How many nodes this process holds in memory.
    pub fn nodes_kept(&self) -> usize {
        self.follower.replica.load().nodes as usize
    }

    async fn pin(&mut self, memory: &mut impl Memory, purpose: Purpose) -> Result<()> {
        self.pinned = true;
        self.pins.set(memory, purpose, self.published + 1, &self.scanned).await
    }
}

impl<T: SimpleType, S: Snapshot, M: Memory> Frame<'_, General<T, S>, M> {
    /// The paper's `execute`. Its accessors are in `root.rs`.
    async fn execute(&mut self, invocation: &T::Operation) -> Result<T::Response> {
        let is_change = !T::is_read(invocation);
        if is_change {
            self.pin().await?;
        }
        let view = self.scan_root(invocation).await?; // scan, gen:constprec, lin
        let response = self.response_to(invocation)?; // getresp
        if is_change {
            let node = Node { view, operation: invocation.clone() }; // createentry to setprec
            self.update_root(node).await?; // slupdate
        }
        Ok(response)
    }
}

impl<T: SimpleType, S: Snapshot> Object for General<T, S> {
    type Operation = T::Operation;
    type Response = T::Response;

    async fn execute(
        &mut self,
        memory: &mut impl Memory,
        operation: &T::Operation,
    ) -> Result<T::Response> {
        node::admit(operation)?;
        if T::is_read(operation) {
            memory.use_reserve(true);
            self.trim_if_due(memory).await?;
            return Frame::new(self, memory).execute(operation).await;
        }
        // Pruning comes before a change, so that a failure leaves it undone. One
        // that clears the state goes first instead, since it makes the room.
        let clears = T::clears(operation);
        memory.use_reserve(clears);
        if !clears {
            Box::pin(self.prune_if_due(memory, false)).await?;
        }
        let response = Frame::new(self, memory).execute(operation).await?;
        if clears {
            Box::pin(self.prune_if_due(memory, true)).await?;
        }
        Ok(response)
    }

    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        let me = memory.process();
        // An earlier holder of this seat may have left a pin.
        self.pinned = true;
        memory.expect([self.pins.key(me)]);
        Snapshot::recover(&mut self.root, memory).await?;
        let pin = self.pins.own(memory).await?;
        // After this scan an interrupted update has taken effect, or never will.
        self.scan(memory).await?;
        self.published = self.scanned[me];
        self.follower.forget_beyond(&self.scanned);
        if let Some(pin) = pin.filter(|pin| pin.is_live_at(&self.scanned)) {
            let unpublished = NodeId { process: me, number: self.published.saturating_add(1) };
            memory.write(&unpublished.key(), None).await?;
            if pin.purpose != Purpose::Change {
                self.checkpoints.recover(memory).await?;
            }
            self.pins.withdraw(memory).await?;
            memory.flush().await?;
        }
        self.pinned = false;
        Ok(())
    }

    fn take_laggard(&mut self) -> Option<usize> {
        self.laggard.0.take()
    }

    fn holds_others_back(&self) -> bool {
        self.pinned
    }

    fn view(&self) -> &[u64] {
        &self.view.0
    }
}
