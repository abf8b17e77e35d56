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
//! | `service` | The gRPC services, and the checks on what comes in |
//! | `session` | One client's stream of steps |
//! | `seat` | Who may hold a process id: the rules that all stores share |
//! | `store` | The registers, in memory, on disk or in etcd |
//! | `metrics` | Counters for Prometheus |

mod config;
mod metrics;
mod seat;
mod service;
mod session;
mod store;

use std::sync::Arc;
use std::time::Duration;

use slmem_proto::listen::Listener;
use slmem_proto::v1::{admin_server, registers_server};
use slmem_proto::{Error, Result};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tonic::service::Routes;
use tonic_health::ServingStatus;

pub use config::{Config, EtcdOptions, StoreKind};
use metrics::Metrics;
use service::Service;
use store::Store;

const SERVICES: [&str; 2] = [registers_server::SERVICE_NAME, admin_server::SERVICE_NAME];

/// How often seats are expired and the store's health is looked at.
const UPKEEP_INTERVAL: Duration = Duration::from_millis(500);

/// An open store, ready to be served.
#[derive(Clone)]
pub struct Server {
    store: Arc<dyn Store>,
    config: Arc<Config>,
    metrics: Arc<Metrics>,
    streams: Arc<Semaphore>,
}

impl Server {
    /// Opens the store.
    pub async fn open(config: Config) -> Result<Self> {
        if !Config::LEASES.contains(&config.lease) {
            return Err(Error::invalid("the lease must be between 100ms and 1h"));
        }
        Ok(Self {
            store: store::open(&config).await?,
            metrics: Arc::default(),
            streams: Arc::new(Semaphore::new(config.max_streams as usize)),
            config: Arc::new(config),
        })
    }

    /// Serves registers until `shutdown` is cancelled, and then closes the store.
    pub async fn serve(&self, listener: Listener, shutdown: CancellationToken) -> Result<()> {
        let service = Service { server: self.clone(), shutdown: shutdown.clone() };
        let routes = Routes::new(registers_server::RegistersServer::new(service.clone()))
            .add_service(admin_server::AdminServer::new(service));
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
        };
        self.store.shut().await;
        served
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
