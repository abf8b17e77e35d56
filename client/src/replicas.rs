//! The servers of one store.

use std::time::Duration;

use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use slmem_proto::dial::{Credentials, Wire};
use slmem_proto::rotation::Rotation;
use slmem_proto::{Error, Outcome, Reason, Result};
use tokio::time::{Instant, timeout};
use tonic::{Response, Status};

/// How long one of several servers gets to answer, at first, before the next is tried.
const FAILOVER_AFTER: Duration = Duration::from_secs(5);
const LONGEST_BACKOFF: Duration = Duration::from_millis(200);

/// Interchangeable servers, and which of them is in use.
#[derive(Debug)]
pub(crate) struct Replicas {
    wires: Rotation<Wire>,
    /// Whether sessions offer to pack their messages.
    pub packs: bool,
}

impl Replicas {
    pub(crate) fn new(urls: &str, credentials: &Credentials, packs: bool) -> Result<Self> {
        Ok(Self { wires: Rotation::new(Wire::each(urls, credentials)?)?, packs })
    }

    /// The same servers, over connections with narrow windows.
    pub(crate) fn with_narrow_windows(&self) -> Result<Self> {
        let wires = self.wires().iter().map(Wire::with_narrow_windows).collect();
        Ok(Self { wires: Rotation::new(wires)?, packs: self.packs })
    }

    pub(crate) fn wires(&self) -> &[Wire] {
        self.wires.all()
    }

    pub(crate) fn current(&self) -> (usize, Wire) {
        self.wires.current()
    }

    /// Moves on from a server that failed, and names it in the error.
    pub(crate) fn blame(&self, index: usize, error: Error) -> Error {
        self.blame_for("cannot reach", index, error)
    }

    fn blame_for(&self, what: &str, index: usize, error: Error) -> Error {
        self.wires.move_on_from(index);
        let message = format!("{what} {}: {error}", self.wires.all()[index].url());
        tracing::debug!("{message}");
        Error::unknown(error.reason, message).with_outcome(error.outcome)
    }

    /// Waits before the next attempt, once every server has had one.
    pub(crate) async fn back_off(&self, failures: u32) {
        let rounds = failures.saturating_sub(1) / self.wires.all().len() as u32;
        if rounds > 0 {
            let limit = Duration::from_millis(2 << rounds.min(10)).min(LONGEST_BACKOFF);
            tokio::time::sleep(limit.mul_f64(rand::random_range(0.5..1.0))).await;
        }
    }

    /// How long a server gets to give a seat before the next one is tried. It doubles
    /// with each round, so that no link is too slow for a caller who can wait.
    pub(crate) fn attempt_timeout(&self, failures: u32) -> Duration {
        match self.wires.all().len() as u32 {
            // Asking the same server again would not be quicker, and pings find a dead link.
            1 => Duration::MAX,
            servers => FAILOVER_AFTER * (1 << (failures / servers).min(10)),
        }
    }

    /// Makes a unary call, on each server in turn, until one answers or `deadline` has passed.
    ///
    /// Unless it is `repeatable`, it is made again only if it was surely not done.
    pub(crate) async fn call<T, F: Future<Output = Result<Response<T>, Status>>>(
        &self,
        deadline: Duration,
        repeatable: bool,
        call: impl Fn(Wire) -> F,
    ) -> Result<T> {
        self.call_retrying_for(deadline, deadline, repeatable, call).await
    }

    /// The same, but after `retry_for` it ends as soon as every server has failed.
    ///
    /// A slow server has not failed. A repeatable call then asks the next one as well,
    /// and takes the first answer.
    pub(crate) async fn call_retrying_for<T, F: Future<Output = Result<Response<T>, Status>>>(
        &self,
        retry_for: Duration,
        deadline: Duration,
        repeatable: bool,
        call: impl Fn(Wire) -> F,
    ) -> Result<T> {
        let started = Instant::now();
        let servers = self.wires.all().len();
        let remaining = || deadline.saturating_sub(started.elapsed());
        let turn = FAILOVER_AFTER.min(deadline / servers as u32);
        let mut attempts = FuturesUnordered::new();
        let mut failures = 0;
        // The deadline may cut an attempt short, and then an earlier one says more.
        let mut last_refusal = None;
        let error = loop {
            let (newest, wire) = self.current();
            attempts.push(call(wire).map(move |answer| (newest, answer)));
            let may_ask_another = repeatable && attempts.len() < servers;
            let wait = if may_ask_another { turn.min(remaining()) } else { remaining() };
            let error = match timeout(wait, attempts.next()).await {
                Ok(Some((index, Ok(response)))) => {
                    if failures > 0 {
                        self.wires.move_to(index);
                    }
                    return Ok(response.into_inner());
                }
                Ok(Some((index, Err(status)))) => {
                    // Only a status that the transport made has a cause.
                    let answered = std::error::Error::source(&status).is_none();
                    let error = Error::from(status);
                    if error.reason != Reason::Unavailable {
                        return Err(error);
                    }
                    let what = if answered { "no service from" } else { "cannot reach" };
                    last_refusal.insert(self.blame_for(what, index, error)).clone()
                }
                Ok(None) | Err(_) => {
                    let silence = self.blame(newest, silence());
                    last_refusal.clone().unwrap_or(silence).with_outcome(Outcome::Unknown)
                }
            };
            failures += 1;
            let all_failed = attempts.is_empty() && failures as usize >= servers;
            if (all_failed && started.elapsed() >= retry_for)
                || (error.outcome == Outcome::Unknown && !repeatable)
            {
                break error;
            }
            let _ = timeout(remaining(), self.back_off(failures)).await;
            if remaining().is_zero() {
                break error;
            }
        };
        Err(if repeatable { error.with_outcome(Outcome::NotDone) } else { error })
    }
}

pub(crate) fn silence() -> Error {
    Error::unknown(Reason::Unavailable, "it did not answer in time")
}
