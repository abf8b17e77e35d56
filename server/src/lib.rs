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
//! let (listener, shutdown) = (Listener::local().await?, CancellationToken::new());
//! let wire = Wire::new(&listener.address().to_string(), &Credentials::default())?;
//! let signal = shutdown.clone();
//! let serving = tokio::spawn(async move { server.serve(listener, signal).await });
//!
//! let mut client = RegistersClient::new(wire);
//! let (space, key) = ("notes".to_owned(), "greeting".to_owned());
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
//! | `grpc`, `budget`, `stall` | Messages in flight, and the bound on their memory |
//! | `session` | One client's stream of steps |
//! | `seat` | Who may hold a process id: the rules that all stores share |
//! | `store` | The registers, in memory, on disk or in etcd |
//! | [`backup`] | Saving a store to a file, and restoring it |
//! | `metrics` | Counters for Prometheus |

mod admin;
pub mod backup;
mod budget;
mod config;
mod grpc;
mod metrics;
mod seat;
mod service;
mod session;
mod stall;
mod store;

use std::sync::Arc;
use std::time::Duration;

use slmem_proto::limits::MESSAGE_BYTES;
use slmem_proto::listen::Listener;
use slmem_proto::v1::{admin_server, backups_server, registers_server};
use slmem_proto::{Error, Result};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tonic::service::Routes;
use tonic_health::ServingStatus;

use budget::Budget;
pub use config::{Config, EtcdOptions, StoreKind};
use metrics::Metrics;
use stall::Watchdog;
use store::Store;

const SERVICES: [&str; 3] =
    [registers_server::SERVICE_NAME, admin_server::SERVICE_NAME, backups_server::SERVICE_NAME];

/// How often seats are expired and the store's health is looked at.
const UPKEEP_INTERVAL: Duration = Duration::from_millis(500);

/// How far a stream may send ahead of what the server has read. A request that waits for
/// memory holds this much.
const STREAM_WINDOW_BYTES: u32 = 256 << 10;
/// Admin requests hold nothing larger than two names.
const ADMIN_REQUEST_BYTES: usize = 16 << 10;
/// The shortest and the longest that a client may leave a response unread.
const STALL_TIMEOUTS: (Duration, Duration) = (Duration::from_secs(2), Duration::from_secs(30));

/// An open store, ready to be served.
#[derive(Clone)]
pub struct Server {
    store: Arc<dyn Store>,
    config: Arc<Config>,
    metrics: Arc<Metrics>,
    streams: Arc<Semaphore>,
    /// Each direction has its own budget, so a request never waits for memory that only
    /// its own reply would free.
    requests: Arc<Budget>,
    replies: Arc<Budget>,
    /// One at a time, since a backup keeps overwritten values alive.
    backups: Arc<Semaphore>,
    watchdog: Arc<Watchdog>,
}

impl Server {
    /// Opens the store.
    pub async fn open(config: Config) -> Result<Self> {
        if !Config::LEASES.contains(&config.lease) {
            return Err(Error::invalid("the lease must be between 100ms and 1h"));
        }
        let each_way = usize::try_from(config.max_in_flight_bytes / 2).unwrap_or(usize::MAX);
        if each_way < MESSAGE_BYTES {
            return Err(Error::invalid("the limit on bytes in flight must be at least 8MiB"));
        }
        let budget = || Arc::new(Budget::new(each_way, config.max_streams as usize));
        Ok(Self {
            store: store::open(&config).await?,
            metrics: Arc::default(),
            streams: Arc::new(Semaphore::new(config.max_streams as usize)),
            requests: budget(),
            replies: budget(),
            backups: Arc::new(Semaphore::new(1)),
            watchdog: Arc::default(),
            config: Arc::new(config),
        })
    }

    /// Serves registers until `shutdown` is cancelled, and then closes the store.
    pub async fn serve(&self, listener: Listener, shutdown: CancellationToken) -> Result<()> {
        let admin = admin_server::AdminServer::new(admin::Service { server: self.clone() })
            .max_decoding_message_size(ADMIN_REQUEST_BYTES);
        let router = Routes::new(admin).into_axum_router();
        let routes = Routes::from(service::add_routes(router, self, &shutdown));
        let listener = listener.with_stream_window(STREAM_WINDOW_BYTES);
        let health = listener.health();
        let upkeep = async {
            loop {
                let report = self.store.upkeep().await;
                self.metrics.record_store(&report);
                let status =
                    if report.healthy { ServingStatus::Serving } else { ServingStatus::NotServing };
                for name in SERVICES.into_iter().chain([""]) {
                    health.set_service_status(name, status).await;
                }
                tokio::time::sleep(UPKEEP_INTERVAL).await;
            }
        };
        let served = tokio::select! {
            served = listener.serve(routes, &SERVICES, shutdown) => served,
            never = upkeep => never,
            never = self.end_stalled_calls() => never,
        };
        self.store.shut().await;
        served
    }

    /// A client that does not read loses its stream when it would lose its seat, and sooner
    /// if others are waiting for memory.
    async fn end_stalled_calls(&self) -> Result<()> {
        let (shortest, longest) = STALL_TIMEOUTS;
        loop {
            tokio::time::sleep(UPKEEP_INTERVAL).await;
            let contended = self.requests.is_contended() || self.replies.is_contended();
            let timeout = if contended { shortest } else { self.config.lease };
            self.watchdog.sweep(timeout.clamp(shortest, longest));
        }
    }

    /// Serves `GET /metrics` until `shutdown` is cancelled.
    pub async fn serve_metrics(
        &self,
        listener: Listener,
        shutdown: CancellationToken,
    ) -> Result<()> {
        listener.serve(self.metrics.routes(), &[], shutdown).await
    }
}
