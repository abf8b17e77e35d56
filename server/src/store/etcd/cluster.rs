//! Transactions on whichever member of an etcd cluster answers.

use std::time::Duration;

use bytes::Bytes;
use futures::stream::{FuturesUnordered, StreamExt};
use slmem_proto::dial::{Credentials, endpoint};
use slmem_proto::rotation::Rotation;
use slmem_proto::{Error, Reason, Result};
use tokio::time::timeout;
use tonic::metadata::MetadataValue;
use tonic::transport::Channel;
use tonic::{Code, Request, Status};

use pb::kv_client::KvClient;
use pb::maintenance_client::MaintenanceClient;
pub use pb::{KeyValue, RangeRequest, RequestOp, StatusResponse, TxnRequest, TxnResponse};

#[allow(clippy::all)]
mod pb {
    tonic::include_proto!("etcdserverpb");
}

/// How long one member gets for one transaction.
const TXN_TIMEOUT: Duration = Duration::from_secs(3);
/// How long one member gets to report its status.
const STATUS_TIMEOUT: Duration = Duration::from_millis(500);
/// etcd hangs up on clients that ping more often than every 5 seconds.
const PING_AFTER: Duration = Duration::from_secs(10);
/// A transaction may read 128 registers of 1 MiB.
const RESPONSE_BYTES: usize = 160 << 20;

pub struct Cluster {
    /// The member in use is the leader if that is known, since it saves a hop.
    members: Rotation<Channel>,
}

impl Cluster {
    pub fn new(urls: &[String], credentials: &Credentials) -> Result<Self> {
        let connect = |url: &String| {
            Ok(endpoint(url, credentials)?.http2_keep_alive_interval(PING_AFTER).connect_lazy())
        };
        let members: Vec<_> = urls.iter().map(connect).collect::<Result<_>>()?;
        Ok(Self { members: Rotation::new(members)? })
    }

    /// Sends a transaction once. After a failure the next goes to another member.
    pub async fn txn(&self, txn: TxnRequest) -> Result<TxnResponse> {
        let (member, channel) = self.members.current();
        let mut request = Request::new(txn);
        // A member that has no leader then refuses at once.
        request.metadata_mut().insert("hasleader", MetadataValue::from_static("true"));
        let mut client = KvClient::new(channel).max_decoding_message_size(RESPONSE_BYTES);
        let error = match timeout(TXN_TIMEOUT, client.txn(request)).await {
            Ok(Ok(response)) => return Ok(response.into_inner()),
            Ok(Err(status)) => translate(status),
            Err(_) => Error::unknown(Reason::Unavailable, "etcd did not answer in time"),
        };
        if error.reason == Reason::Unavailable {
            self.members.move_on_from(member);
        }
        Err(error)
    }

    /// Reads ranges, at one revision. It does not go through the log.
    pub async fn ranges(&self, ranges: Vec<RequestOp>) -> Result<Vec<Vec<KeyValue>>> {
        let response = self.txn(TxnRequest { success: ranges, ..TxnRequest::default() }).await?;
        Ok(found(response).collect())
    }

    /// Moves to the leader, or else to a member that has one, and returns its status.
    pub async fn probe(&self) -> Option<StatusResponse> {
        let ask = |member: usize| async move {
            let mut client = MaintenanceClient::new(self.members.all()[member].clone());
            let status = timeout(STATUS_TIMEOUT, client.status(pb::StatusRequest {})).await;
            Some((member, status.ok()?.ok()?.into_inner())).filter(|(_, status)| status.leader != 0)
        };
        let mut answers: FuturesUnordered<_> = (0..self.members.all().len()).map(ask).collect();
        let mut best = None;
        while let Some(answer) = answers.next().await {
            let leads = answer.as_ref().is_some_and(|(_, status)| {
                status.header.is_some_and(|header| header.member_id == status.leader)
            });
            best = answer.or(best);
            if leads {
                break;
            }
        }
        let (member, status) = best?;
        self.members.move_to(member);
        Some(status)
    }

    /// Drops the history before `revision`. Another server may have been first.
    pub async fn compact(&self, revision: i64) {
        let mut client = KvClient::new(self.members.current().1);
        let compacted = timeout(TXN_TIMEOUT, client.compact(pb::CompactionRequest { revision }));
        let done = matches!(compacted.await, Ok(Ok(_)));
        tracing::debug!(revision, done, "compacting etcd");
    }
}

fn translate(status: Status) -> Error {
    match status.code() {
        Code::OutOfRange if status.message().contains("compacted") => Error::unknown(
            Reason::ReplyGone,
            "a resent read has run, but etcd has compacted its reply away",
        ),
        // etcd may have applied a write that it then reports as over its quota.
        Code::ResourceExhausted if status.message().contains("space") => {
            Error::unknown(Reason::Exhausted, "etcd is at its quota of stored bytes")
        }
        _ => {
            let Error { outcome, message, .. } = status.into();
            Error::unknown(Reason::Unavailable, format!("etcd is unavailable: {message}"))
                .with_outcome(outcome)
        }
    }
}

/// What each operation of a transaction found, which for a write is nothing.
pub fn found(response: TxnResponse) -> impl Iterator<Item = Vec<KeyValue>> {
    response.responses.into_iter().map(|op| op.response_range.unwrap_or_default().kvs)
}

/// That `key` was last written at `revision`, or is absent if that is 0.
pub fn unchanged(key: Bytes, revision: i64) -> pb::Compare {
    pb::Compare {
        target: pb::compare::CompareTarget::Mod.into(),
        key,
        mod_revision: Some(revision),
    }
}

pub fn range(range: RangeRequest) -> RequestOp {
    RequestOp { request: Some(pb::request_op::Request::RequestRange(range)) }
}

pub fn get(key: Bytes) -> RequestOp {
    range(RangeRequest { key, ..RangeRequest::default() })
}

/// A put, or a delete if there is no value.
pub fn set(key: Bytes, value: Option<Bytes>) -> RequestOp {
    let Some(value) = value else { return delete(key, Bytes::new()) };
    RequestOp { request: Some(pb::request_op::Request::RequestPut(pb::PutRequest { key, value })) }
}

pub fn delete(key: Bytes, range_end: Bytes) -> RequestOp {
    let request = pb::DeleteRangeRequest { key, range_end };
    RequestOp { request: Some(pb::request_op::Request::RequestDeleteRange(request)) }
}
