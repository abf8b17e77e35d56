//! Requests to whichever member of one etcd cluster answers.
//!
//! The first member to answer fixes the cluster's id. No member gets a request until it has
//! shown that id, at first and again after each failure.

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use futures::future::join_all;
use futures::stream::{FuturesUnordered, StreamExt};
use slmem_proto::dial::{Credentials, endpoint};
use slmem_proto::rotation::Rotation;
use slmem_proto::{Error, Outcome, Reason, Result};
use tokio::time::timeout;
use tonic::metadata::MetadataValue;
use tonic::transport::Channel;
use tonic::{Request, Response, Status};

use super::errors::{is_bad_certificate, translate};
use super::requests::kv_client::KvClient;
use super::requests::maintenance_client::MaintenanceClient;
use super::requests::{
    self, CompactionRequest, DeleteRangeRequest, KeyValue, RangeRequest, RangeResponse,
    ResponseHeader, StatusRequest, StatusResponse, TxnRequest, TxnResponse, one,
};

/// How long one member gets for one request.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(3);
/// How long one member gets to report its status.
const STATUS_TIMEOUT: Duration = Duration::from_millis(500);
/// How long to wait for a compaction to free its space. It goes on after that.
const COMPACTION_WAIT: Duration = Duration::from_secs(1);
/// etcd hangs up on clients that ping more often than every 5 seconds.
const PING_AFTER: Duration = Duration::from_secs(10);
/// A transaction may read 128 registers of 1 MiB.
const RESPONSE_BYTES: usize = 160 << 20;

pub(super) struct Cluster {
    /// The member in use is the leader if that is known, since it saves a hop.
    members: Rotation<Arc<Member>>,
    /// A key of ours that may be read or deleted only to get an answer.
    scratch_key: Bytes,
    id: OnceLock<u64>,
    /// The highest revision that an answer has shown.
    revision: AtomicI64,
    /// Whether the revision has gone back, which only a restore of etcd does.
    rewound: AtomicBool,
}

pub(super) struct Member {
    pub url: String,
    pub channel: Channel,
    verified: AtomicBool,
}

/// What the members say of themselves.
#[derive(Default)]
pub(super) struct Survey {
    /// From the leader, or else from a follower that has one.
    pub status: Option<StatusResponse>,
    /// Present if a member belongs to another cluster.
    pub foreign: Option<Error>,
    /// Present if etcd will not give this client its status.
    pub denied: Option<Error>,
}

impl Member {
    fn kv(&self) -> KvClient<Channel> {
        KvClient::new(self.channel.clone()).max_decoding_message_size(RESPONSE_BYTES)
    }
}

/// A request that a member without a leader refuses at once.
fn needing_leader<T>(message: T) -> Request<T> {
    let mut request = Request::new(message);
    request.metadata_mut().insert("hasleader", MetadataValue::from_static("true"));
    request
}

async fn answer<T>(
    within: Duration,
    call: impl Future<Output = Result<Response<T>, Status>>,
) -> Result<T> {
    let late = |_| Error::unknown(Reason::Unavailable, "etcd did not answer in time");
    timeout(within, call).await.map_err(late)?.map(Response::into_inner).map_err(translate)
}

impl Cluster {
    pub(super) fn new(
        urls: &[String],
        credentials: &Credentials,
        scratch_key: Bytes,
    ) -> Result<Self> {
        let connect = |url: &String| {
            let endpoint = endpoint(url, credentials)?.http2_keep_alive_interval(PING_AFTER);
            let url = endpoint.uri().to_string();
            let channel = endpoint.connect_lazy();
            Ok(Arc::new(Member { url, channel, verified: AtomicBool::new(false) }))
        };
        Ok(Self {
            members: Rotation::new(urls.iter().map(connect).collect::<Result<_>>()?)?,
            scratch_key,
            id: OnceLock::new(),
            revision: AtomicI64::new(0),
            rewound: AtomicBool::new(false),
        })
    }

    /// The cluster's id, once any member has answered.
    pub(super) fn id(&self) -> Option<u64> {
        self.id.get().copied()
    }

    /// The highest revision that an answer has shown.
    pub(super) fn revision(&self) -> i64 {
        self.revision.load(SeqCst)
    }

    /// Whether etcd has gone back to an earlier revision since the last call.
    pub(super) fn take_rewound(&self) -> bool {
        self.rewound.swap(false, SeqCst)
    }

