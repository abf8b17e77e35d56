//! What all the calls to one server share.

use std::sync::Arc;

use slmem_proto::budget::Budget;
use slmem_proto::limits::MESSAGE_BYTES;
use slmem_proto::stall::Watchdog;
use slmem_proto::{Error, Result};
use tokio::sync::Semaphore;

use crate::backup;
use crate::config::{Config, StoreKind};
use crate::metrics::Metrics;
use crate::store::etcd::Etcd;
use crate::store::interface::Store;
use crate::store::local::Local;

pub(crate) struct State {
    pub store: Arc<dyn Store>,
    pub config: Config,
    pub metrics: Arc<Metrics>,
    pub streams: Arc<Semaphore>,
    /// Each direction has its own budget, so a request never waits for memory that only
    /// its own reply would free.
    pub requests: Arc<Budget>,
    pub replies: Arc<Budget>,
    /// One at a time, since a backup keeps overwritten values alive.
    pub backups: Arc<Semaphore>,
    pub watchdog: Watchdog,
}

impl State {
    pub(crate) async fn open(config: Config) -> Result<Self> {
        if !Config::LEASES.contains(&config.lease) {
            return Err(Error::invalid("the lease must be between 100ms and 1h"));
        }
        let each_way = usize::try_from(config.max_in_flight_bytes / 2).unwrap_or(usize::MAX);
        if each_way < MESSAGE_BYTES {
            return Err(Error::invalid("the limit on bytes in flight must be at least 8MiB"));
        }
        let budget = || Arc::new(Budget::new(each_way, config.max_streams as usize));
        Ok(Self {
            store: open_store(&config).await?,
            metrics: Arc::default(),
            streams: Arc::new(Semaphore::new(config.max_streams as usize)),
            requests: budget(),
            replies: budget(),
            backups: Arc::new(Semaphore::new(1)),
            watchdog: Watchdog::default(),
            config,
        })
    }
}

async fn open_store(config: &Config) -> Result<Arc<dyn Store>> {
    if let Some(path) = &config.restore {
        if config.store == StoreKind::Memory {
            return Ok(Arc::new(backup::restore_in_memory(path, config).await?));
        }
        backup::restore(path, config).await?;
    }
    Ok(match &config.store {
        StoreKind::Memory => Arc::new(Local::in_memory(config)),
        StoreKind::Disk(folder) => Arc::new(Local::on_disk(config, folder).await?),
        StoreKind::Etcd(members) => Arc::new(Etcd::connect(config, members).await?),
    })
}
