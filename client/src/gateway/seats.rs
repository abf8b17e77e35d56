//! The seats that a gateway holds for its callers, and their last answers.

use std::collections::HashMap;
use std::convert::Infallible;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::future::join_all;
use parking_lot::Mutex;
use serde_json::Value;
use slmem_objects::catalog::{AnyObject, Call, Kind, Spec};
use slmem_proto::v1::{JoinRequest, JoinResponse, Ticket};
use slmem_proto::{Error, Reason, Result};

use crate::handle::translate;
use crate::{Client, Handle};

const HANDLES: usize = 4096;
/// The lease of a caller that chooses none.
pub const DEFAULT_LEASE: Duration = Duration::from_secs(600);
const LEASES: RangeInclusive<Duration> = Duration::from_millis(100)..=Duration::from_secs(86_400);
const LEAVE_TIMEOUT: Duration = Duration::from_secs(1);

pub struct Seats {
    client: Client,
    held: Mutex<HashMap<u64, Arc<tokio::sync::Mutex<Seat>>>>,
}

struct Seat {
    spec: Spec,
    handle: Handle<AnyObject>,
    /// The latest request's id, its call and its answer.
    last: Option<(u64, Call, Result<Value>)>,
    used: Instant,
    /// How long after `used` the seat is freed.
    lease: Duration,
}

impl Seats {
    pub fn new(client: Client) -> Self {
        Self { client, held: Mutex::default() }
    }

    pub async fn join(&self, request: JoinRequest, lease: Duration) -> Result<JoinResponse> {
        if !LEASES.contains(&lease) {
            return Err(Error::invalid(format!("a lease is from 100 ms to a day, not {lease:?}")));
        }
        if self.held.lock().len() >= HANDLES {
            return Err(Error::not_done(
                Reason::Exhausted,
                format!("the gateway is at its limit of {HANDLES} handles"),
            ));
        }
        let implementation = Some(request.implementation.as_str()).filter(|name| !name.is_empty());
        let spec = request
            .object
            .parse()
            .and_then(|kind| Spec::new(kind, implementation))
            .map_err(translate)?;
        let mut join = self
            .client
            .join(&request.space, request.processes as usize)
            .take_over(request.take_over);
        if let Some(process) = request.process {
            join = join.process(process as usize);
        }
        let handle = join.any(&spec).await.map_err(advise_take_over)?;
        let response = JoinResponse { handle: rand::random(), process: handle.process() as u32 };
        let seat = Seat { spec, handle, last: None, used: Instant::now(), lease };
        self.held.lock().insert(response.handle, Arc::new(seat.into()));
        Ok(response)
    }

    /// Runs a call, or repeats its answer.
    pub async fn call(&self, ticket: Option<Ticket>, kind: Kind, call: Call) -> Result<Value> {
        let Some(Ticket { handle, request_id: id @ 1.. }) = ticket else {
            return Err(Error::invalid("a call needs a ticket, with a request id from 1 up"));
        };
        let mut seat = self.find(handle)?.lock_owned().await;
        seat.used = Instant::now();
        if seat.spec.kind() != kind {
            return Err(Error::invalid(format!(
                "this call is for the {kind} object, and the handle is of the {}",
                seat.spec.kind()
            )));
        }
        match &seat.last {
            Some((last, first, answer)) if *last == id && *first == call => return answer.clone(),
            Some((last, ..)) if *last == id => {
                return Err(Error::invalid(format!("request {id} was another call")));
            }
            Some((last, ..)) if *last > id => {
                let message =
                    format!("request {id} is older than {last}, so its answer is no longer kept");
                return Err(Error::unknown(Reason::ReplyGone, message));
            }
            _ => seat.spec.validate(&call).map_err(translate)?,
        }
        // In a task of its own, so that it ends and is recorded even if its caller has gone.
        let running = tokio::spawn(async move {
            let answer = seat.handle.call(&call).await;
            seat.last = Some((id, call, answer.clone()));
            seat.used = Instant::now();
            answer
        });
        running
            .await
            .unwrap_or_else(|cause| Err(Error::unknown(Reason::Unspecified, cause.to_string())))
    }

    pub fn renew(&self, handle: u64) -> Result<()> {
        // A seat that is locked is in a call, whose end renews it.
        if let Ok(mut seat) = self.find(handle)?.try_lock() {
            seat.used = Instant::now();
        }
        Ok(())
    }

    fn find(&self, handle: u64) -> Result<Arc<tokio::sync::Mutex<Seat>>> {
        self.held.lock().get(&handle).cloned().ok_or_else(|| {
            Error::unknown(
                Reason::NotFound,
                "no such handle: it was left, its lease ran out, or the gateway has restarted",
            )
        })
    }

    pub async fn leave(&self, handle: u64) -> Result<()> {
        let Some(seat) = self.held.lock().remove(&handle) else { return Ok(()) };
        seat.lock().await.handle.leave().await
    }

    pub async fn leave_idle(&self) -> Infallible {
        loop {
            tokio::time::sleep(*LEASES.start()).await;
            self.held.lock().retain(|_, seat| {
                !seat.try_lock().is_ok_and(|seat| seat.used.elapsed() > seat.lease)
            });
        }
    }

    pub async fn leave_all(&self) {
        let handles: Vec<_> = self.held.lock().keys().copied().collect();
        let _ = tokio::time::timeout(
            LEAVE_TIMEOUT,
            join_all(handles.into_iter().map(|handle| self.leave(handle))),
        )
        .await;
    }
}

fn advise_take_over(mut error: Error) -> Error {
    if error.reason == Reason::SeatTaken {
        error.message += ". If a holder has crashed, join with its `process` and `take_over`, or wait out its lease";
    }
    error
}
