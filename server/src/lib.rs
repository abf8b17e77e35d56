//! Atomic registers over gRPC, with once-only steps.
//!
//! The server reads and writes registers and does nothing stronger. Its one
//! subtlety is that a step never runs twice, a read no more than a write: a
//! client that resends after a broken link gets the first reply.
//!
//! ```
//! use slmem_proto::dial::{Credentials, Wire};
//! use slmem_proto::listen::Listener;
//! use slmem_proto::v1::{ReadRequest, WriteRequest, registers_client::RegistersClient};
//! use slmem_server::{Config, Server};
//! use tokio_util::sync::CancellationToken;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let server = Server::open(Config::default()).await?;
//! let listener = Listener::local().await?;
//! let shutdown = CancellationToken::new();
//! let wire = Wire::new(&listener.address().to_string(), &Credentials::default())?;
//! let signal = shutdown.clone();
//! let serving = tokio::spawn(async move { server.serve(listener, signal).await });
//!
//! let mut client = RegistersClient::new(wire);
//! let space = "notes".to_owned();
//! let key = "greeting".to_owned();
//! let value = Some("hello".into());
//! client.write(WriteRequest { space: space.clone(), key: key.clone(), value }).await?;
//! let found = client.read(ReadRequest { space, key }).await?.into_inner();
//! assert_eq!(found.value, Some("hello".into()));
//!
//! shutdown.cancel();
//! serving.await??;
//! # Ok(()) }
//! ```
//!
//! | Module | Job |
//! |---|---|
//! | `service`, `admin` | The gRPC services, and the checks on what comes in |
//! | `state` | What all calls share |
//! | `session` | One client's stream of steps |
//! | `seat` | Who may hold a process id: the rules that all stores share |
//! | `store` | The registers, in memory, on disk or in etcd |
//! | [`backup`] | Saving a store to a file, and restoring it |
//! | `metrics` | Counters for Prometheus |

mod admin;
pub mod backup;
mod config;
mod metrics;
#[cfg(test)]
mod properties;
mod seat;
mod service;
mod session;
mod state;
mod store;

use std::sync::Arc;
use std::time::Duration;

use slmem_proto::Result;
use slmem_proto::listen::Listener;
use slmem_proto::v1::{admin_server, backups_server, registers_server};
use tokio_util::sync::CancellationToken;
use tonic::service::Routes;
use tonic_health::ServingStatus;

pub use config::{Config, EtcdOptions, StoreKind};
use state::State;

const SERVICES: [&str; 3] =
    [registers_server::SERVICE_NAME, admin_server::SERVICE_NAME, backups_server::SERVICE_NAME];

/// How often seats are expired and the store's health is looked at.
const UPKEEP_INTERVAL: Duration = Duration::from_millis(500);

/// How far a stream may send ahead of what the server has read, however many are open. A
/// request that waits for memory holds this much.
const STREAM_WINDOW_BYTES: u32 = 256 << 10;
/// Admin requests hold nothing larger than two names.
const ADMIN_REQUEST_BYTES: usize = 16 << 10;
/// The shortest and the longest that a client may leave a response unread.
const SHORTEST_STALL: Duration = Duration::from_secs(2);
const LONGEST_STALL: Duration = Duration::from_secs(30);

/// An open store, ready to be served.
#[derive(Clone)]
pub struct Server {
    state: Arc<State>,
}

impl Server {
    /// Opens the store.
    pub async fn open(config: Config) -> Result<Self> {
        Ok(Self { state: Arc::new(State::open(config).await?) })
    }

    /// Serves registers until `shutdown` is cancelled, and then closes the store.
    pub async fn serve(&self, listener: Listener, shutdown: CancellationToken) -> Result<()> {
        let admin = admin_server::AdminServer::new(admin::Service { server: self.state.clone() })
            .max_decoding_message_size(ADMIN_REQUEST_BYTES);
        let router = Routes::new(admin).into_axum_router();
        let routes = Routes::from(service::add_routes(router, &self.state, &shutdown));
        let windows =
            usize::try_from(self.state.config.max_in_flight_bytes / 2).unwrap_or(usize::MAX);
        let listener = listener.with_stream_window(STREAM_WINDOW_BYTES).with_window_budget(windows);
        let reporter = listener.health();
        let upkeep = async {
            loop {
                let health = self.state.store.upkeep().await;
                self.state.metrics.record_store(&health);
                let status =
                    if health.healthy { ServingStatus::Serving } else { ServingStatus::NotServing };
                for name in SERVICES.into_iter().chain([""]) {
                    reporter.set_service_status(name, status).await;
                }
                tokio::time::sleep(UPKEEP_INTERVAL).await;
            }
        };
        let served = tokio::select! {
            served = listener.serve(routes, &SERVICES, shutdown) => served,
            never = upkeep => never,
            never = self.end_stalled_calls() => never,
        };
        self.state.store.shut().await;
        served
    }

    /// A client that does not read loses its stream when it would lose its seat, and sooner
    /// if others are waiting for memory.
    async fn end_stalled_calls(&self) -> Result<()> {
        loop {
            tokio::time::sleep(UPKEEP_INTERVAL).await;
            let contended = self.state.requests.is_contended() || self.state.replies.is_contended();
            let timeout = if contended { SHORTEST_STALL } else { self.state.config.lease };
            self.state.watchdog.sweep(timeout.clamp(SHORTEST_STALL, LONGEST_STALL));
        }
    }

    /// Serves `GET /metrics` until `shutdown` is cancelled.
    pub async fn serve_metrics(
        &self,
        listener: Listener,
        shutdown: CancellationToken,
    ) -> Result<()> {
        listener.serve(self.state.metrics.routes(), &[], shutdown).await
    }
}
