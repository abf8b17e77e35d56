//! The registers, in memory, on disk or in etcd.
//!
//! Every store fixes a step's linearization point before any client can learn of the
//! step, and never moves it. Requests reach a store only after their names and sizes
//! have been checked.

mod accounting;
mod committer;
pub mod disk;
pub mod etcd;
pub mod frames;
pub mod layout;
mod local;
mod replies;
mod table;
mod turns;

use std::sync::Arc;

use bytes::Bytes;
use futures::stream::BoxStream;
use slmem_proto::v1::{
    IdentifyResponse, InspectSpaceResponse, Open, Reply, Seat, SeatSummary, SpaceSummary, Steps,
};
use slmem_proto::{Error, Reason, Result};
use turns::Turns;

use crate::{Config, StoreKind, backup};
use layout::Entry;

/// How many spaces are listed at a time.
const SPACES_PAGE: usize = 1024;
/// How many registers are listed at a time. etcd must send their values to give their sizes.
const REGISTERS_PAGE: usize = 64;

/// Whether a write may use the reserve that a full store keeps. An object has to write a
/// little in order to read, or to free what it holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Priority {
    Normal,
    Reserve,
}

#[tonic::async_trait]
pub trait Store: Send + Sync {
    async fn identify(&self, placement: Option<u64>) -> Result<IdentifyResponse>;
    async fn read(&self, space: &str, key: &str) -> Result<Option<Bytes>>;
    /// Writes a register of a space that no object owns.
    async fn write(&self, space: &str, key: &str, value: Option<Bytes>) -> Result<()>;

    async fn take_seat(&self, open: &Open) -> Result<Seat>;
    /// Lets one more stream run steps in a seat that is still held.
    async fn attach(self: Arc<Self>, seat: Seat, priority: Priority)
    -> Result<Box<dyn StepRunner>>;

    async fn list(&self, after: &str) -> Result<Vec<SpaceSummary>>;
    async fn inspect(&self, space: &str, after: &str) -> Result<InspectSpaceResponse>;
    async fn delete(&self, space: &str, force: bool) -> Result<()>;

    /// Every record as it was at one instant, beginning with the store's own.
    async fn export(self: Arc<Self>) -> Result<BoxStream<'static, Result<Entry>>>;

    /// Does the store's periodic work.
    async fn upkeep(&self) -> Report;
    /// Releases the store, so that another server can open it.
    async fn shut(&self) {}
}

/// Runs the steps that one stream sends for its seat.
#[tonic::async_trait]
pub trait StepRunner: Send {
    /// What each list waits for before it is run, if anything.
    fn turns(&self) -> Option<&Turns> {
        None
    }
    /// Answers the first steps of a list, as many as have replies that fit in `room` bytes.
    /// That is at least one if there is room for the largest value. Steps that have run
    /// before get the reply that they got then.
    async fn run(&mut self, list: &Steps, room: usize) -> Result<Vec<Reply>>;
    /// Extends the lease.
    async fn renew(&mut self) -> Result<()>;
    async fn close(&mut self) -> Result<()>;
}

pub struct Report {
    pub healthy: bool,
    pub stored_bytes: u64,
}

pub async fn open(config: &Config) -> Result<Arc<dyn Store>> {
    if let Some(path) = &config.restore {
        if config.store == StoreKind::Memory {
            return Ok(Arc::new(local::Local::from_backup(config, path).await?));
        }
        backup::restore(path, config).await?;
    }
    Ok(match &config.store {
        StoreKind::Memory => Arc::new(local::Local::in_memory(config)),
        StoreKind::Disk(folder) => Arc::new(local::Local::on_disk(config, folder).await?),
        StoreKind::Etcd(members) => Arc::new(etcd::Etcd::connect(config, members).await?),
    })
}

/// Does file work on a thread that may block.
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let stopped = |cause| Error::unknown(Reason::Unavailable, format!("file work failed: {cause}"));
    tokio::task::spawn_blocking(work).await.map_err(stopped)?
}

fn owned(space: &str) -> Error {
    let message = format!("an object owns space {space:?}, so only its sessions may write there");
    Error::not_done(Reason::Owned, message)
}

fn no_such_space(space: &str) -> Error {
    Error::not_done(Reason::NotFound, format!("there is no space {space:?}"))
}

fn check_vacant(space: &str, seats: &[SeatSummary]) -> Result<()> {
    let Some(held) = seats.iter().find(|seat| seat.held) else { return Ok(()) };
    let message = format!("process {} of {space:?} is held; force deletes it anyway", held.process);
    Err(Error::not_done(Reason::SeatTaken, message))
}
