//! One session's messages, in both directions.
//!
//! Each direction is a queue. Its first message leaves once its delay has passed and
//! no fault holds it back. Later messages wait behind it, which keeps the client's order.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use prost::Message;
use slmem_proto::limits::{RESERVE_KEY, check_name};
use slmem_proto::v1::registers_client::RegistersClient;
use slmem_proto::v1::session_request::Request;
use slmem_proto::v1::session_response::Response;
use slmem_proto::v1::{AdvanceResponse, Replies, SessionRequest, SessionResponse, Step, Steps};
use slmem_proto::{Error, Reason, Result};
use tokio::sync::{OwnedSemaphorePermit, mpsc, oneshot, watch};
use tokio_stream::wrappers::ReceiverStream;
use tonic::Streaming;

use crate::Shared;
use crate::faults::{Draw, Faults};
use crate::lane::LaneId;
use crate::state::FaultState;
use crate::timer::Timer;

/// A side is not read while this many bytes from it are waiting.
const QUEUE_BYTES: usize = 4 << 20;
/// What a waiting message costs beyond its own bytes.
const MESSAGE_OVERHEAD: usize = 256;
/// How many messages may be on their way to the server's connection.
const UPSTREAM_MESSAGES: usize = 16;
const OPENING_TIMEOUT: Duration = Duration::from_secs(30);

/// Messages, each with the time before which it must not leave.
struct Queue<T> {
    messages: VecDeque<(Instant, usize, T)>,
    bytes: usize,
    /// Whether its source has ended.
    closed: bool,
}

impl<T> Queue<T> {
    fn new() -> Self {
        Self { messages: VecDeque::new(), bytes: 0, closed: false }
    }

    fn has_room(&self) -> bool {
        !self.closed && self.bytes < QUEUE_BYTES
    }

    fn push(&mut self, due: Instant, bytes: usize, message: T) {
        self.bytes += bytes + MESSAGE_OVERHEAD;
        self.messages.push_back((due, bytes + MESSAGE_OVERHEAD, message));
    }

    fn pop(&mut self) -> Option<T> {
        let (_, bytes, message) = self.messages.pop_front()?;
        self.bytes -= bytes;
        Some(message)
    }
}

/// When to try the first message of a queue again. With `None` no time is set, and
/// only another message or a change to the lane can let it go.
type Wait = Option<Instant>;

pub struct Relay {
    proxy: Arc<Shared>,
    client: Streaming<SessionRequest>,
    server: Streaming<SessionResponse>,
    upstream: usize,
    /// Absent once the client's end has been passed on.
    to_server: Option<mpsc::Sender<SessionRequest>>,
    /// `None` is the end of a stream.
    requests: Queue<Option<SessionRequest>>,
    responses: Queue<Result<Option<SessionResponse>>>,
    gate: Gate,
    wake: watch::Receiver<()>,
    timer: Timer,
    _permit: OwnedSemaphorePermit,
}

/// Decides when each step of one link may go.
struct Gate {
    id: LaneId,
    link: u64,
    /// The step whose jitter has been drawn, and when that ends.
    jittered: Option<(u64, Instant)>,
    /// The step whose reply will cut the link.
    cut_after: Option<u64>,
    /// The steps that were advanced, and who wants their replies.
    watched: VecDeque<(u64, Step, oneshot::Sender<AdvanceResponse>)>,
}

fn cut() -> Error {
    Error::unknown(Reason::Unavailable, "the proxy cut the link")
}

fn refuse_if_partitioned(state: &mut FaultState, id: &LaneId) -> Result<()> {
    let lane = state.lane(id);
    if lane.partitioned.is_on(Instant::now()) {
        lane.refuse();
        return Err(Error::not_done(Reason::Unavailable, "the proxy has partitioned this process"));
    }
    Ok(())
}

impl Gate {
    fn faults<'a>(&self, state: &'a FaultState) -> &'a Faults {
        state.faults(Some(&self.id.0), Some(self.id.1))
    }

    /// Lets a step go to the server, or says how long it must wait.
    fn admit(
        &mut self,
        state: &mut FaultState,
        number: u64,
        step: &Step,
        now: Instant,
    ) -> Result<(), Wait> {
        if self.cut_after.is_some_and(|last| number > last) {
            return Err(None);
        }
        let faults = self.faults(state);
        if !faults.jitter.is_zero() {
            if self.jittered.is_none_or(|(drawn, _)| drawn != number) {
                let jitter = faults.jitter_of(Draw::StepJitter, self.id.1, number);
                self.jittered = Some((number, now + jitter));
            }
            if let Some((_, due)) = self.jittered.filter(|&(_, due)| now < due) {
                return Err(Some(due));
            }
        }
        if state.apply_rules(&self.id, number, step, now) {
            self.cut_after = Some(number);
        }
        let lane = state.lane(&self.id);
        if lane.link != self.link {
            return Err(None);
        }
        if number >= lane.next_to_pass && lane.held.is_on(now) {
            let Some(permit) = lane.permit.take().filter(|permit| !permit.is_closed()) else {
                let end = lane.held.end();
                if lane.waiting_step.replace(step.clone()).is_none() {
                    state.began_waiting.send_replace(());
                }
                return Err(end);
            };
            self.watched.push_back((number, step.clone(), permit));
        }
        lane.waiting_step = None;
        lane.next_to_pass = lane.next_to_pass.max(number.saturating_add(1));
        Ok(())
    }
}