    pub(super) fn member(&self) -> Arc<Member> {
        self.members.current().1
    }

    fn check_id(&self, member: &Member, header: Option<ResponseHeader>) -> Result<()> {
        let found = header.unwrap_or_default().cluster_id;
        let pinned = *self.id.get_or_init(|| found);
        member.verified.store(found == pinned, SeqCst);
        if found == pinned {
            return Ok(());
        }
        let message = format!(
            "{} is a member of etcd cluster {found:x}, and this server uses cluster {pinned:x}. \
             Name members of one cluster only; after a restore of etcd, restart the server",
            member.url
        );
        Err(Error::unknown(Reason::Unavailable, message))
    }

    async fn identify(&self, member: &Member) -> Result<Option<ResponseHeader>> {
        let request = RangeRequest { serializable: true, ..one(self.scratch_key.clone()) };
        Ok(answer(REQUEST_TIMEOUT, member.kv().range(request)).await?.header)
    }

    /// Refuses members that cannot ever be used, or that are not all of one cluster.
    /// Those that do not answer are checked when they do.
    pub(super) async fn check_members(&self) -> Result<()> {
        let members = self.members.all();
        let headers = join_all(members.iter().map(|member| self.identify(member))).await;
        for (member, header) in members.iter().zip(headers) {
            let refuse = |error: Error| Error::not_done(Reason::Mismatch, error.message);
            match header {
                Ok(header) => self.check_id(member, header).map_err(refuse)?,
                Err(error) if error.reason != Reason::Unavailable => return Err(error),
                Err(error) if is_bad_certificate(&error) => return Err(refuse(error)),
                Err(_) => {}
            }
        }
        Ok(())
    }

    /// Refuses members that disagree on a key that is not changing. Two clusters have the
    /// same id if they were started with the same peer addresses and token.
    pub(super) async fn check_agreement(&self, key: Bytes) -> Result<()> {
        let read = async |member: &Arc<Member>| {
            let mut client = member.kv();
            let found = answer(REQUEST_TIMEOUT, client.range(needing_leader(one(key.clone()))));
            Some((member.url.clone(), found.await.ok()?.kvs))
        };
        let mut reads = Vec::new();
        for member in self.members.all().iter().filter(|member| member.verified.load(SeqCst)) {
            reads.extend(read(member).await);
        }
        let Some([(one, _), (other, _)]) = reads.array_windows().find(|[a, b]| a.1 != b.1) else {
            return Ok(());
        };
        let message = format!("{one} and {other} hold different data; name members of one cluster");
        Err(Error::not_done(Reason::Mismatch, message))
    }

    /// Sends a linearizable request once. After a failure the next goes to another member.
    async fn call<T, F: Future<Output = Result<Response<T>, Status>>>(
        &self,
        header: fn(&T) -> Option<ResponseHeader>,
        send: impl FnOnce(KvClient<Channel>) -> F,
    ) -> Result<T> {
        let (index, member) = self.members.current();
        let attempt = async {
            if !member.verified.load(SeqCst) {
                let header = Box::pin(self.identify(&member)).await;
                let verified = header.and_then(|header| self.check_id(&member, header));
                verified.map_err(|error| error.with_outcome(Outcome::NotDone))?;
            }
            let floor = self.revision();
            let response = answer(REQUEST_TIMEOUT, send(member.kv())).await?;
            self.check_id(&member, header(&response))?;
            let revision = header(&response).unwrap_or_default().revision;
            if revision < floor {
                Box::pin(self.confirm_rewind(&member, floor)).await?;
                let message = format!("etcd went back from revision {floor} to {revision}");
                return Err(Error::unknown(Reason::Unavailable, message));
            }
            self.revision.fetch_max(revision, SeqCst);
            Ok(response)
        };
        attempt.await.inspect_err(|error| {
            if error.reason == Reason::Unavailable {
                member.verified.store(false, SeqCst);
                self.members.move_on_from(index);
            }
        })
    }

    /// A restore ends every session, so one stale read is not taken as proof of it. A delete
    /// goes through the Raft log.
    async fn confirm_rewind(&self, member: &Member, floor: i64) -> Result<()> {
        let request = DeleteRangeRequest { key: self.scratch_key.clone(), range_end: Bytes::new() };
        let header = answer(REQUEST_TIMEOUT, member.kv().delete_range(request)).await?.header;
        self.check_id(member, header)?;
        let revision = header.unwrap_or_default().revision;
        let lower = |highest| (revision < floor && floor <= highest).then_some(revision);
        if self.revision.fetch_update(SeqCst, SeqCst, lower).is_ok() {
            self.rewound.store(true, SeqCst);
        }
        Ok(())
    }

