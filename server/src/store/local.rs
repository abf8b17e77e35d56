//! The memory and disk stores: one table behind one lock.
//!
//! With a disk, no answer leaves before all that it may depend on is synced. A
//! step thus takes effect at the sync, in the table's order. One that a crash
//! undoes was never seen by anybody.

use std::io;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use futures::stream::{self, BoxStream, StreamExt, TryStreamExt};
use parking_lot::Mutex;
use slmem_proto::v1::{
    IdentifyResponse, InspectSpaceResponse, Open, Reply, Seat, SpaceSummary, Steps,
};
use slmem_proto::{Error, Result};
use tokio::task::yield_now;

use super::committer::Committer;
use super::disk::{self, Disk, Folder};
use super::interface::{Health, Priority, StepRunner, Store};
use super::layout::{Entry, Meta, Record};
use super::long_work::blocking;
use super::table::Table;
use super::turns::Turns;
use crate::config::Config;

pub(crate) struct Local {
    table: Arc<Mutex<Table>>,
    committer: Option<Arc<Committer>>,
    turns: Turns,
}

impl Local {
    pub(crate) fn in_memory(config: &Config) -> Self {
        Self {
            table: Arc::new(Mutex::new(Table::new(config))),
            committer: None,
            turns: Turns::default(),
        }
    }

    pub(crate) async fn on_disk(config: &Config, folder: &Path) -> Result<Self> {
        let store = Self::in_memory(config);
        let folder = Folder::at(folder);
        let loading = store.table.clone();
        let disk = blocking(move || {
            Disk::open(&folder, &mut loading.lock()).map_err(|cause| disk::refusal(&folder, &cause))
        });
        Ok(Self { committer: Some(Committer::start(disk.await?, store.table.clone())), ..store })
    }

    /// A memory store that starts with these records.
    pub(crate) fn holding(
        config: &Config,
        meta: Meta,
        records: impl Iterator<Item = io::Result<Entry>>,
    ) -> io::Result<Self> {
        let store = Self::in_memory(config);
        let mut table = store.table.lock();
        table.meta = meta;
        for entry in records {
            let Entry { key, value } = entry?;
            table.load(&key, value.unwrap_or_default())?;
        }
        drop(table);
        Ok(store)
    }

    /// Acts on the table, and answers once the table as it then stood is durable.
    async fn with<T>(&self, action: impl FnOnce(&mut Table) -> Result<T>) -> Result<T> {
        let Some(committer) = &self.committer else {
            return action(&mut self.table.lock());
        };
        committer.check()?;
        let answer;
        let version = {
            let mut table = self.table.lock();
            answer = action(&mut table);
            table.version()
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
        let begun = self.with(|table| Ok((table.entry(&Record::Meta), table.begin_export()?)));
        let (meta, export) = begun.await?;
        // The state that is exported is durable by now, so the pages wait for no sync.
        let pages = stream::try_unfold((self, export), |(store, export)| async {
            yield_now().await;
            let page = store.table.lock().export_page(&export)?;
            Ok::<_, Error>(page.map(|page| (stream::iter(page).map(Ok), (store, export))))
        });
        Ok(stream::iter([Ok(meta)]).chain(pages.try_flatten()).boxed())
    }

    async fn upkeep(&self) -> Health {
        let mut swept = Some(String::new());
        while let Some(after) = swept {
            swept = self.table.lock().expire(&after);
            yield_now().await;
        }
        let stored = self.with(|table| Ok(table.stored_bytes())).await;
        Health { healthy: stored.is_ok(), stored_bytes: stored.unwrap_or_default() }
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
