//! The memory and disk stores: one table behind one lock.
//!
//! With a disk, no answer leaves before all that it may depend on is synced. A
//! step thus takes effect at the sync, in the table's order. One that a crash
//! undoes was never seen by anybody.

use std::path::Path;
use std::sync::Arc;
use std::thread;

use bytes::Bytes;
use parking_lot::Mutex;
use slmem_proto::v1::{
    IdentifyResponse, InspectSpaceResponse, Open, Reply, Seat, SpaceSummary, Steps,
};
use slmem_proto::{Error, Reason, Result};
use tokio::sync::{mpsc, watch};

use super::disk::Disk;
use super::table::Table;
use super::{Report, StepRunner, Store};
use crate::Config;

pub struct Local {
    table: Arc<Mutex<Table>>,
    committer: Option<Committer>,
}

/// The thread that syncs all waiting changes at once.
struct Committer {
    /// `true` asks for a commit, and `false` for the end.
    wake: mpsc::Sender<bool>,
    /// The table's version on disk, or why nothing more will get there.
    synced: watch::Receiver<Result<u64>>,
}

impl Local {
    pub fn in_memory(config: &Config) -> Self {
        Self { table: Arc::new(Mutex::new(Table::new(config))), committer: None }
    }

    pub async fn on_disk(config: &Config, folder: &Path) -> Result<Self> {
        let (table, folder) = (Self::in_memory(config).table, folder.to_owned());
        let loading = table.clone();
        let disk = tokio::task::spawn_blocking(move || Disk::open(&folder, &mut loading.lock()));
        let disk = disk.await.map_err(|_| stopped("the store is damaged and cannot be read"))??;
        Ok(Self { committer: Some(Committer::start(disk, table.clone())), table })
    }

    /// Acts on the table, and answers once the table as it then stood is durable.
    async fn with<T>(&self, action: impl FnOnce(&mut Table) -> Result<T>) -> Result<T> {
        let Some(committer) = &self.committer else {
            return action(&mut self.table.lock());
        };
        let mut synced = committer.synced.clone();
        synced.borrow().clone().map_err(|failed| Error::not_done(failed.reason, failed.message))?;
        let (answer, version) = {
            let mut table = self.table.lock();
            (action(&mut table), table.version())
        };
        // If the channel is full, a commit that has yet to begin is already due.
        let _ = committer.wake.try_send(true);
        let settled = synced.wait_for(|synced| !matches!(synced, Ok(synced) if *synced < version));
        settled.await.map_err(|_| stopped("the server is shutting down"))?.clone()?;
        answer
    }
}

fn stopped(message: impl Into<String>) -> Error {
    Error::unknown(Reason::Unavailable, message)
}

impl Committer {
    fn start(mut disk: Disk, table: Arc<Mutex<Table>>) -> Self {
        let (wake, mut woken) = mpsc::channel(1);
        let (report, synced) = watch::channel(Ok(0));
        thread::spawn(move || {
            let mut committed = 0;
            while woken.blocking_recv() == Some(true) {
                let mut table = table.lock();
                if table.version() == committed {
                    continue;
                }
                committed = table.version();
                let (changes, commits) = (table.take_changes(), table.meta.commits);
                drop(table);
                // After a failed sync nobody knows what the disk holds, and a second
                // one may succeed without saying anything of the first.
                if let Err(cause) = disk.commit(changes, commits) {
                    let message = format!("the disk failed, so this server has stopped: {cause}");
                    tracing::error!("{message}");
                    report.send_modify(|synced| *synced = Err(stopped(message)));
                    break;
                }
                report.send_modify(|synced| *synced = Ok(committed));
            }
            // The folder is free by the time that `report` closes.
            drop(disk);
            drop(report);
        });
        Self { wake, synced }
    }
}

#[tonic::async_trait]
impl Store for Local {
    async fn identify(&self, placement: Option<u64>) -> Result<IdentifyResponse> {
        self.with(|table| table.place(placement).map(|()| table.meta.describe())).await
    }

    async fn read(&self, space: &str, key: &str) -> Result<Option<Bytes>> {
        self.with(|table| Ok(table.read(space, key))).await
    }

    async fn write(&self, space: &str, key: &str, value: Option<Bytes>) -> Result<()> {
        self.with(|table| table.write(space, key, value.as_ref())).await
    }

    async fn take_seat(&self, open: &Open) -> Result<Seat> {
        self.with(|table| table.take_seat(open)).await
    }

    async fn attach(self: Arc<Self>, seat: Seat) -> Result<Box<dyn StepRunner>> {
        let mut runner = LocalRunner { store: self, seat };
        runner.renew().await?;
        Ok(Box::new(runner))
    }

    async fn list(&self, after: &str) -> Result<Vec<SpaceSummary>> {
        self.with(|table| Ok(table.list(after))).await
    }

    async fn inspect(&self, space: &str, after: &str) -> Result<InspectSpaceResponse> {
        self.with(|table| table.inspect(space, after)).await
    }

    async fn delete(&self, space: &str, force: bool) -> Result<()> {
        self.with(|table| table.delete(space, force)).await
    }

    async fn upkeep(&self) -> Report {
        let swept = self.with(|table| {
            table.expire();
            Ok(table.stored_bytes())
        });
        let swept = swept.await;
        Report { healthy: swept.is_ok(), stored_bytes: swept.unwrap_or_default() }
    }

    async fn shut(&self) {
        if let Some(Committer { wake, synced }) = &self.committer {
            let _ = wake.send(false).await;
            let _ = synced.clone().wait_for(|_| false).await;
        }
    }
}

struct LocalRunner {
    store: Arc<Local>,
    seat: Seat,
}

#[tonic::async_trait]
impl StepRunner for LocalRunner {
    async fn run(&mut self, list: &Steps) -> Result<Vec<Reply>> {
        self.store.with(|table| table.run(&self.seat, list)).await
    }

    async fn renew(&mut self) -> Result<()> {
        self.store.with(|table| table.renew(&self.seat)).await
    }

    async fn close(&mut self) -> Result<()> {
        self.store.with(|table| table.close(&self.seat)).await
    }
}
