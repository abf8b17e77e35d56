//! The gRPC services.

use futures::stream::BoxStream;
use slmem_proto::limits::{check_name, check_register};
use slmem_proto::v1::admin_server::Admin;
use slmem_proto::v1::registers_server::Registers;
use slmem_proto::v1::{
    DeleteSpaceRequest, DeleteSpaceResponse, IdentifyRequest, IdentifyResponse,
    InspectSpaceRequest, InspectSpaceResponse, ListSpacesRequest, ListSpacesResponse, ReadRequest,
    ReadResponse, SessionRequest, SessionResponse, WriteRequest, WriteResponse,
};
use tokio_util::sync::CancellationToken;
use tonic::{Request, Response, Status, Streaming};

use crate::{Server, session};

type Answer<T> = Result<Response<T>, Status>;

#[derive(Clone)]
pub struct Service {
    pub server: Server,
    pub shutdown: CancellationToken,
}

impl Service {
    async fn answer<T>(&self, work: impl Future<Output = slmem_proto::Result<T>>) -> Answer<T> {
        work.await.map(Response::new).map_err(|error| self.server.metrics.refuse(error))
    }
}

#[tonic::async_trait]
impl Registers for Service {
    type SessionStream = BoxStream<'static, Result<SessionResponse, Status>>;

    async fn read(&self, request: Request<ReadRequest>) -> Answer<ReadResponse> {
        let ReadRequest { space, key } = request.into_inner();
        self.answer(async {
            check_name("a space's name", &space)?;
            check_register(&key, None)?;
            let value = self.server.store.read(&space, &key).await?;
            self.server.metrics.reads.inc();
            Ok(ReadResponse { value })
        })
        .await
    }

    async fn write(&self, request: Request<WriteRequest>) -> Answer<WriteResponse> {
        let WriteRequest { space, key, value } = request.into_inner();
        self.answer(async {
            check_name("a space's name", &space)?;
            check_register(&key, value.as_deref())?;
            self.server.store.write(&space, &key, value).await?;
            self.server.metrics.writes.inc();
            Ok(WriteResponse {})
        })
        .await
    }

    async fn session(
        &self,
        request: Request<Streaming<SessionRequest>>,
    ) -> Answer<Self::SessionStream> {
        let (server, shutdown) = (self.server.clone(), self.shutdown.child_token());
        self.answer(async { session::start(server, request.into_inner(), shutdown) }).await
    }

    async fn identify(&self, request: Request<IdentifyRequest>) -> Answer<IdentifyResponse> {
        self.answer(self.server.store.identify(request.into_inner().placement)).await
    }
}

#[tonic::async_trait]
impl Admin for Service {
    async fn list_spaces(&self, request: Request<ListSpacesRequest>) -> Answer<ListSpacesResponse> {
        let after = request.into_inner().after;
        self.answer(async {
            Ok(ListSpacesResponse { spaces: self.server.store.list(&after).await? })
        })
        .await
    }

    async fn inspect_space(
        &self,
        request: Request<InspectSpaceRequest>,
    ) -> Answer<InspectSpaceResponse> {
        let InspectSpaceRequest { space, after } = request.into_inner();
        self.answer(async {
            check_name("a space's name", &space)?;
            self.server.store.inspect(&space, &after).await
        })
        .await
    }

    async fn delete_space(
        &self,
        request: Request<DeleteSpaceRequest>,
    ) -> Answer<DeleteSpaceResponse> {
        let DeleteSpaceRequest { space, force } = request.into_inner();
        self.answer(async {
            check_name("a space's name", &space)?;
            self.server.store.delete(&space, force).await?;
            tracing::info!(?space, "deleted a space");
            Ok(DeleteSpaceResponse {})
        })
        .await
    }
}
