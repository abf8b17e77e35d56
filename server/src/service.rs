//! The `Registers` and `Backups` services, whose messages carry values.

use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use axum::routing::post;
use futures::stream::{self, Stream, StreamExt, TryStreamExt};
use http::HeaderValue;
use prost::Message;
use slmem_proto::Result;
use slmem_proto::budget::SMALL_BYTES;
use slmem_proto::grpc::{self, Reserved};
use slmem_proto::limits::{RESERVE_KEY, VALUE_BYTES, check_name, check_register};
use slmem_proto::packed::{self, Packing};
use slmem_proto::v1::{
    BackupRequest, BackupResponse, IdentifyRequest, IdentifyResponse, ReadRequest, ReadResponse,
    WriteRequest, WriteResponse, backups_server, registers_server,
};
use tokio_util::sync::CancellationToken;

use crate::state::State;
use crate::store::interface::{Priority, already_backing_up};
use crate::{backup, session};

/// Adds both services to a router.
pub(crate) fn add_routes(
    router: Router,
    server: &Arc<State>,
    shutdown: &CancellationToken,
) -> Router {
    let registers = |method: &str| format!("/{}/{method}", registers_server::SERVICE_NAME);
    let shutdown = shutdown.clone();
    let for_sessions = server.clone();
    let for_backups = server.clone();
    let session = async move |request: Request| {
        let reserve = request.headers().get(RESERVE_KEY).is_some_and(|value| value == "yes");
        let priority = if reserve { Priority::Reserve } else { Priority::Normal };
        let packs =
            request.headers().get(packed::KEY).is_some_and(|value| value == packed::VERSION);
        let requests = grpc::decode(request.into_body(), for_sessions.requests.clone());
        let packing = Packing::new(packs);
        let shutdown = shutdown.child_token();
        let responses = session::start(for_sessions.clone(), requests, packing, priority, shutdown);
        let mut response = respond(&for_sessions, responses);
        if packs {
            response.headers_mut().insert(packed::KEY, HeaderValue::from_static(packed::VERSION));
        }
        response
    };
    let backup = async move |body: Body| respond(&for_backups, backup(&for_backups, body).await);
    router
        .route(&registers("Session"), post(session))
        .route(&registers("Read"), unary(server, read))
        .route(&registers("Write"), unary(server, write))
        .route(&registers("Identify"), unary(server, identify))
        .route(&format!("/{}/Backup", backups_server::SERVICE_NAME), post(backup))
}

fn respond<M: Message + 'static>(
    server: &State,
    messages: Result<impl Stream<Item = Result<Reserved<M>>> + Send + 'static>,
) -> Response {
    let metrics = server.metrics.clone();
    match messages {
        Ok(messages) => {
            let data = server.watchdog.watch(grpc::encode(messages).boxed());
            grpc::respond(data.map_err(move |error| metrics.refuse(error)))
        }
        Err(error) => metrics.refuse(error).into_http(),
    }
}

fn unary<Q, A, F>(
    server: &Arc<State>,
    method: fn(Arc<State>, Q) -> F,
) -> axum::routing::MethodRouter
where
    Q: Message + Default + 'static,
    A: Message + 'static,
    F: Future<Output = Result<Reserved<A>>> + Send + 'static,
{
    let server = server.clone();
    post(move |body: Body| async move {
        let answer = async {
            let Reserved { message, reservation: _held } = only_request(&server, body).await?;
            method(server.clone(), message).await
        };
        respond(&server, answer.await.map(|answer| stream::iter([Ok(answer)])))
    })
}

async fn only_request<Q: Message + Default + 'static>(
    server: &State,
    body: Body,
) -> Result<Reserved<Q>> {
    grpc::decode_only(body, server.requests.clone()).await
}

async fn read(server: Arc<State>, request: ReadRequest) -> Result<Reserved<ReadResponse>> {
    let ReadRequest { space, key } = request;
    check_name("a space's name", &space)?;
    check_register(&key, None)?;
    let mut reservation = server.replies.try_reserve(VALUE_BYTES);
    let mut value = server.store.read(&space, &key).await?;
    if reservation.is_none() && value.as_ref().is_some_and(|value| value.len() > SMALL_BYTES) {
        // Holding the value while waiting would defeat the budget, so it is read again.
        drop(value);
        reservation = Some(server.replies.reserve(VALUE_BYTES).await?);
        value = server.store.read(&space, &key).await?;
    }
    server.metrics.reads.inc();
    Ok(Reserved { message: ReadResponse { value }, reservation })
}

async fn write(server: Arc<State>, request: WriteRequest) -> Result<Reserved<WriteResponse>> {
    let WriteRequest { space, key, value } = request;
    check_name("a space's name", &space)?;
    check_register(&key, value.as_deref())?;
    server.store.write(&space, &key, value).await?;
    server.metrics.writes.inc();
    Ok(Reserved::small(WriteResponse {}))
}

async fn identify(
    server: Arc<State>,
    request: IdentifyRequest,
) -> Result<Reserved<IdentifyResponse>> {
    server.store.identify(request.placement).await.map(Reserved::small)
}

async fn backup(
    server: &State,
    body: Body,
) -> Result<impl Stream<Item = Result<Reserved<BackupResponse>>> + use<>> {
    only_request::<BackupRequest>(server, body).await?;
    let permit = server.backups.clone().try_acquire_owned().map_err(|_| already_backing_up())?;
    let records = server.store.clone().export().await?;
    Ok(backup::file::encode(records).map_ok(move |data| {
        let _held_to_the_end = &permit;
        Reserved::small(BackupResponse { data })
    }))
}
