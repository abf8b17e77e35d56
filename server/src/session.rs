//! One client's stream of steps.
//!
//! The session works only while its responses are being taken. A client that
//! stops reading stops being read, and in time loses its seat.

use std::collections::VecDeque;
use std::pin::Pin;
use std::time::{Duration, Instant};

use futures::stream::{self, BoxStream, StreamExt};
use slmem_proto::limits::{self, LIST_STEPS, PROCESSES, check_name, check_register};
use slmem_proto::v1::session_request::Request;
use slmem_proto::v1::session_response::Response;
use slmem_proto::v1::step::Action;
use slmem_proto::v1::{
    Closed, Open, Replies, Reply, Seat, Seated, SessionRequest, SessionResponse, Steps,
};
use slmem_proto::{Error, Reason, Result};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Interval, MissedTickBehavior, interval_at, timeout};
use tokio_util::sync::{CancellationToken, WaitForCancellationFutureOwned};
use tonic::{Status, Streaming};

use crate::Server;
use crate::seat::RENEWALS_PER_LEASE;
use crate::store::StepRunner;

/// How long a new stream may take to ask for a seat.
const OPENING_TIMEOUT: Duration = Duration::from_secs(30);

struct Session {
    server: Server,
    requests: Streaming<SessionRequest>,
    shutdown: Pin<Box<WaitForCancellationFutureOwned>>,
    renewals: Interval,
    /// Absent before the seat is taken.
    seated: Option<(Seat, Box<dyn StepRunner>)>,
    /// The steps of the current list whose replies have not been sent.
    list: Steps,
    /// The replies to those of them that have already run.
    replies: VecDeque<Reply>,
    closed: bool,
    _permit: OwnedSemaphorePermit,
}

pub fn start(
    server: Server,
    requests: Streaming<SessionRequest>,
    shutdown: CancellationToken,
) -> Result<BoxStream<'static, Result<SessionResponse, Status>>> {
    let permit = server.streams.clone().try_acquire_owned().map_err(|_| {
        let limit = server.config.max_streams;
        Error::not_done(
            Reason::Exhausted,
            format!("the server is at its limit of {limit} sessions"),
        )
    })?;
    let period = server.config.lease / RENEWALS_PER_LEASE;
    let mut renewals = interval_at((Instant::now() + period).into(), period);
    renewals.set_missed_tick_behavior(MissedTickBehavior::Delay);
    server.metrics.sessions.inc();
    let session = Box::new(Session {
        server,
        requests,
        shutdown: Box::pin(shutdown.cancelled_owned()),
        renewals,
        seated: None,
        list: Steps::default(),
        replies: VecDeque::new(),
        closed: false,
        _permit: permit,
    });
    let responses = stream::try_unfold(session, |mut session| async {
        match session.respond().await {
            Ok(response) => Ok(response.map(|response| (response.into(), session))),
            Err(error) => Err(session.server.metrics.refuse(error)),
        }
    });
    Ok(responses.boxed())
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
                request = self.requests.message() => request.map_err(unreadable)?,
            };
            match request.map(|request| request.request) {
                None => return Ok(None),
                Some(Some(Request::Steps(list))) => self.list = check_list(list)?,
                Some(Some(Request::Close(_))) => {
                    runner.close().await?;
                    tracing::debug!(space = ?seat.space, seat.process, "seat closed");
                    self.closed = true;
                    return Ok(Some(Response::Closed(Closed {})));
                }
                Some(_) => {
                    return Err(Error::invalid("a seated session takes only Steps or Close"));
                }
            }
        }

        let metrics = &self.server.metrics;
        if self.replies.is_empty() {
            let started = Instant::now();
            self.replies = runner.run(&self.list).await?.into();
            metrics.list_seconds.observe(started.elapsed().as_secs_f64());
        }
        let (first, count) =
            (self.list.first, limits::fitting(self.replies.iter().map(Reply::size)));
        let writes = self.list.steps.drain(..count).filter(|step| step.is_write()).count();
        metrics.writes.inc_by(writes as u64);
        metrics.reads.inc_by((count - writes) as u64);
        self.list.first += count as u64;
        let later = self.replies.split_off(count);
        let replies = std::mem::replace(&mut self.replies, later).into();
        Ok(Some(Response::Replies(Replies { first, replies })))
    }

    async fn take_seat(&mut self) -> Result<Option<Response>> {
        let silent = |_| Error::not_done(Reason::TimedOut, "the stream never asked for a seat");
        let request = timeout(OPENING_TIMEOUT, self.requests.message()).await.map_err(silent)?;
        let Some(SessionRequest { request }) = request.map_err(unreadable)? else {
            return Ok(None);
        };
        let store = self.server.store.clone();
        let seat = match request {
            Some(Request::Open(open)) => store.take_seat(&check_open(open)?).await?,
            Some(Request::Resume(resume)) => {
                self.server.metrics.resumes.inc();
                resume.seat.unwrap_or_default()
            }
            _ => return Err(Error::invalid("a session begins with Open or Resume")),
        };
        check_name("a space's name", &seat.space)?;
        self.seated = Some((seat.clone(), store.attach(seat.clone()).await?));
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

/// A request that did not arrive, or not in one piece. None of it has run.
fn unreadable(status: Status) -> Error {
    if status.message().contains("failed to decode") {
        return Error::invalid(status.message());
    }
    Error::from(status).with_outcome(slmem_proto::Outcome::NotDone)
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
