//! Listing, inspecting and deleting spaces.

use slmem_proto::Result;
use slmem_proto::v1::admin_client::AdminClient;
use slmem_proto::v1::{
    DeleteSpaceRequest, InspectSpaceRequest, InspectSpaceResponse, ListSpacesRequest, SpaceSummary,
};

use crate::Client;

impl Client {
    /// Every space on every store, in order of name.
    pub async fn spaces(&self) -> Result<Vec<SpaceSummary>> {
        let mut spaces = Vec::new();
        for store in self.stores() {
            let mut request = ListSpacesRequest::default();
            loop {
                let asked = &request;
                let list =
                    |wire| async move { AdminClient::new(wire).list_spaces(asked.clone()).await };
                let page = store.call(self.deadline, true, list).await?.spaces;
                let Some(last) = page.last() else { break };
                request.after.clone_from(&last.name);
                spaces.extend(page);
            }
        }
        spaces.sort_by(|one, other| one.name.cmp(&other.name));
        Ok(spaces)
    }

    /// A space's shape, its seats and the sizes of all its registers.
    pub async fn inspect(&self, space: &str) -> Result<InspectSpaceResponse> {
        let mut whole = InspectSpaceResponse::default();
        loop {
            let after = whole.registers.last().map(|last| last.key.clone()).unwrap_or_default();
            let request = &InspectSpaceRequest { space: space.into(), after };
            let inspect =
                |wire| async move { AdminClient::new(wire).inspect_space(request.clone()).await };
            let page = self.shard(space).1.call(self.deadline, true, inspect).await?;
            if page.registers.is_empty() {
                return Ok(InspectSpaceResponse { registers: whole.registers, ..page });
            }
            whole.registers.extend(page.registers);
        }
    }

    /// Deletes a space. While a seat is held that takes `force`.
    pub async fn delete(&self, space: &str, force: bool) -> Result<()> {
        let request = &DeleteSpaceRequest { space: space.into(), force };
        let delete =
            |wire| async move { AdminClient::new(wire).delete_space(request.clone()).await };
        self.shard(space).1.call(self.deadline, false, delete).await.map(drop)
    }
}
