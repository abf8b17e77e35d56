//! The seats that a gateway holds for its callers, and their last answers.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::convert::Infallible;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures::future::join_all;
use parking_lot::Mutex;
use slmem_objects::catalog::{AnyObject, Kind, Spec};
use slmem_proto::budget::SMALL_BYTES;
use slmem_proto::v1::{JoinRequest, JoinResponse, Ticket};
use slmem_proto::{Error, Reason, Result};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::kept::{Charge, LastCall, Pool};
use super::methods::Operation;
use crate::allowance::Allowance;
use crate::error::translate;
use crate::{Client, Handle};

pub(super) const HANDLES: usize = 4096;
/// The lease of a caller that chooses none.
pub(super) const DEFAULT_LEASE: Duration = Duration::from_secs(600);
const LEASES: RangeInclusive<Duration> = Duration::from_millis(100)..=Duration::from_secs(86_400);
const LEAVE_TIMEOUT: Duration = Duration::from_secs(1);
/// A handle that has been idle for this long keeps nothing large, even if there is room.
const KEEP_FOR: Duration = Duration::from_secs(60);

/// What all seats together may keep between their calls.
pub(super) struct Limits {
    pub local_bytes: usize,
    pub answer_bytes: usize,
    pub wide_windows: usize,
}

pub(super) struct Seats {
    client: Client,
    /// For the seats that get no wide window.
    narrow_client: Client,
    held: Mutex<HashMap<u64, Arc<tokio::sync::Mutex<Seat>>>>,
    places: Arc<Semaphore>,
    wide_windows: Arc<Semaphore>,
    locals: Arc<Pool>,
    answers: Arc<Pool>,
}

struct Seat {
    spec: Spec,
    handle: Handle<AnyObject>,
    /// The bytes that have moved since the locals were fresh, which stand in for their size.
    locals: Charge,
    last: LastCall,
    used: Instant,
    /// How long after `used` the seat is freed.
    lease: Duration,
    _place: OwnedSemaphorePermit,
    _wide_window: Option<OwnedSemaphorePermit>,
}

impl Seat {
    async fn run(&mut self, operation: &Operation, allowance: Arc<Allowance>) -> Result<Bytes> {
        let result = self.handle.call_within(&operation.call, Some(allowance.clone())).await;
        // These two remember no value, and a weak ABA-detecting register cannot recover its flag.
        if !matches!(self.spec.kind(), Kind::Register | Kind::Aba) {
            self.locals.add(self.handle.cost().bytes as usize);
        }
        if result.is_err() && allowance.is_taken() {
            // A large message may be left half sent or half read.
            self.forget_locals();
        }
        (operation.encode)(result?)
    }

    fn forget_locals(&mut self) {
        if self.handle.forget() {
            self.locals.clear();
        }
    }
}

impl Seats {
    pub(super) fn new(client: Client, limits: Limits) -> Result<Self> {
        Ok(Self {
            narrow_client: client.with_narrow_windows()?,
            client,
            held: Mutex::default(),
            places: Arc::new(Semaphore::new(HANDLES)),
            wide_windows: Arc::new(Semaphore::new(limits.wide_windows)),
            locals: Pool::new(limits.local_bytes),
            answers: Pool::new(limits.answer_bytes),
        })
    }

    pub(super) async fn join(&self, request: JoinRequest, lease: Duration) -> Result<JoinResponse> {
        if !LEASES.contains(&lease) {
            return Err(Error::invalid(format!("a lease is from 100 ms to a day, not {lease:?}")));
        }
        let place = self.places.clone().try_acquire_owned().map_err(|_| {
            let message = format!("the gateway is at its limit of {HANDLES} handles");
            Error::not_done(Reason::Exhausted, message)
        })?;
        let implementation = Some(request.implementation.as_str()).filter(|name| !name.is_empty());
        let spec = request
            .object
            .parse()
            .and_then(|kind| Spec::new(kind, implementation))
            .map_err(translate)?;
        let wide_window = self.wide_windows.clone().try_acquire_owned().ok();
        let client = if wide_window.is_some() { &self.client } else { &self.narrow_client };
        let mut join =
            client.join(&request.space, request.processes as usize).take_over(request.take_over);
        if let Some(process) = request.process {
            join = join.process(process as usize);
        }
        let handle = join.any(&spec).await.map_err(advise_take_over)?;
        let response = JoinResponse { handle: rand::random(), process: handle.process() as u32 };
        let seat = Seat {
            spec,
            handle,
            locals: self.locals.charge(),
            last: LastCall::new(self.answers.charge()),
            used: Instant::now(),
            lease,
            _place: place,
            _wide_window: wide_window,
        };
        self.held.lock().insert(response.handle, Arc::new(seat.into()));
        Ok(response)
    }

