//! The service that hosts client processes for a coordinator elsewhere.

use std::future::ready;
use std::sync::Arc;

use futures::stream::{self, BoxStream, StreamExt};
use slmem_proto::listen::Listener;
use slmem_proto::v1::worker_server::{SERVICE_NAME, Worker, WorkerServer};
use slmem_proto::v1::{ClockRequest, ClockResponse, HostRequest, HostResponse};
use slmem_proto::{Error, Reason, limits};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tonic::service::Routes;
use tonic::{Request, Response, Status, Streaming};

use super::{Clock, Launcher};

struct Service {
    launcher: Launcher,
    clock: Clock,
    room: Arc<Semaphore>,
    shutdown: CancellationToken,
}

/// Serves as a worker until `shutdown` is cancelled.
pub async fn serve(
    launcher: Launcher,
    listener: Listener,
    shutdown: CancellationToken,
) -> slmem_proto::Result<()> {
    let room = Arc::new(Semaphore::new(limits::PROCESSES));
    let service = Service { launcher, clock: Clock::start(), room, shutdown: shutdown.clone() };
    listener.serve(Routes::new(WorkerServer::new(service)), &[SERVICE_NAME], shutdown).await
}

#[tonic::async_trait]
impl Worker for Service {
    type HostStream = BoxStream<'static, Result<HostResponse, Status>>;

    async fn clock(
        &self,
        _request: Request<ClockRequest>,
    ) -> Result<Response<ClockResponse>, Status> {
        Ok(Response::new(ClockResponse { now: self.clock.now() }))
    }

    async fn host(
        &self,
        request: Request<Streaming<HostRequest>>,
    ) -> Result<Response<Self::HostStream>, Status> {
        let refuse = |cause: String| {
            Error::not_done(Reason::Exhausted, format!("cannot start a client: {cause}"))
        };
        let permit = self
            .room
            .clone()
            .try_acquire_owned()
            .map_err(|_| refuse("too many are running".into()))?;
        let requests = request
            .into_inner()
            .scan((), |(), request| ready(request.ok().and_then(|one| one.request)));
        let events = self
            .launcher
            .launch(self.clock, requests)
            .map_err(|cause| refuse(cause.to_string()))?;

        // A shutdown may leave events unsent, so it must not look like a clean end.
        let shutdown = self.shutdown.clone();
        let events = events
            .take_until(shutdown.clone().cancelled_owned())
            .map(|event| Ok(HostResponse { event }));
        let ending = stream::once(async move {
            drop(permit);
            shutdown.is_cancelled().then(|| Err(Status::unavailable("the worker is shutting down")))
        });
        Ok(Response::new(events.chain(ending.filter_map(ready)).boxed()))
    }
}
