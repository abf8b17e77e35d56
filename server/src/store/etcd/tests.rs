//! Refusals that only some versions of etcd give, from mock members.

use std::time::Duration;

use axum::body::Body;
use axum::response::Response;
use axum::routing::post;
use futures::{TryStreamExt, stream};
use prost::Message;
use slmem_proto::grpc::{self, Reserved};
use slmem_proto::listen::Listener;
use slmem_proto::{Outcome, Reason};
use tonic::{Code, Status};

use super::Etcd;
use super::capacity::Capacity;
use super::cluster::Cluster;
use super::requests::{RangeRequest, RangeResponse, ResponseHeader, StatusResponse, TxnResponse};
use crate::config::Config;

const HEADER: Option<ResponseHeader> =
    Some(ResponseHeader { cluster_id: 7, member_id: 2, revision: 1 });
const LEARNER: &str = "etcdserver: rpc not supported for learner";

/// A member of an empty cluster, whose leader is another.
#[derive(Clone, Default)]
struct Member {
    /// Its answer to all but its status and serializable reads.
    refusal: Option<(Code, &'static str)>,
    /// Versions 3.6.0 to 3.6.11 give their status only to root.
    hides_status: bool,
}

fn answer(message: impl Message + 'static) -> Response {
    let messages = stream::iter([Ok(Reserved::small(message))]);
    grpc::respond(grpc::encode(messages).map_err(Status::from))
}

impl Member {
    fn refusing(code: Code, message: &'static str) -> Self {
        Self { refusal: Some((code, message)), ..Self::default() }
    }

    /// Starts to serve, and gives its address.
    async fn start(self) -> String {
        let refusal = move || self.refusal.map(|(code, said)| Status::new(code, said).into_http());
        let range = async move |body: Body| {
            let bytes = axum::body::to_bytes(body, 1 << 10).await.unwrap();
            let request = RangeRequest::decode(&bytes[5..]).unwrap();
            let found = RangeResponse { header: HEADER, ..RangeResponse::default() };
            refusal().filter(|_| !request.serializable).unwrap_or_else(|| answer(found))
        };
        let txn = async move || {
            let done = TxnResponse { header: HEADER, ..TxnResponse::default() };
            refusal().unwrap_or_else(|| answer(done))
        };
        let status = async move || {
            if self.hides_status {
                return Status::permission_denied("etcdserver: permission denied").into_http();
            }
            let is_learner = self.refusal.is_some_and(|(_, said)| said == LEARNER);
            answer(StatusResponse { header: HEADER, leader: 1, is_learner, ..Default::default() })
        };
        // Recent versions let only root compact.
        let compact = async || Status::permission_denied("not root").into_http::<String>();
        let routes = axum::Router::new()
            .route("/etcdserverpb.KV/Range", post(range))
            .route("/etcdserverpb.KV/Txn", post(txn))
            .route("/etcdserverpb.KV/Compact", post(compact))
            .route("/etcdserverpb.Maintenance/Status", post(status));
        let listener = Listener::local().await.unwrap();
        let address = listener.address().to_string();
        tokio::spawn(listener.serve(routes.into(), &[], Default::default()));
        address
    }
}

fn cluster(urls: &[String]) -> Cluster {
    Cluster::new(urls, &Default::default(), "t".into()).unwrap()
}

#[tokio::test]
async fn a_member_that_cannot_serve_is_passed_over_whatever_its_code() {
    let refusals = [
        (Code::Unavailable, LEARNER),
        (Code::FailedPrecondition, LEARNER),
        (Code::FailedPrecondition, "etcdserver: not capable"),
    ];
    for (code, said) in refusals {
        let urls = [Member::refusing(code, said).start().await, Member::default().start().await];
        let cluster = cluster(&urls);
        let error = cluster.get("k".into()).await.unwrap_err();
        assert_eq!(error.reason, Reason::Unavailable, "{error}");
        assert_eq!(error.outcome, Outcome::NotDone, "{error}");
        assert_eq!(cluster.get("k".into()).await, Ok(None));
    }
}

#[tokio::test]
async fn a_refusal_of_the_request_itself_is_final() {
    let refusing = Member::refusing(Code::InvalidArgument, "etcdserver: key is not provided");
    let cluster = cluster(&[refusing.start().await, Member::default().start().await]);
    for _ in 0..2 {
        assert_eq!(cluster.get("k".into()).await.unwrap_err().reason, Reason::Invalid);
    }
}

#[tokio::test]
async fn a_server_starts_beside_a_learner_and_never_moves_back_to_it() {
    let learner = Member::refusing(Code::FailedPrecondition, LEARNER).start().await;
    let voter = Member { hides_status: true, ..Member::default() }.start().await;
    let mut config = Config::default();
    config.etcd.quota_bytes = Some(1 << 30);
    let store = Etcd::reach(&config, &[learner, voter]).await.unwrap();
    assert!(store.cluster.survey().await.status.is_none());
    assert_eq!(store.cluster.get("k".into()).await, Ok(None));
}

#[tokio::test]
async fn a_refused_compaction_is_warned_of_with_its_remedy() {
    let cluster = cluster(&[Member::default().start().await]);
    let capacity = Capacity::new(1 << 30, Duration::from_secs(20), 1);
    capacity.compact(&cluster, 1).await;
    let warning = capacity.failed_compaction.0.lock().clone().unwrap();
    assert!(warning.contains("not root") && warning.contains("--etcd-history 0s"), "{warning}");
}