    /// Runs a call, or repeats its answer. The answer is a frame.
    pub(super) async fn call(
        self: &Arc<Self>,
        operation: Operation,
        allowance: Arc<Allowance>,
    ) -> Result<Bytes> {
        let Some(Ticket { handle, request_id: id @ 1.. }) = operation.ticket else {
            return Err(Error::invalid("a call needs a ticket, with a request id from 1 up"));
        };
        let seat = self.find(handle)?;
        // The call that holds the seat may be waiting for the memory that this one holds.
        let mut seat = if allowance.is_taken() {
            let busy = |_| Error::unknown(Reason::Unavailable, "the handle is in another call");
            seat.try_lock_owned().map_err(busy)?
        } else {
            seat.lock_owned().await
        };
        seat.used = Instant::now();
        if seat.spec.kind() != operation.kind {
            return Err(Error::invalid(format!(
                "this call is for the {} object, and the handle is of the {}",
                operation.kind,
                seat.spec.kind()
            )));
        }
        let digest = operation.digest();
        if let Some(answer) = seat.last.answer_to_resend(id, digest) {
            return answer;
        }
        seat.spec.validate(&operation.call).map_err(translate)?;
        seat.last.begin(id, digest);
        // In a task of its own, so that it ends and is recorded even if its caller has gone.
        let seats = self.clone();
        let running = tokio::spawn(async move {
            let answer = seat.run(&operation, allowance).await;
            seat.last.end(answer.clone());
            seat.used = Instant::now();
            drop(seat);
            seats.make_room();
            answer
        });
        running
            .await
            .unwrap_or_else(|cause| Err(Error::unknown(Reason::Unspecified, cause.to_string())))
    }

    /// Brings what the seats keep back within its limits. Those in a call are passed over.
    fn make_room(&self) {
        if !self.locals.is_over_limit() && !self.answers.is_over_limit() {
            return;
        }
        let held = self.held.lock();
        let mut idle: Vec<_> = held.values().filter_map(|seat| seat.try_lock().ok()).collect();
        if self.locals.is_over_limit() {
            idle.sort_by_key(|seat| Reverse(seat.locals.bytes()));
            for seat in idle.iter_mut().take_while(|_| self.locals.is_nearly_full()) {
                if seat.locals.bytes() > 0 {
                    seat.forget_locals();
                }
            }
        }
        if self.answers.is_over_limit() {
            idle.sort_by_key(|seat| seat.last.ended());
            for seat in idle.iter_mut().take_while(|_| self.answers.is_nearly_full()) {
                seat.last.drop_large_answer();
            }
        }
    }

    pub(super) fn renew(&self, handle: u64) -> Result<()> {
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

    pub(super) async fn leave(&self, handle: u64) -> Result<()> {
        let Some(seat) = self.held.lock().remove(&handle) else { return Ok(()) };
        seat.lock().await.handle.leave().await
    }

    /// Frees the seats whose leases have run out, and the memory of those that lie idle.
    pub(super) async fn tidy_idle(&self) -> Infallible {
        loop {
            tokio::time::sleep(*LEASES.start()).await;
            self.tidy(Instant::now());
        }
    }

    fn tidy(&self, now: Instant) {
        self.held.lock().retain(|_, seat| {
            let Ok(mut seat) = seat.try_lock() else { return true };
            if now > seat.last.ended() + KEEP_FOR {
                seat.last.drop_large_answer();
                if seat.locals.bytes() > SMALL_BYTES {
                    seat.forget_locals();
                }
            }
            now <= seat.used + seat.lease
        });
    }

    pub(super) async fn leave_all(&self) {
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

#[cfg(test)]
mod tests {
    use slmem_objects::catalog::Call;
    use slmem_proto::budget::Budget;
    use slmem_proto::listen::Listener;
    use slmem_server::{Config, Server};

    use super::*;

    #[tokio::test]
    async fn idle_seats_keep_no_more_than_their_limits_and_in_time_nothing_large() {
        let listener = Listener::local().await.unwrap();
        let url = listener.address().to_string();
        let server = Server::open(Config::default()).await.unwrap();
        tokio::spawn(async move { server.serve(listener, Default::default()).await });
        let limits = Limits { local_bytes: 1 << 19, answer_bytes: 1 << 19, wide_windows: 1 };
        let seats = Arc::new(Seats::new(Client::connect(&url).await.unwrap(), limits).unwrap());
        let budget = Arc::new(Budget::new(usize::MAX, 0));
        let call = async |handle, request_id, call| {
            let ticket = Some(Ticket { handle, request_id });
            let encode = |value: serde_json::Value| Ok(value.to_string().into());
            let operation = Operation { ticket, kind: Kind::Map, call, encode };
            seats.call(operation, Arc::new(Allowance::new(budget.clone(), None))).await.unwrap()
        };

        let value = "v".repeat(60_000);
        let mut handles = Vec::new();
        for space in 0..16 {
            let space = space.to_string();
            let join =
                JoinRequest { space, object: "map".into(), processes: 1, ..Default::default() };
            let handle = seats.join(join, DEFAULT_LEASE).await.unwrap().handle;
            call(handle, 1, Call::new("put", ["k", &value])).await;
            call(handle, 2, Call::new("get", "k")).await;
            assert!(!seats.locals.is_over_limit() && !seats.answers.is_over_limit());
            handles.push(handle);
        }
        assert!(seats.locals.bytes() > value.len() && seats.answers.bytes() > value.len());
        seats.tidy(Instant::now() + 2 * KEEP_FOR);
        assert_eq!(seats.locals.bytes() + seats.answers.bytes(), 0);

        for handle in handles {
            assert!(call(handle, 3, Call::new("get", "k")).await == format!("{value:?}"));
            let seat = seats.find(handle).unwrap();
            assert!(seat.lock().await.handle.cost().bytes > 60_000, "the map was not read again");
        }
    }
}