impl Relay {
    /// Passes on the stream's first message, which asks for a seat, and gives the
    /// server's answer to it.
    pub async fn open(
        proxy: Arc<Shared>,
        call: tonic::Request<Streaming<SessionRequest>>,
    ) -> Result<(SessionResponse, Self)> {
        let (metadata, _, mut client) = call.into_parts();
        let full = |_| Error::not_done(Reason::Exhausted, "the proxy is at its limit of sessions");
        let permit = proxy.sessions.clone().try_acquire_owned().map_err(full)?;
        let silent = |_| Error::not_done(Reason::TimedOut, "the stream never asked for a seat");
        let greeting = tokio::time::timeout(OPENING_TIMEOUT, client.message()).await;
        let greeting = greeting.map_err(silent)??.unwrap_or_default();
        let (space, process) = match &greeting.request {
            Some(Request::Open(open)) => (Some(open.space.clone()), open.process),
            Some(Request::Resume(resume)) => {
                resume.seat.as_ref().map(|seat| (seat.space.clone(), seat.process)).unzip()
            }
            _ => (None, None),
        };
        if let (Some(space), Some(process)) = (&space, process) {
            check_name("a space's name", space)?;
            refuse_if_partitioned(&mut proxy.state.lock(), &(space.clone(), process))?;
        }

        let mut timer = Timer::default();
        let delay = |process| proxy.state.lock().faults(space.as_deref(), process).delay;
        timer.sleep_until(Instant::now() + delay(process)).await;
        let (to_server, outgoing) = mpsc::channel(UPSTREAM_MESSAGES);
        let _ = to_server.try_send(greeting);
        let (upstream, wire) = proxy.upstream();
        // Only this entry is the server's business. The token, for one, is the proxy's own.
        let mut call = tonic::Request::new(ReceiverStream::new(outgoing));
        if let Some(reserve) = metadata.get(RESERVE_KEY) {
            call.metadata_mut().insert(RESERVE_KEY, reserve.clone());
        }
        let answer = async {
            let mut server = RegistersClient::new(wire).session(call).await?.into_inner();
            Ok((server.message().await?.unwrap_or_default(), server))
        };
        let (seated, server) = answer.await.map_err(|status| proxy.failed(upstream, status))?;
        let Some(Response::Seated(slmem_proto::v1::Seated { seat: Some(seat), .. })) =
            &seated.response
        else {
            return Err(Error::unknown(Reason::Unavailable, "the server gave no seat"));
        };
        timer.sleep_until(Instant::now() + delay(Some(seat.process))).await;

        let id = (seat.space.clone(), seat.process);
        let mut state = proxy.state.lock();
        refuse_if_partitioned(&mut state, &id)?;
        let lane = state.lane(&id);
        lane.connect(seat);
        let (link, wake) = (lane.link, lane.wake.subscribe());
        drop(state);
        let relay = Self {
            proxy,
            client,
            server,
            upstream,
            to_server: Some(to_server),
            requests: Queue::new(),
            responses: Queue::new(),
            gate: Gate { id, link, jittered: None, cut_after: None, watched: VecDeque::new() },
            wake,
            timer,
            _permit: permit,
        };
        Ok((seated, relay))
    }

