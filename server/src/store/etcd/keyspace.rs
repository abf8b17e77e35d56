//! A store's keys in one etcd cluster, and the requests that all its parts make.

use std::time::{Duration, SystemTime};

use bytes::Bytes;
use parking_lot::Mutex;
use prost::Message;
use slmem_proto::{Error, Reason, Result};

use super::capacity::Capacity;
use super::cluster::Cluster;
use super::requests::{KeyValue, RangeRequest, RequestOp, TxnRequest, TxnResponse, set, unchanged};
use super::warning::Warning;
use crate::seat::Moment;
use crate::store::interface::Priority;
use crate::store::layout::Record;

/// How often a transaction is made afresh because another got there first.
pub(super) const ATTEMPTS: usize = 64;
/// A key that holds nothing. Deleting it takes a read through the Raft log.
pub(super) const TICK: &str = "t";
/// How many registers one request asks for. etcd must send their values to give their sizes.
pub(super) const REGISTERS_PAGE: usize = 64;

pub(crate) struct Etcd {
    pub(super) cluster: Cluster,
    pub(super) capacity: Capacity,
    pub(super) prefix: String,
    pub(super) lease: Duration,
    /// How many steps fit in one transaction, beside the write of the seat.
    pub(super) txn_steps: usize,
    pub(super) identities: Mutex<Identities>,
    /// Why the store is not healthy, or why its size is not known.
    pub(super) trouble: Warning,
}

/// What this server has seen of the store's identity.
#[derive(Default)]
pub(super) struct Identities {
    pub latest: u64,
    /// The one that the store had when etcd went back. If it has another by now, some
    /// other server has dealt with that.
    pub retired: Option<u64>,
}

pub(super) fn decode<M: Message + Default>(entry: &KeyValue) -> Result<M> {
    M::decode(entry.value.clone()).map_err(|cause| {
        let message = format!("etcd's key {:?} is not slmem's: {cause}", entry.key);
        Error::not_done(Reason::Undecodable, message)
    })
}

pub(super) fn contended() -> Error {
    Error::not_done(Reason::Unavailable, "too many clients are changing this space's seats")
}

impl Etcd {
    pub(super) fn moment(&self) -> Moment {
        Moment::new(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(), self.lease)
    }

    pub(super) fn prefixed(&self, key: &str) -> Bytes {
        [&self.prefix, key].concat().into()
    }

    pub(super) fn key(&self, record: &Record) -> Bytes {
        self.prefixed(&record.key())
    }

    pub(super) fn record(&self, entry: &KeyValue) -> Option<Record> {
        Record::parse(entry.key.strip_prefix(self.prefix.as_bytes())?)
    }

    pub(super) fn between(&self, start: &str, end: &str, limit: usize) -> RangeRequest {
        let key = self.prefixed(start);
        let range_end = self.prefixed(end);
        RangeRequest { key, range_end, limit: limit as i64, ..RangeRequest::default() }
    }

    /// Runs a transaction that writes.
    pub(super) async fn txn(&self, txn: TxnRequest) -> Result<TxnResponse> {
        self.capacity.admit(&self.cluster, &txn).await;
        self.cluster.txn(txn).await
    }

    /// Whether a write must be refused, because it would grow a store that is full.
    pub(super) async fn is_too_much(
        &self,
        key: Bytes,
        value: Option<&Bytes>,
        priority: Priority,
    ) -> Result<bool> {
        let Some(value) = value.filter(|_| self.capacity.is_full(priority)) else {
            return Ok(false);
        };
        Ok(self.cluster.get(key).await?.is_none_or(|old| old.value.len() < value.len()))
    }

    /// Runs operations if these records are as they were, and says whether it did.
    pub(super) async fn run_if_unchanged(
        &self,
        records: &[(&Record, i64)],
        success: Vec<RequestOp>,
    ) -> Result<bool> {
        let compare = records.iter().map(|(record, at)| unchanged(self.key(record), *at)).collect();
        Ok(self.txn(TxnRequest { compare, success, failure: Vec::new() }).await?.succeeded)
    }

    pub(super) fn put(&self, record: &Record, value: &impl Message) -> RequestOp {
        set(self.key(record), Some(value.encode_to_vec().into()))
    }
}
