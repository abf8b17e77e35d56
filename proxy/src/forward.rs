//! Forwards the `Registers` and `Admin` services to the upstream server.
//!
//! A unary call gets the configured delay and jitter. Other faults are aimed at a
//! process id, which a unary call does not have, so they never apply to one.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use futures::stream::{self, BoxStream, StreamExt, TryStreamExt};
use slmem_proto::dial::Wire;
use slmem_proto::v1::admin_client::AdminClient;
use slmem_proto::v1::admin_server::Admin;
use slmem_proto::v1::registers_client::RegistersClient;
use slmem_proto::v1::registers_server::Registers;
use slmem_proto::v1::{
    DeleteSpaceRequest, DeleteSpaceResponse, IdentifyRequest, IdentifyResponse,
    InspectSpaceRequest, InspectSpaceResponse, ListSpacesRequest, ListSpacesResponse, ReadRequest,
    ReadResponse, SessionRequest, SessionResponse, WriteRequest, WriteResponse,
};
use slmem_proto::{Error, Reason};
use tokio_util::sync::CancellationToken;
use tonic::{Request, Response, Status, Streaming};

use crate::Shared;
use crate::faults::Draw;
use crate::relay::Relay;
use crate::timer::Timer;

type Answer<T> = Result<Response<T>, Status>;

impl Shared {
    pub(crate) fn upstream(&self) -> (usize, Wire) {
        self.upstreams.current()
    }

    /// Moves on from a server that cannot answer, and names it in the error.
    pub(crate) fn failed(&self, index: usize, status: Status) -> Error {
        let mut error = Error::from(status);
        if error.reason == Reason::Unavailable {
            self.upstreams.move_on_from(index);
            error.message = format!("its upstream {}: {error}", self.upstreams.all()[index].url());
        }
        error
    }
}

#[derive(Clone)]
pub struct Forward {
    pub proxy: Arc<Shared>,
    pub shutdown: CancellationToken,
}

impl Forward {
    async fn unary<T, F: Future<Output = Answer<T>>>(
        &self,
        space: Option<String>,
        call: impl FnOnce(Wire) -> F,
    ) -> Answer<T> {
        let number = self.proxy.unary_calls.fetch_add(1, Relaxed);
        let [there, back] = [Draw::StepJitter, Draw::ReplyJitter].map(|draw| {
            let state = self.proxy.state.lock();
            let faults = state.faults(space.as_deref(), None);
            faults.delay + faults.jitter_of(draw, u32::MAX, number)
        });
        let (mut timer, (index, wire)) = (Timer::default(), self.proxy.upstream());
        timer.sleep_until(Instant::now() + there).await;
        let answer = call(wire).await.map_err(|status| self.proxy.failed(index, status));
        timer.sleep_until(Instant::now() + back).await;
        Ok(Response::new(answer?.into_inner()))
    }
}

#[tonic::async_trait]
impl Registers for Forward {
    type SessionStream = BoxStream<'static, Result<SessionResponse, Status>>;

    async fn read(&self, request: Request<ReadRequest>) -> Answer<ReadResponse> {
        self.unary(Some(request.get_ref().space.clone()), |wire| async {
            RegistersClient::new(wire).read(request.into_inner()).await
        })
        .await
    }

    async fn write(&self, request: Request<WriteRequest>) -> Answer<WriteResponse> {
        self.unary(Some(request.get_ref().space.clone()), |wire| async {
            RegistersClient::new(wire).write(request.into_inner()).await
        })
        .await
    }

    async fn identify(&self, request: Request<IdentifyRequest>) -> Answer<IdentifyResponse> {
        self.unary(None, |wire| async {
            RegistersClient::new(wire).identify(request.into_inner()).await
        })
        .await
    }

    async fn session(
        &self,
        request: Request<Streaming<SessionRequest>>,
    ) -> Answer<Self::SessionStream> {
        let relayed = |(seated, relay): (SessionResponse, Relay)| {
            let rest = stream::try_unfold(Box::new(relay), |mut relay| async {
                Ok::<_, Error>(relay.respond().await?.map(|response| (response, relay)))
            });
            stream::iter([Ok(seated)]).chain(rest)
        };
        let opening = Box::pin(Relay::open(self.proxy.clone(), request));
        let responses = stream::once(opening).map_ok(relayed).try_flatten().map_err(Status::from);
        Ok(Response::new(
            responses.take_until(self.shutdown.child_token().cancelled_owned()).boxed(),
        ))
    }
}

#[tonic::async_trait]
impl Admin for Forward {
    async fn list_spaces(&self, request: Request<ListSpacesRequest>) -> Answer<ListSpacesResponse> {
        self.unary(None, |wire| async {
            AdminClient::new(wire).list_spaces(request.into_inner()).await
        })
        .await
    }

    async fn inspect_space(
        &self,
        request: Request<InspectSpaceRequest>,
    ) -> Answer<InspectSpaceResponse> {
        self.unary(Some(request.get_ref().space.clone()), |wire| async {
            AdminClient::new(wire).inspect_space(request.into_inner()).await
        })
        .await
    }

    async fn delete_space(
        &self,
        request: Request<DeleteSpaceRequest>,
    ) -> Answer<DeleteSpaceResponse> {
        self.unary(Some(request.get_ref().space.clone()), |wire| async {
            AdminClient::new(wire).delete_space(request.into_inner()).await
        })
        .await
    }
}