    /// The next response for the client, or `None` at the end of the stream.
    pub async fn respond(&mut self) -> Result<Option<SessionResponse>> {
        loop {
            let due = {
                let (proxy, now) = (self.proxy.clone(), Instant::now());
                let mut state = proxy.state.lock();
                let request_due = self.pass_requests(&mut state, now);
                if state.lane(&self.gate.id).link != self.gate.link {
                    return Err(cut());
                }
                match self.pass_response(&mut state, now) {
                    Ok(response) => return response,
                    Err(response_due) => request_due.into_iter().chain(response_due).min(),
                }
            };
            let congested = self.to_server.as_ref().filter(|to| to.capacity() == 0).cloned();
            tokio::select! {
                biased;
                response = self.server.message(), if self.responses.has_room() => {
                    let response = response.map_err(|status| self.proxy.failed(self.upstream, status));
                    self.take_response(response);
                }
                request = self.client.message(), if self.requests.has_room() => {
                    let request = request?;
                    let due = Instant::now() + self.gate.faults(&self.proxy.state.lock()).delay;
                    self.requests.closed = request.is_none();
                    self.requests.push(due, request.as_ref().map_or(0, Message::encoded_len), request);
                }
                () = self.timer.sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => {}
                Some(Ok(_)) = async { Some(congested.as_ref()?.reserve().await) } => {}
                _ = self.wake.changed() => {}
            }
        }
    }

    /// Sends the server all that may go now.
    fn pass_requests(&mut self, state: &mut FaultState, now: Instant) -> Wait {
        loop {
            let (due, _, head) = self.requests.messages.front_mut()?;
            if now < *due {
                return Some(*due);
            }
            let slot = self.to_server.as_ref()?.try_reserve().ok()?;
            if let Some(SessionRequest { request: Some(Request::Steps(list)) }) = head {
                let stop = list.steps.iter().enumerate().find_map(|(index, step)| {
                    let number = list.first.saturating_add(index as u64);
                    Some((index, number, self.gate.admit(state, number, step, now).err()?))
                });
                if let Some((admitted, number, wait)) = stop {
                    if admitted > 0 {
                        let steps = list.steps.drain(..admitted).collect();
                        let Steps { first, acknowledged, .. } = *list;
                        slot.send(Request::Steps(Steps { first, steps, acknowledged }).into());
                        list.first = number;
                    }
                    return wait;
                }
            }
            match self.requests.pop()? {
                Some(request) => slot.send(request),
                None => {
                    drop(slot);
                    self.to_server = None;
                }
            }
        }
    }

    /// Queues what the server sent. Under jitter a batch is split, so that each reply
    /// can wait for a time of its own.
    fn take_response(&mut self, response: Result<Option<SessionResponse>>) {
        let mut state = self.proxy.state.lock();
        let due = Instant::now() + self.gate.faults(&state).delay;
        let Ok(Some(SessionResponse { response: Some(Response::Replies(batch)) })) = response
        else {
            self.responses.closed = !matches!(response, Ok(Some(_)));
            return self.responses.push(due, 0, response);
        };
        let (first, end) = (batch.first, batch.first.saturating_add(batch.replies.len() as u64));
        while let Some((number, step, watcher)) =
            self.gate.watched.pop_front_if(|next| next.0 < end)
        {
            let reply =
                number.checked_sub(first).map(|index| batch.replies[index as usize].clone());
            let _ = watcher.send(AdvanceResponse { step: Some(step), reply });
        }
        if self.gate.cut_after.is_some_and(|last| last < end) {
            let lane = state.lane(&self.gate.id);
            if lane.link == self.gate.link {
                lane.cut();
            }
            return;
        }
        let mut push = |due, batch: Replies| {
            self.responses.push(
                due,
                batch.encoded_len(),
                Ok(Some(Response::Replies(batch).into())),
            );
        };
        let faults = self.gate.faults(&state);
        if faults.jitter.is_zero() {
            return push(due, batch);
        }
        for (first, reply) in (first..end).zip(batch.replies) {
            let jitter = faults.jitter_of(Draw::ReplyJitter, self.gate.id.1, first);
            push(due + jitter, Replies { first, replies: vec![reply] });
        }
    }

    /// The next response, if it may go now.
    fn pass_response(
        &mut self,
        state: &mut FaultState,
        now: Instant,
    ) -> Result<Result<Option<SessionResponse>>, Wait> {
        let (due, _, head) = self.responses.messages.front().ok_or(None)?;
        if now < *due {
            return Err(Some(*due));
        }
        let lane = state.lane(&self.gate.id);
        if let Ok(Some(SessionResponse { response: Some(Response::Replies(batch)) })) = head
            && lane.withholding.is_on(now)
            && batch.first.saturating_add(batch.replies.len() as u64) > lane.withhold_from
        {
            let end = lane.withholding.end();
            if !std::mem::replace(&mut lane.reply_withheld, true) {
                state.began_waiting.send_replace(());
            }
            return Err(end);
        }
        lane.reply_withheld = false;
        self.responses.pop().ok_or(None)
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        let mut state = self.proxy.state.lock();
        let lane = state.lane(&self.gate.id);
        if lane.link == self.gate.link {
            lane.disconnect();
        }
    }
}
