//! The memory and disk stores: one table behind one lock.
//!
//! With a disk, no answer leaves before all that it may depend on is synced. A
//! step thus takes effect at the sync, in the table's order. One that a crash
//! undoes was never seen by anybody.

use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use futures::stream::{self, BoxStream, StreamExt};
use parking_lot::Mutex;
use slmem_proto::Result;
use slmem_proto::v1::{
    IdentifyResponse, InspectSpaceResponse, Open, Reply, Seat, SpaceSummary, Steps,
};

use super::committer::Committer;
use super::disk::{self, Disk};
use super::layout::{Entry, Record};
use super::table::Table;
use super::turns::Turns;
use super::{Priority, Report, StepRunner, Store, blocking};
use crate::{Config, backup};

pub struct Local {
    table: Arc<Mutex<Table>>,
    committer: Option<Arc<Committer>>,
    turns: Turns,
}

impl Local {
    pub fn in_memory(config: &Config) -> Self {
        Self {
            table: Arc::new(Mutex::new(Table::new(config))),
            committer: None,
            turns: Turns::default(),
        }
    }

    pub async fn on_disk(config: &Config, folder: &Path) -> Result<Self> {
        let (store, folder) = (Self::in_memory(config), folder.to_owned());
        let loading = store.table.clone();
        let disk = blocking(move || {
            Disk::open(&folder, &mut loading.lock()).map_err(|cause| disk::refusal(&folder, &cause))
        });
        Ok(Self { committer: Some(Committer::start(disk.await?, store.table.clone())), ..store })
    }

    /// A memory store that starts as a copy of a backup.
    pub async fn from_backup(config: &Config, path: &Path) -> Result<Self> {
        let ((_, backup), path) = (backup::open_verified(path).await?, path.to_owned());
        let store = Self::in_memory(config);
        blocking(move || {
            let mut table = store.table.lock();
            table.meta = backup.meta.succeeded();
            for entry in backup {
                let Entry { key, value } = entry.map_err(|cause| backup::unusable(&path, cause))?;
                let loaded = table.load(&key, value.unwrap_or_default());
                loaded.map_err(|cause| backup::unusable(&path, cause))?;
            }
            drop(table);
            Ok(store)
        })
        .await
    }

    /// Acts on the table, and answers once the table as it then stood is durable.
    async fn with<T>(&self, action: impl FnOnce(&mut Table) -> Result<T>) -> Result<T> {
        let Some(committer) = &self.committer else {
            return action(&mut self.table.lock());
        };
        committer.check()?;
        let (answer, version) = {
            let mut table = self.table.lock();
            (action(&mut table), table.version())
        };
        committer.settle(version).await?;
        answer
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

    async fn attach(
        self: Arc<Self>,
        seat: Seat,
        priority: Priority,
    ) -> Result<Box<dyn StepRunner>> {
        let mut runner = LocalRunner { store: self, seat, priority };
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

    async fn export(self: Arc<Self>) -> Result<BoxStream<'static, Result<Entry>>> {
        // The values are shared with the table, so only the keys are copied.
        let entries = self.with(|table| {
            let records = [Record::Meta].into_iter().chain(table.records_after(&Record::Meta));
            Ok(records.map(|record| table.entry(&record)).collect::<Vec<_>>())
        });
        Ok(stream::iter(entries.await?).map(Ok).boxed())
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
        if let Some(committer) = &self.committer {
            committer.stop().await;
        }
    }
}

struct LocalRunner {
    store: Arc<Local>,
    seat: Seat,
    priority: Priority,
}

#[tonic::async_trait]
impl StepRunner for LocalRunner {
    fn turns(&self) -> Option<&Turns> {
        // With a disk, the larger a batch is, the fewer syncs it takes.
        self.store.committer.is_none().then_some(&self.store.turns)
    }

    async fn run(&mut self, list: &Steps, room: usize) -> Result<Vec<Reply>> {
        self.store.with(|table| table.run(&self.seat, list, room, self.priority)).await
    }

    async fn renew(&mut self) -> Result<()> {
        self.store.with(|table| table.renew(&self.seat)).await
    }

    async fn close(&mut self) -> Result<()> {
        self.store.with(|table| table.close(&self.seat)).await
    }
}
