//! `serve`, `proxy` and `gateway`: the commands that answer clients.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use slmem_proto::limits::MemoryBudget;
use slmem_proto::listen::Listener;
use slmem_server::{Config, Server, StoreKind};
use tokio_util::sync::CancellationToken;

use crate::exit::{Failure, Finding, Outcome, termination};
use crate::flags::{self, Connection, FaultFlags, Guarding, duration, size};
use crate::output::say;

/// Says where it listens. The token is cancelled by SIGINT or SIGTERM.
pub(crate) fn announce(listener: &Listener) -> Outcome<CancellationToken> {
    let signal = termination()?;
    let shutdown = CancellationToken::new();
    let cancel = shutdown.clone().drop_guard();
    tokio::spawn(async move {
        signal.await;
        drop(cancel);
    });
    say!("listening on {}", listener.address());
    Ok(shutdown)
}

fn memory_budget(text: &str) -> Result<MemoryBudget, String> {
    MemoryBudget::new(size(text)?).map_err(|error| error.message)
}

/// Serve atomic registers
#[derive(Args)]
#[command(
    after_help = "Examples:\n  slmem serve\n  slmem serve --listen 127.0.0.1:0 --store disk:data"
)]
pub(crate) struct Serve {
    /// HOST:PORT or PORT. Port 0 picks a free one
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:7411")]
    listen: String,
    /// memory, disk:DIR or etcd:URL,URL,…
    #[arg(long, default_value = "memory")]
    store: StoreKind,
    /// Serve Prometheus metrics at /metrics on this address
    #[arg(long, value_name = "ADDR")]
    metrics: Option<String>,
    /// How long a seat outlives its holder's link
    #[arg(long, value_name = "D", default_value = "10s", value_parser = duration)]
    lease: Duration,
    /// The most sessions at once
    #[arg(long, value_name = "N", default_value_t = Config::default().max_streams)]
    max_streams: u32,
    /// The most to store in memory or on disk
    #[arg(long, value_name = "SIZE", default_value = "1GiB", value_parser = size)]
    max_stored: u64,
    /// The most memory for large requests and replies. Beyond it they wait their turn
    #[arg(long, value_name = "SIZE", default_value = "256MiB", value_parser = size)]
    max_in_flight: u64,
    /// Start from this backup. The store must hold nothing yet
    #[arg(long, value_name = "FILE")]
    restore: Option<PathBuf>,
    /// How many threads serve. More than one can pay only with many connections and spare cores
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: u16,
    #[command(flatten)]
    etcd: Etcd,
    #[command(flatten)]
    guarding: Guarding,
}

#[derive(Args)]
#[command(next_help_heading = "etcd")]
pub(crate) struct Etcd {
    /// What every key begins with
    #[arg(long, value_name = "TEXT", default_value_t = Config::default().etcd.prefix)]
    etcd_prefix: String,
    /// Compact the whole cluster's history down to this. 0s leaves that to etcd
    #[arg(long, value_name = "D", default_value = "20s", value_parser = duration)]
    etcd_history: Duration,
    /// etcd's quota, to keep clear of. 0 means none [default: what etcd says]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    etcd_quota: Option<u64>,
    /// The PEM certificates to trust for etcd
    #[arg(long, value_name = "FILE")]
    etcd_ca: Option<PathBuf>,
    /// The PEM certificate to show to etcd
    #[arg(long, value_name = "FILE", requires = "etcd_key")]
    etcd_cert: Option<PathBuf>,
    /// The PEM key of that certificate
    #[arg(long, value_name = "FILE", requires = "etcd_cert")]
    etcd_key: Option<PathBuf>,
}

impl Etcd {
    /// The default settings, with this store and these flags.
    pub(crate) fn config(self, store: StoreKind) -> Outcome<Config> {
        let mut config = Config::default();
        config.store = store;
        let etcd = &mut config.etcd;
        etcd.prefix = self.etcd_prefix;
        etcd.history = self.etcd_history;
        etcd.quota_bytes = self.etcd_quota;
        etcd.credentials.authority = self.etcd_ca.as_deref().map(flags::read_file).transpose()?;
        etcd.credentials.identity = flags::key_pair(&self.etcd_cert, &self.etcd_key)?;
        Ok(config)
    }
}

impl Serve {
    pub(crate) async fn run(self) -> Outcome {
        let mut config = self.etcd.config(self.store)?;
        config.lease = self.lease;
        config.restore = self.restore;
        config.max_streams = self.max_streams;
        config.max_stored_bytes = self.max_stored;
        config.max_in_flight_bytes = self.max_in_flight;

        let listener = self.guarding.bind(&self.listen).await?;
        let metrics = match &self.metrics {
            Some(address) => Some(self.guarding.bind(address).await?),
            None => None,
        };
        let server = Server::open(config).await.map_err(Failure::service)?;
        let shutdown = announce(&listener)?;
        if let Some(listener) = metrics {
            say!("metrics on {}", listener.address());
            let server = server.clone();
            let shutdown = shutdown.clone();
            tokio::spawn(async move { server.serve_metrics(listener, shutdown).await });
        }
        server.serve(listener, shutdown).await?;
        Ok(Finding::Holds)
    }
}

/// Delay, cut and schedule the steps on their way to a server
#[derive(Args)]
#[command(after_help = "Example:\n  slmem proxy --upstream 127.0.0.1:7411 --jitter 1ms --cut 0.01")]
pub(crate) struct Proxy {
    /// The server, or several of one store joined by commas
    #[arg(long, value_name = "URL")]
    upstream: String,
    /// HOST:PORT or PORT, for clients and for `slmem control`
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:7412")]
    listen: String,
    /// The most memory for the messages that it holds. Beyond it large ones wait their turn
    #[arg(long, value_name = "SIZE", default_value = "256MiB", value_parser = memory_budget)]
    max_memory: MemoryBudget,
    #[command(flatten)]
    faults: FaultFlags,
    #[command(flatten)]
    guarding: Guarding,
}

impl Proxy {
    pub(crate) async fn run(self) -> Outcome {
        let proxy = slmem_proxy::Proxy::with_budget(
            &self.upstream,
            &self.guarding.access.credentials()?,
            self.faults.faults()?,
            self.max_memory,
        )?;
        let listener = self.guarding.bind(&self.listen).await?;
        let shutdown = announce(&listener)?;
        proxy.serve(listener, shutdown).await?;
        Ok(Finding::Holds)
    }
}

/// Serve the objects themselves, to programs in other languages
#[derive(Args)]
#[command(after_help = "Example:\n  slmem gateway --server 127.0.0.1:7411")]
pub(crate) struct Gateway {
    #[command(flatten)]
    connection: Connection,
    /// HOST:PORT or PORT
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:7413")]
    listen: String,
    /// The most memory for large calls and for what handles keep. Beyond it calls wait their turn
    #[arg(long, value_name = "SIZE", default_value = "256MiB", value_parser = memory_budget)]
    max_memory: MemoryBudget,
    #[command(flatten)]
    guarding: Guarding,
}

impl Gateway {
    pub(crate) async fn run(self) -> Outcome {
        let listener = self.guarding.bind(&self.listen).await?;
        let client = self.connection.connect(&self.guarding.access).await?;
        let shutdown = announce(&listener)?;
        slmem_client::gateway::serve_with_budget(client, listener, shutdown, self.max_memory)
            .await?;
        Ok(Finding::Holds)
    }
}
