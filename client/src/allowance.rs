//! The memory that one call of a gateway may take.
//!
//! Nobody knows beforehand how much an operation will read. So a call reserves a fixed amount at
//! its first large message, in either direction, and keeps that until its answer has left. It
//! never waits for memory while it holds some, so calls cannot deadlock. Small calls never wait.

use std::sync::Arc;

use slmem_proto::budget::{Budget, Reservation, SMALL_BYTES};
use slmem_proto::limits::MESSAGE_BYTES;
use slmem_proto::{Outcome, Result};
use tokio::sync::OnceCell;

/// Room for the largest message, and for what is decoded from it.
pub(crate) const LARGE_CALL_BYTES: usize = 2 * MESSAGE_BYTES;

pub(crate) struct Allowance {
    budget: Arc<Budget>,
    reservation: OnceCell<Reservation>,
}

impl Allowance {
    /// A call whose request was large has its `reservation` already.
    pub(crate) fn new(budget: Arc<Budget>, reservation: Option<Reservation>) -> Self {
        Self { budget, reservation: OnceCell::new_with(reservation) }
    }

    /// Waits until the call may hold a message of this length.
    pub(crate) async fn cover(&self, length: usize) -> Result<()> {
        if length > SMALL_BYTES {
            let reserving =
                self.reservation.get_or_try_init(|| self.budget.reserve(LARGE_CALL_BYTES));
            reserving.await.map_err(|error| error.with_outcome(Outcome::Unknown))?;
        }
        Ok(())
    }

    /// Whether the call has met a large message.
    pub(crate) fn is_taken(&self) -> bool {
        self.reservation.initialized()
    }
}
