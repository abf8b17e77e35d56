//! Forwards the `Registers` and `Admin` services to the upstream server.
//!
//! A unary call gets the configured delay and jitter. Other faults are aimed at a
//! process id, which a unary call does not have, so they never apply to one.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use axum::Router;
use axum::body::Body;
use axum::extract::Request;
use axum::routing::post;
use bytes::Bytes;
use futures::stream::{self, StreamExt, TryStreamExt};
use http::HeaderMap;
use slmem_proto::grpc::{self, Inbox, Reserved};
use slmem_proto::{Outcome, Result};
use tokio_util::sync::CancellationToken;
use tonic::Status;

use crate::faults::Draw;
use crate::relay;
use crate::shared::Shared;
use crate::timer::Timer;

/// Each unary call's path, and whether its request begins with a space.
const UNARY_CALLS: [(&str, bool); 6] = [
    ("/slmem.v1.Registers/Read", true),
    ("/slmem.v1.Registers/Write", true),
    ("/slmem.v1.Registers/Identify", false),
    ("/slmem.v1.Admin/ListSpaces", false),
    ("/slmem.v1.Admin/InspectSpace", true),
    ("/slmem.v1.Admin/DeleteSpace", true),
];

/// As much of such a request as the proxy reads.
#[derive(prost::Message)]
struct InSpace {
    #[prost(string, tag = "1")]
    space: String,
}

/// Adds both services to a router.
pub(crate) fn add_routes(
    router: Router,
    proxy: &Arc<Shared>,
    shutdown: CancellationToken,
) -> Router {
    let for_sessions = proxy.clone();
    let session = async move |request: Request| {
        let opening = Box::pin(relay::open(for_sessions.clone(), request));
        let frames = stream::once(opening).try_flatten();
        for_sessions.watchdog.respond(frames.take_until(shutdown.child_token().cancelled_owned()))
    };
    let mut router = router.route(grpc::SESSION_PATH, post(session));
    for (path, has_space) in UNARY_CALLS {
        let proxy = proxy.clone();
        let call = async move |body: Body| match unary(&proxy, path, has_space, body).await {
            Ok(frame) => proxy.watchdog.respond(stream::iter([Ok(frame)])),
            Err(error) => Status::from(error).into_http(),
        };
        router = router.route(path, post(call));
    }
    router
}

async fn unary(
    proxy: &Shared,
    path: &'static str,
    has_space: bool,
    body: Body,
) -> Result<Reserved<Bytes>> {
    let request = Inbox::new(body, proxy.requests.clone()).only().await;
    let request = request.map_err(|error| error.with_outcome(Outcome::NotDone))?;
    let space =
        if has_space { Some(grpc::parse::<InSpace>(&request.message)?.space) } else { None };

    let number = proxy.unary_calls.fetch_add(1, Relaxed);
    let [there, back] = [Draw::StepJitter, Draw::ReplyJitter].map(|draw| {
        let state = proxy.state.lock();
        let faults = state.faults(space.as_deref(), None);
        faults.delay + faults.jitter_of(draw, u32::MAX, number)
    });
    let mut timer = Timer::default();
    timer.sleep_until(Instant::now() + there).await;
    let upstream = proxy.upstream();
    let answer = async {
        let frames = stream::iter([request.into_bytes()]);
        let response = grpc::call(upstream.wire.clone(), path, HeaderMap::new(), frames).await?;
        Inbox::new(response.into_body(), proxy.replies.clone()).only().await
    };
    let answer = answer.await.map_err(|error| proxy.blame(&upstream, error));
    timer.sleep_until(Instant::now() + back).await;
    answer
}
