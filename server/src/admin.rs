//! The `Admin` service.

use std::sync::Arc;

use slmem_proto::limits::check_name;
use slmem_proto::v1::admin_server::Admin;
use slmem_proto::v1::{
    DeleteSpaceRequest, DeleteSpaceResponse, InspectSpaceRequest, InspectSpaceResponse,
    ListSpacesRequest, ListSpacesResponse,
};
use tonic::{Request, Response, Status};

use crate::state::State;

type Answer<T> = Result<Response<T>, Status>;

pub(crate) struct Service {
    pub server: Arc<State>,
}

impl Service {
    async fn answer<T>(&self, work: impl Future<Output = slmem_proto::Result<T>>) -> Answer<T> {
        work.await.map(Response::new).map_err(|error| self.server.metrics.refuse(error))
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
