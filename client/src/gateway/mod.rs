//! A sidecar that runs the algorithms for programs in other languages.
//!
//! `gateway.proto` is its manual.

mod seats;
mod service;

use std::sync::Arc;

use slmem_proto::Result;
use slmem_proto::listen::Listener;
use slmem_proto::v1::gateway_server::{GatewayServer, SERVICE_NAME};
use tokio_util::sync::CancellationToken;
use tonic::service::Routes;

use crate::Client;
use seats::Seats;

/// Serves the objects of `client` until `shutdown` is cancelled, and then frees
/// their seats.
pub async fn serve(client: Client, listener: Listener, shutdown: CancellationToken) -> Result<()> {
    let seats = Arc::new(Seats::new(client));
    let routes = Routes::new(GatewayServer::new(service::Service(seats.clone())));
    let served = tokio::select! {
        served = listener.serve(routes, &[SERVICE_NAME], shutdown) => served,
        never = seats.leave_idle() => match never {},
    };
    seats.leave_all().await;
    served
}
