//! Keeping etcd clear of its quota.
//!
//! At the quota etcd refuses every transaction until an operator steps in, so not even a
//! session's read can run. Two things lead there. History grows with every step, and is
//! compacted before it passes an eighth of the quota. Live data is limited by refusing
//! writes that grow it, as the other stores do when they are full.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use prost::Message;
use slmem_proto::{Error, Reason};

use super::cluster::Cluster;
use super::compaction::Compactor;
use super::requests::request_op::Request::RequestRange;
use super::requests::{StatusResponse, TxnRequest};
use super::warning::Warning;
use crate::store::interface::Priority;

/// What etcd stores for a write beyond its key and value, with room to spare.
const WRITE_OVERHEAD: usize = 128;

pub(super) struct Capacity {
    quota: i64,
    compacts: bool,
    /// What etcd last said that it uses.
    in_use: AtomicI64,
    /// The bytes that this server has written since `mark`.
    written: AtomicI64,
    /// The revision at which `written` last began at zero. Writers wait on its lock.
    mark: tokio::sync::Mutex<i64>,
    compactor: Mutex<Compactor>,
    pub(super) failed_compaction: Warning,
}

impl Capacity {
    pub(super) fn new(quota: i64, history: Duration, revision: i64) -> Self {
        Self {
            quota,
            compacts: !history.is_zero(),
            in_use: AtomicI64::new(0),
            written: AtomicI64::new(0),
            mark: tokio::sync::Mutex::new(revision),
            compactor: Mutex::new(Compactor::new(history, quota / 8)),
            failed_compaction: Warning::default(),
        }
    }

    /// Whether writes that grow the store must be refused.
    pub(super) fn is_full(&self, priority: Priority) -> bool {
        let eighths = if priority == Priority::Reserve { 6 } else { 5 };
        self.in_use.load(Relaxed) > self.quota / 8 * eighths
    }

    pub(super) fn full(&self) -> Error {
        let message = format!(
            "etcd uses {} of its quota of {} bytes, so the store is at its limit of stored \
             bytes; free some, or raise etcd's --quota-backend-bytes",
            self.in_use.load(Relaxed),
            self.quota
        );
        Error::not_done(Reason::Exhausted, message)
    }

    /// Counts a transaction that is about to be sent, and first compacts if that is due.
    /// Large writes can fill a small quota between two rounds of upkeep.
    pub(super) async fn admit(&self, cluster: &Cluster, txn: &TxnRequest) {
        let writes = txn.success.iter().filter(|op| !matches!(op.request, Some(RequestRange(_))));
        let bytes: usize = writes.map(|op| op.encoded_len() + WRITE_OVERHEAD).sum();
        let interval = (self.quota / 16).max(1);
        while self.written.fetch_add(bytes as i64, Relaxed) >= interval {
            let mut mark = self.mark.lock().await;
            if self.written.load(Relaxed) >= interval {
                // The latest interval stays, so that a recent read can be answered again.
                Box::pin(self.compact(cluster, *mark)).await;
                Box::pin(self.measure(cluster)).await;
                *mark = cluster.revision();
                self.written.store(0, Relaxed);
            }
        }
    }

    pub(super) async fn measure(&self, cluster: &Cluster) {
        if let Ok(status) = cluster.status(&cluster.member()).await {
            self.in_use.store(status.db_size_in_use, Relaxed);
        }
    }

    /// Takes note of etcd's status, and names the revision to compact to, if any. While a
    /// backup is reading an old revision, only history that piles up is a reason to compact.
    pub(super) fn observe(
        &self,
        status: Option<&StatusResponse>,
        revision: i64,
        backing_up: bool,
    ) -> Option<i64> {
        if let Some(status) = status {
            self.in_use.store(status.db_size_in_use, Relaxed);
        }
        let mut compactor = self.compactor.lock();
        let now = Instant::now();
        let piled_up = compactor.has_piled_up(self.in_use.load(Relaxed));
        let target = if backing_up && !piled_up {
            None
        } else if piled_up || self.is_full(Priority::Normal) {
            compactor.take_all()
        } else {
            compactor.take_expired(now)
        };
        compactor.note(now, revision);
        target
    }

    pub(super) async fn compact(&self, cluster: &Cluster, revision: i64) {
        if self.compacts {
            let failure = cluster.compact(revision).await.err().map(|error| {
                format!(
                    "cannot compact etcd, so its history grows towards its quota: {error}. \
                     Let etcd compact itself with --auto-compaction-retention, and pass \
                     --etcd-history 0s"
                )
            });
            self.failed_compaction.set(failure);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_backup_holds_off_compaction_unless_history_piles_up() {
        let capacity = Capacity::new(800, Duration::from_secs(20), 1);
        let observe = |db_size_in_use, revision, backing_up| {
            let status = StatusResponse { db_size_in_use, ..StatusResponse::default() };
            capacity.observe(Some(&status), revision, backing_up)
        };
        assert_eq!([observe(501, 1, true), observe(501, 2, true)], [None, None]);
        assert!(capacity.is_full(Priority::Normal) && !capacity.is_full(Priority::Reserve));
        assert_eq!(observe(602, 3, true), Some(2));
        assert_eq!([observe(501, 4, true), observe(501, 5, false)], [None, Some(4)]);
    }
}
