//! What every store offers, and the refusals that they share.
//!
//! Every store fixes a step's linearization point before any client can learn of the
//! step, and never moves it. Requests reach a store only after their names and sizes
//! have been checked.

use std::sync::Arc;

use bytes::Bytes;
use futures::stream::BoxStream;
use slmem_proto::v1::{
    IdentifyResponse, InspectSpaceResponse, Open, Reply, Seat, SeatSummary, SpaceSummary, Steps,
};
use slmem_proto::{Error, Reason, Result};

use super::layout::Entry;
use super::turns::Turns;

/// How many spaces, or registers, are listed at a time.
pub(crate) const LISTING_PAGE: usize = 1024;

/// Whether a write may use the reserve that a full store keeps. An object has to write a
/// little in order to read, or to free what it holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Priority {
    Normal,
    Reserve,
}

#[tonic::async_trait]
pub(crate) trait Store: Send + Sync {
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
    async fn upkeep(&self) -> Health;
    /// Releases the store, so that another server can open it.
    async fn shut(&self) {}
}

/// Runs the steps that one stream sends for its seat.
#[tonic::async_trait]
pub(crate) trait StepRunner: Send {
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

/// What a round of upkeep found.
pub(crate) struct Health {
    pub healthy: bool,
    pub stored_bytes: u64,
}

pub(crate) fn owned(space: &str) -> Error {
    let message = format!("an object owns space {space:?}, so only its sessions may write there");
    Error::not_done(Reason::Owned, message)
}

pub(crate) fn no_such_space(space: &str) -> Error {
    Error::not_done(Reason::NotFound, format!("there is no space {space:?}"))
}

pub(crate) fn check_vacant(space: &str, seats: &[SeatSummary]) -> Result<()> {
    let Some(held) = seats.iter().find(|seat| seat.held) else { return Ok(()) };
    let message = format!("process {} of {space:?} is held; force deletes it anyway", held.process);
    Err(Error::not_done(Reason::SeatTaken, message))
}

pub(crate) fn already_backing_up() -> Error {
    Error::not_done(Reason::Exhausted, "the server is already sending a backup")
}
