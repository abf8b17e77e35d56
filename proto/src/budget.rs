//! A bound on the memory that large messages take while they are in flight.

use std::sync::Arc;

use bytes::Bytes;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::{Error, Reason, Result};

/// A message up to this size needs no reservation, so small steps never wait for large ones.
pub const SMALL_BYTES: usize = 32 << 10;
/// The most calls that may wait for a reservation, in addition to one for each session.
const WAITING_CALLS: usize = 1024;

/// Bytes that have been set aside. Dropping this returns them.
pub type Reservation = OwnedSemaphorePermit;

/// A message, and the reservation that it has if it is large.
pub struct Reserved<M> {
    /// The message, or its frame.
    pub message: M,
    /// The bytes that are set aside for it.
    pub reservation: Option<Reservation>,
}

impl<M> Reserved<M> {
    /// A message that needs no reservation.
    pub fn small(message: M) -> Self {
        Self { message, reservation: None }
    }
}

impl Reserved<Bytes> {
    /// The same bytes, which keep their reservation until the last slice of them is dropped.
    pub fn into_bytes(self) -> Bytes {
        if self.reservation.is_some() { Bytes::from_owner(self) } else { self.message }
    }
}

impl AsRef<[u8]> for Reserved<Bytes> {
    fn as_ref(&self) -> &[u8] {
        &self.message
    }
}

/// Hands out bytes in the order in which they were asked for.
pub struct Budget {
    bytes: Arc<Semaphore>,
    queue: Semaphore,
    queue_length: usize,
}

impl Budget {
    /// A budget of `bytes`, for at most this many sessions.
    pub fn new(bytes: usize, sessions: usize) -> Self {
        let queue_length = sessions + WAITING_CALLS;
        let bytes = Arc::new(Semaphore::new(bytes.min(Semaphore::MAX_PERMITS)));
        Self { bytes, queue: Semaphore::new(queue_length), queue_length }
    }

    /// Sets bytes aside, if they are free now.
    pub fn try_reserve(&self, bytes: usize) -> Option<Reservation> {
        self.bytes.clone().try_acquire_many_owned(bytes as u32).ok()
    }

    /// Waits for bytes to be free, unless too many others are waiting.
    pub async fn reserve(&self, bytes: usize) -> Result<Reservation> {
        let busy =
            || Error::not_done(Reason::Unavailable, "too many large messages wait for memory");
        let _place = self.queue.try_acquire().map_err(|_| busy())?;
        self.bytes.clone().acquire_many_owned(bytes as u32).await.map_err(|_| busy())
    }

    /// Whether anyone is waiting.
    pub fn is_contended(&self) -> bool {
        self.queue.available_permits() < self.queue_length
    }
}
