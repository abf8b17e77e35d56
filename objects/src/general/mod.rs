//! Any [simple type](SimpleType) from a snapshot: Aspnes and Herlihy's
//! construction, the paper's `gen`.
//!
//! Every operation becomes a [`Node`], which records the operations that its
//! scan saw. The snapshot `root` holds each process's number of nodes, so a view
//! names a whole precedence graph, and that graph determines the state.
//!
//! The paper rebuilds the state from the whole graph for each operation. That is
//! kept in [`lingraph`], as the reference for tests. [`General`] keeps a replica
//! that applies only new nodes, and frees the nodes that nobody can need again.

mod checkpoint;
pub mod lingraph;
mod node;
mod pruning;
mod replica;

use std::collections::VecDeque;

pub use node::{Node, OPERATION_LIMIT};
use pruning::Pruner;
use replica::Replica;

use crate::snapshot::{self, Snapshot, scan_numbers, update_number};
use crate::types::SimpleType;
use crate::unhashed::Unhashed;
use crate::{Error, Key, Memory, Object, Result};

/// How many nodes are fetched in one list.
const FETCH_LIMIT: usize = 128;

/// An object of the simple type `T`, as strong as the snapshot `S`.
///
/// An operation takes effect at its update of `root`, or earlier, just before an
/// operation that dominates it and took effect since its scan. It is lock-free.
///
/// Departures from the paper's `gen`:
///
/// - A node's address is its process and its number, and it stores no response.
/// - The state comes from a replica, not from `lingraph`.
/// - Old nodes are freed. A process that finds one gone loads a checkpoint and
///   scans again, which is safe because it has published nothing yet.
#[derive(Clone, Debug, Hash)]
pub struct General<T: SimpleType, S = snapshot::Strong> {
    root: S,
    replica: Replica<T>,
    /// Our latest node, until a scan brings it into the replica.
    published: Option<Node<T::Operation>>,
    pruner: Pruner,
    view: Unhashed<Vec<u64>>,
}

impl<T: SimpleType> General<T> {
    /// A strongly linearizable object, over the bounded strong snapshot.
    pub fn new(processes: usize) -> Self {
        Self::over(snapshot::Strong::new(processes), processes)
    }
}

impl<T: SimpleType, S: Snapshot> General<T, S> {
    /// An object over any snapshot.
    pub fn over(root: S, processes: usize) -> Self {
        Self {
            root,
            replica: Replica::new(processes),
            published: None,
            pruner: Pruner::new(processes),
            view: Unhashed::default(),
        }
    }

    /// Prunes once in so many operations of all processes, in place of 256.
    #[must_use]
    pub fn prune_every(mut self, operations: u64) -> Self {
        self.pruner.set_interval(operations);
        self
    }

    /// The state as of this process's last scan.
    pub fn state(&self) -> &T {
        self.replica.state()
    }

    /// How many nodes this process holds in memory.
    pub fn nodes_kept(&self) -> usize {
        self.replica.nodes_kept()
    }

    /// Scans `root`, and brings the replica to that view.
    async fn catch_up(&mut self, memory: &mut impl Memory) -> Result<()> {
        let entry = memory.anchor();
        loop {
            let view = scan_numbers(&mut self.root, memory).await?;
            let missing = match self.fetch(memory, &view).await? {
                Ok(nodes) => {
                    self.replica.advance(nodes);
                    memory.mark(entry, self);
                    return Ok(());
                }
                Err(missing) => missing,
            };
            let held = self.replica.view();
            let newer = self.pruner.checkpoints.load(memory, &held).await?;
            self.replica = newer.ok_or_else(|| {
                Error::undecodable(&missing, "it is gone, and no checkpoint covers it")
            })?;
            memory.mark(entry, self);
        }
    }

    /// Reads each process's nodes up to `view`, or names one that has been freed.
    async fn fetch(
        &mut self,
        memory: &mut impl Memory,
        view: &[u64],
    ) -> Result<Result<Vec<Vec<Node<T::Operation>>>, Key>> {
        let mut held = self.replica.view();
        let mut nodes = vec![Vec::new(); view.len()];
        let me = memory.process();
        if let Some(own) = self.published.take().filter(|own| own.view[me] == held[me]) {
            nodes[me].push(own);
            held[me] += 1;
        }
        let mut wanted = node::between(&held, view);
        let mut batch = VecDeque::new();
        loop {
            if batch.is_empty() {
                batch.extend(wanted.by_ref().take(FETCH_LIMIT).map(|id| (id, id.key())));
                memory.expect(batch.iter().map(|(_, key)| key.clone()));
            }
            let Some((id, key)) = batch.pop_front() else {
                return Ok(Ok(nodes));
            };
            let Some(bytes) = memory.read(&key).await? else {
                memory.expect_nothing();
                return Ok(Err(key));
            };
            nodes[id.process].push(Node::decode(&key, &bytes, view.len())?);
        }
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
        let me = memory.process();
        let before = self.replica.view();
        let number = before[me] + u64::from(self.published.is_some()) + 1;
        memory.expect(self.root.quiet_scan());
        self.pruner.pin(memory, number, &before).await?;
        let survey = self.pruner.survey(memory, before).await?;

        self.catch_up(memory).await?;
        let response = self.replica.state().peek(operation);
        if let Some(survey) = survey {
            self.pruner.prune(memory, survey, &mut self.replica).await?;
        }

        let node = Node { view: self.replica.view(), operation: operation.clone() };
        let id = node.id(me);
        memory.write(&id.key(), Some(node.encode()?)).await?;
        update_number(&mut self.root, memory, id.number).await?;
        self.view.0.clone_from(&node.view);
        self.view.0[me] = id.number;
        self.published = Some(node);
        Ok(response)
    }

    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        self.published = None;
        Snapshot::recover(&mut self.root, memory).await?;
        self.catch_up(memory).await?;
        self.pruner.unpin(memory).await
    }

    fn take_laggard(&mut self) -> Option<usize> {
        self.pruner.take_laggard()
    }

    fn view(&self) -> &[u64] {
        &self.view.0
    }
}