    /// Runs a transaction, which must have at least one operation.
    pub(super) async fn txn(&self, txn: TxnRequest) -> Result<TxnResponse> {
        let send = |mut client: KvClient<_>| async move { client.txn(needing_leader(txn)).await };
        self.call(|response: &TxnResponse| response.header, send).await
    }

    /// Reads a range. It does not go through the log, and unlike a transaction it works when
    /// etcd is at its quota.
    pub(super) async fn range(&self, range: RangeRequest) -> Result<RangeResponse> {
        let send =
            |mut client: KvClient<_>| async move { client.range(needing_leader(range)).await };
        self.call(|response: &RangeResponse| response.header, send).await
    }

    pub(super) async fn get(&self, key: Bytes) -> Result<Option<KeyValue>> {
        Ok(self.range(one(key)).await?.kvs.pop())
    }

    /// Reads single keys, as many as fit in one transaction.
    pub(super) async fn get_all(&self, keys: Vec<RangeRequest>) -> Result<Vec<Option<KeyValue>>> {
        if keys.len() > 1 {
            let success = keys.iter().cloned().map(requests::range).collect();
            match self.txn(TxnRequest { success, ..TxnRequest::default() }).await {
                Err(error) if error.reason == Reason::Exhausted => {}
                response => {
                    return Ok(requests::found(response?).map(|mut kvs| kvs.pop()).collect());
                }
            }
        }
        let mut found = Vec::new();
        for key in keys {
            found.push(self.range(key).await?.kvs.pop());
        }
        Ok(found)
    }

    /// Deletes a range. This too works at the quota.
    pub(super) async fn delete(
        &self,
        RangeRequest { key, range_end, .. }: RangeRequest,
    ) -> Result<()> {
        let request = needing_leader(DeleteRangeRequest { key, range_end });
        let send = |mut client: KvClient<_>| async move { client.delete_range(request).await };
        self.call(|response: &requests::DeleteRangeResponse| response.header, send).await.map(drop)
    }

    /// The status of one member.
    pub(super) async fn status(&self, member: &Member) -> Result<StatusResponse> {
        let mut client = MaintenanceClient::new(member.channel.clone());
        answer(STATUS_TIMEOUT, client.status(StatusRequest {})).await
    }

    /// Asks every member for its status, and moves to the leader or to a follower that has
    /// one. A learner has a leader too, but refuses all that needs it.
    pub(super) async fn survey(&self) -> Survey {
        let members = self.members.all();
        let ask = |index: usize| async move { (index, self.status(&members[index]).await) };
        let mut answers: FuturesUnordered<_> = (0..members.len()).map(ask).collect();
        let mut survey = Survey::default();
        let mut follower = None;
        while let Some((index, status)) = answers.next().await {
            let status = match status {
                Ok(status) => status,
                Err(error) if error.reason == Reason::Unauthenticated => {
                    survey.denied = Some(error);
                    continue;
                }
                Err(_) => {
                    members[index].verified.store(false, SeqCst);
                    continue;
                }
            };
            if let Err(error) = self.check_id(&members[index], status.header) {
                survey.foreign = Some(error);
            } else if status.header.is_some_and(|header| header.member_id == status.leader) {
                self.members.move_to(index);
                survey.status = Some(status);
            } else if status.leader != 0 && !status.is_learner {
                follower = Some((index, status));
            }
        }
        if survey.status.is_none()
            && let Some((index, status)) = follower
        {
            self.members.move_to(index);
            survey.status = Some(status);
        }
        survey
    }

    /// Drops the history before `revision`.
    pub(super) async fn compact(&self, revision: i64) -> Result<()> {
        let member = self.member();
        if !member.verified.load(SeqCst) {
            self.check_id(&member, self.identify(&member).await?)?;
        }
        let request = needing_leader(CompactionRequest { revision, physical: true });
        match timeout(COMPACTION_WAIT, member.kv().compact(request)).await {
            // If it says "compacted", another server was first.
            Ok(Err(status)) if !status.message().contains("compacted") => Err(translate(status)),
            _ => Ok(()),
        }
    }
}
