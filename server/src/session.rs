//! One client's stream of steps.
//!
//! The session works only while its responses are being taken. A client that stops
//! reading stops being read, and in time loses its seat and [its stream](slmem_proto::stall).

use std::collections::VecDeque;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::stream::{self, Stream, TryStreamExt};
use slmem_proto::budget::{Reservation, SMALL_BYTES};
use slmem_proto::grpc::{Requests, Reserved};
use slmem_proto::limits::{self, LIST_STEPS, PROCESSES, check_name, check_register};
use slmem_proto::packed::Packing;
use slmem_proto::v1::session_request::Request;
use slmem_proto::v1::session_response::Response;
use slmem_proto::v1::step::Action;
use slmem_proto::v1::{
    Closed, Open, PackedRequest, PackedResponse, Replies, Reply, Seat, Seated, Steps,
};
use slmem_proto::{Error, Reason, Result};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Interval, MissedTickBehavior, interval_at, timeout};
use tokio_util::sync::{CancellationToken, WaitForCancellationFutureOwned};

use crate::seat::RENEWALS_PER_LEASE;
use crate::state::State;
use crate::store::interface::{Priority, StepRunner};

/// How long a new stream may take to ask for a seat.
const OPENING_TIMEOUT: Duration = Duration::from_secs(30);

/// What is reserved for one response, before it is known how much the reads will find.
const RESPONSE_BYTES: usize = 2 << 20;

struct Session {
    server: Arc<State>,
    requests: Requests<PackedRequest>,
    packing: Packing,
    shutdown: Pin<Box<WaitForCancellationFutureOwned>>,
    renewals: Interval,
    priority: Priority,
    /// Absent before the seat is taken.
    seated: Option<(Seat, Box<dyn StepRunner>)>,
    /// The steps of the current list whose replies have not been sent.
    list: Steps,
    /// The replies to those of them that have already run.
    replies: VecDeque<Reply>,
    /// The memory set aside for a large list, and for the replies that have not been sent.
    list_reservation: Option<Reservation>,
    reply_reservation: Option<Reservation>,
    closed: bool,
    _permit: OwnedSemaphorePermit,
}

pub(crate) fn start(
    server: Arc<State>,
    requests: Requests<PackedRequest>,
    packing: Packing,
    priority: Priority,
    shutdown: CancellationToken,
) -> Result<impl Stream<Item = Result<Reserved<PackedResponse>>>> {
    let permit = server.streams.clone().try_acquire_owned().map_err(|_| {
        let limit = server.config.max_streams;
        Error::not_done(
            Reason::Exhausted,
            format!("the server is at its limit of sessions, which is {limit}"),
        )
    })?;
    let period = server.config.lease / RENEWALS_PER_LEASE;
    let mut renewals = interval_at((Instant::now() + period).into(), period);
    renewals.set_missed_tick_behavior(MissedTickBehavior::Delay);
    server.metrics.sessions.inc();
    let session = Box::new(Session {
        server,
        requests,
        packing,
        shutdown: Box::pin(shutdown.cancelled_owned()),
        renewals,
        priority,
        seated: None,
        list: Steps::default(),
        replies: VecDeque::new(),
        list_reservation: None,
        reply_reservation: None,
        closed: false,
        _permit: permit,
    });
    Ok(stream::try_unfold(session, |mut session| async {
        let Some(response) = session.respond().await? else { return Ok(None) };
        let reservation = session.reply_reservation.take_if(|_| session.replies.is_empty());
        let message = session.packing.pack_response(response);
        Ok(Some((Reserved { message, reservation }, session)))
    }))
}

