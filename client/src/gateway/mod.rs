//! A sidecar that runs the algorithms for programs in other languages.
//!
//! `gateway.proto` is its manual.

mod seats;
mod service;

use std::sync::Arc;

use slmem_proto::Result;
use slmem_proto::listen::Listener;
use slmem_proto::v1::gateway_leases_server::{self, GatewayLeasesServer};
use slmem_proto::v1::gateway_register_server::{self, GatewayRegisterServer};
use slmem_proto::v1::gateway_server::{self, GatewayServer};
use tokio_util::sync::CancellationToken;
use tonic::service::Routes;

use crate::Client;
use seats::Seats;
use service::Service;

const SERVICES: [&str; 3] = [
    gateway_server::SERVICE_NAME,
    gateway_register_server::SERVICE_NAME,
    gateway_leases_server::SERVICE_NAME,
];

/// Serves the objects of `client` until `shutdown` is cancelled, and then frees
/// their seats.
pub async fn serve(client: Client, listener: Listener, shutdown: CancellationToken) -> Result<()> {
    let seats = Arc::new(Seats::new(client));
    let routes = Routes::new(GatewayServer::new(Service(seats.clone())))
        .add_service(GatewayRegisterServer::new(Service(seats.clone())))
        .add_service(GatewayLeasesServer::new(Service(seats.clone())));
    let served = tokio::select! {
        served = listener.serve(routes, &SERVICES, shutdown) => served,
        never = seats.leave_idle() => match never {},
    };
    seats.leave_all().await;
    served
}
