//! The servers of one store.

use std::time::Duration;

use slmem_proto::dial::{Credentials, Wire};
use slmem_proto::rotation::Rotation;
use slmem_proto::{Error, Outcome, Reason, Result};
use tokio::time::{Instant, timeout_at};
use tonic::{Response, Status};

/// How long one server gets to answer before the next is tried.
pub const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(5);
const LONGEST_BACKOFF: Duration = Duration::from_millis(200);

/// Interchangeable servers, and which of them is in use.
#[derive(Debug)]
pub struct Replicas {
    wires: Rotation<Wire>,
}

impl Replicas {
    pub fn new(urls: &str, credentials: &Credentials) -> Result<Self> {
        Ok(Self { wires: Rotation::new(Wire::each(urls, credentials)?)? })
    }

    pub fn current(&self) -> (usize, Wire) {
        self.wires.current()
    }

    /// Moves on from a server that failed, and names it in the error.
    pub fn blame(&self, index: usize, error: Error) -> Error {
        self.wires.move_on_from(index);
        let message = format!("cannot reach {}: {error}", self.wires.all()[index].url());
        tracing::debug!("{message}");
        Error::unknown(error.reason, message).with_outcome(error.outcome)
    }

    /// Waits before the next attempt, once every server has had one.
    pub async fn back_off(&self, failures: u32) {
        let rounds = failures.saturating_sub(1) / self.wires.all().len() as u32;
        if rounds > 0 {
            let limit = Duration::from_millis(2 << rounds.min(10)).min(LONGEST_BACKOFF);
            tokio::time::sleep(limit.mul_f64(rand::random_range(0.5..1.0))).await;
        }
    }

    /// Makes a unary call, on each server in turn, until `retry_for` has passed and
    /// every server has been tried.
    ///
    /// Unless it is `repeatable`, it is made again only if it was surely not done.
    pub async fn call<T, F: Future<Output = Result<Response<T>, Status>>>(
        &self,
        retry_for: Duration,
        repeatable: bool,
        call: impl Fn(Wire) -> F,
    ) -> Result<T> {
        let (started, mut failures) = (Instant::now(), 0);
        loop {
            let (index, wire) = self.current();
            let error = match timeout_at(Instant::now() + ATTEMPT_TIMEOUT, call(wire)).await {
                Ok(Ok(response)) => return Ok(response.into_inner()),
                Ok(Err(status)) => Error::from(status),
                Err(_) => silence(),
            };
            if error.reason != Reason::Unavailable {
                return Err(error);
            }
            let error = self.blame(index, error);
            failures += 1;
            if failures as usize >= self.wires.all().len() && started.elapsed() >= retry_for
                || (error.outcome == Outcome::Unknown && !repeatable)
            {
                return Err(if repeatable { error.with_outcome(Outcome::NotDone) } else { error });
            }
            self.back_off(failures).await;
        }
    }
}

pub fn silence() -> Error {
    Error::unknown(Reason::Unavailable, "it did not answer in time")
}