impl Session {
    /// The next response, or `None` at the end of the stream.
    async fn respond(&mut self) -> Result<Option<Response>> {
        let Some((seat, runner)) = &mut self.seated else {
            return Box::pin(self.take_seat()).await;
        };
        while self.list.steps.is_empty() {
            if self.closed {
                return Ok(None);
            }
            let request = tokio::select! {
                biased;
                _ = self.renewals.tick() => {
                    runner.renew().await?;
                    continue;
                }
                () = &mut self.shutdown => {
                    return Err(Error::not_done(Reason::Unavailable, "the server is shutting down"));
                }
                request = self.requests.try_next() => request?,
            };
            let Some(Reserved { message, reservation }) = request else { return Ok(None) };
            match self.packing.unpack_request(message)? {
                Some(Request::Steps(list)) => {
                    self.list = check_list(list)?;
                    self.list_reservation = reservation.filter(|_| !self.list.steps.is_empty());
                    if let Some(turns) = runner.turns() {
                        turns.wait().await;
                    }
                }
                Some(Request::Close(_)) => {
                    runner.close().await?;
                    tracing::debug!(space = ?seat.space, seat.process, "seat closed");
                    self.closed = true;
                    return Ok(Some(Response::Closed(Closed {})));
                }
                _ => {
                    return Err(Error::invalid("a seated session takes only Steps or Close"));
                }
            }
        }

        let metrics = &self.server.metrics;
        while self.replies.is_empty() {
            let started = Instant::now();
            let budget = &self.server.replies;
            let reads = self.list.steps.iter().any(|step| !step.is_write());
            if reads && self.reply_reservation.is_none() {
                self.reply_reservation = budget.try_reserve(RESPONSE_BYTES);
            }
            let room = self.reply_reservation.as_ref().map_or(SMALL_BYTES, |_| RESPONSE_BYTES);
            self.replies = runner.run(&self.list, room).await?.into();
            if !self.replies.is_empty() {
                metrics.list_seconds.observe(started.elapsed().as_secs_f64());
                break;
            }
            // The wait is the server's doing, so the seat is kept meanwhile.
            let mut reserving = pin!(budget.reserve(RESPONSE_BYTES));
            while self.reply_reservation.is_none() {
                tokio::select! {
                    reservation = &mut reserving => self.reply_reservation = Some(reservation?),
                    _ = self.renewals.tick() => runner.renew().await?,
                }
            }
        }
        let first = self.list.first;
        let count = limits::fitting(self.replies.iter().map(Reply::size));
        let writes = self.list.steps.drain(..count).filter(|step| step.is_write()).count();
        metrics.writes.inc_by(writes as u64);
        metrics.reads.inc_by((count - writes) as u64);
        self.list.first += count as u64;
        if self.list.steps.is_empty() {
            // An idle session keeps nothing of its last list.
            self.list.steps = Vec::new();
            self.list_reservation = None;
        }
        let later = self.replies.split_off(count);
        let replies = std::mem::replace(&mut self.replies, later).into();
        Ok(Some(Response::Replies(Replies { first, replies })))
    }

    async fn take_seat(&mut self) -> Result<Option<Response>> {
        let silent = |_| Error::not_done(Reason::TimedOut, "the stream never asked for a seat");
        let request = timeout(OPENING_TIMEOUT, self.requests.try_next()).await.map_err(silent)?;
        let Some(Reserved { message, .. }) = request? else { return Ok(None) };
        let store = self.server.store.clone();
        let seat = match self.packing.unpack_request(message)? {
            Some(Request::Open(open)) => store.take_seat(&check_open(open)?).await?,
            Some(Request::Resume(resume)) => {
                self.server.metrics.resumes.inc();
                resume.seat.unwrap_or_default()
            }
            _ => return Err(Error::invalid("a session begins with Open or Resume")),
        };
        check_name("a space's name", &seat.space)?;
        self.seated = Some((seat.clone(), store.attach(seat.clone(), self.priority).await?));
        tracing::debug!(space = ?seat.space, seat.process, seat.epoch, "seated");
        let lease_ms = self.server.config.lease.as_millis() as u32;
        Ok(Some(Response::Seated(Seated { seat: Some(seat), lease_ms })))
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.server.metrics.sessions.dec();
    }
}

fn check_open(open: Open) -> Result<Open> {
    check_name("a space's name", &open.space)?;
    let shape = open.shape.as_ref().ok_or_else(|| Error::invalid("Open needs a shape"))?;
    check_name("an object's kind", &shape.kind)?;
    limits::check("processes", shape.processes as usize, PROCESSES)?;
    let complaint: String = match open.process {
        _ if shape.processes == 0 => "an object needs at least one process".into(),
        _ if open.holder == 0 => "Open needs a random holder number other than 0".into(),
        Some(process) if process >= shape.processes => {
            format!("process {process} is out of range: the ids are 0 to {}", shape.processes - 1)
        }
        None if open.take_over || open.succeeds != 0 => "say which process to take over".into(),
        _ => return Ok(open),
    };
    Err(Error::invalid(complaint))
}

fn check_list(list: Steps) -> Result<Steps> {
    limits::check("steps in a list", list.steps.len(), LIST_STEPS)?;
    for step in &list.steps {
        check_register(&step.key, step.value.as_deref())?;
        match (step.action(), &step.value) {
            (Action::Write, _) | (Action::Read, None) => {}
            _ => return Err(Error::invalid("a step is a write, or a read without a value")),
        }
    }
    Ok(list)
}
