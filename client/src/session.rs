//! Numbered steps in one seat, over as many streams as it takes.
//!
//! Nothing runs in the background, and every future here may be dropped: all that
//! must not be lost is in the fields. Waits end with the caller's deadline.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use slmem_proto::v1::session_request::Request;
use slmem_proto::v1::session_response::Response;
use slmem_proto::v1::{Open, Replies, Resume, Seat, Seated, Step};
use slmem_proto::{Error, Outcome, Reason, Result};
use tokio::time::timeout;

use crate::allowance::Allowance;
use crate::replicas::{Replicas, silence};
use crate::stream::{Stream, Wishes};

pub(crate) struct Session {
    replicas: Arc<Replicas>,
    /// What took, or will take, the seat.
    open: Open,
    seat: Option<Seat>,
    stream: Option<Stream>,
    steps: Numbering,

    /// Failures since the last reply, and the latest of them.
    failures: u32,
    last_failure: Option<Error>,
    /// Whether a broken stream is resumed, or is an error for the caller.
    resends: bool,
    reserve: Reserve,
    /// What large replies wait for, during a call of a gateway.
    pub allowance: Option<Arc<Allowance>>,
}

/// Whether writes may use the room that a full server keeps in reserve.
#[derive(Clone, Copy, PartialEq)]
enum Reserve {
    Barred,
    /// They may, and the server has not refused one yet.
    Allowed,
    /// It has, so streams ask for the reserve.
    InUse,
}

/// The steps of one epoch of the seat, which are numbered from 0.
#[derive(Default)]
struct Numbering {
    /// The number of the first step that has no reply yet.
    answered: u64,
    /// That step and the later ones, which a new stream sends again.
    unanswered: VecDeque<Step>,
    /// Nobody wants the replies to the steps below this number.
    discarded: u64,
    /// Replies that have come and are wanted.
    ready: VecDeque<Option<Bytes>>,
    /// The steps below this number may have run on a stream that has ended.
    may_have_run_below: u64,
}

fn holder_number() -> u64 {
    rand::random_range(1..=u64::MAX)
}

fn out_of_turn() -> Error {
    Error::unknown(Reason::Invalid, "the server answered out of turn")
}

impl Session {
    /// A session that takes its seat at its first use.
    pub(crate) fn new(replicas: Arc<Replicas>, open: Open, resends: bool) -> Self {
        Self {
            replicas,
            open: Open { holder: holder_number(), ..open },
            resends,
            reserve: Reserve::Barred,
            allowance: None,
            seat: None,
            stream: None,
            steps: Numbering::default(),
            failures: 0,
            last_failure: None,
        }
    }

    /// A session that asks for another seat of the same space, as a borrower.
    pub(crate) fn borrow(&self, process: usize) -> Self {
        let process = Some(process as u32);
        let open =
            Open { process, borrow: true, take_over: false, succeeds: 0, ..self.open.clone() };
        Self::new(self.replicas.clone(), open, true)
    }

    /// Gives up every unanswered step for good: the next stream takes the seat
    /// again, under a new epoch, which fences them.
    pub(crate) fn start_over(&mut self) {
        if let Some(seat) = self.seat.take() {
            self.open.process = Some(seat.process);
            self.open.succeeds = seat.holder;
            self.open.holder = holder_number();
            self.open.take_over = false;
        }
        self.stream = None;
        self.steps = Numbering::default();
        self.failures = 0;
        self.last_failure = None;
    }

    /// Waits until there is a stream, and says which seat it has.
    pub(crate) async fn seat(&mut self) -> Result<Seat> {
        loop {
            if let (Some(seat), Some(_)) = (&self.seat, &self.stream) {
                return Ok(seat.clone());
            }
            self.replicas.back_off(self.failures).await;
            let (server, _) = self.replicas.current();
            let limit = self.replicas.attempt_timeout(self.failures);
            if let Err(error) = timeout(limit, self.dial()).await.unwrap_or(Err(silence())) {
                self.note_failure(server, error)?;
            }
        }
    }

    async fn dial(&mut self) -> Result<()> {
        let (server, wire) = self.replicas.current();
        let greeting = match self.seat.clone() {
            Some(seat) => Request::Resume(Resume { seat: Some(seat) }),
            None => Request::Open(self.open.clone()),
        };
        let in_reserve = self.reserve == Reserve::InUse;
        let wishes = Wishes { in_reserve, packs: self.replicas.packs };
        let mut stream = Stream::open(server, wire, greeting, wishes, self.steps.answered).await?;
        let Response::Seated(Seated { seat: Some(seat), .. }) = stream.receive(None).await? else {
            return Err(out_of_turn());
        };
        self.seat = Some(seat);
        self.stream = Some(stream);
        Ok(())
    }

    /// Notes a failure that another stream may cure, and passes on any other.
    fn note_failure(&mut self, server: usize, error: Error) -> Result<()> {
        if error.reason != Reason::Unavailable {
            return Err(error);
        }
        self.failures += 1;
        self.last_failure = Some(self.replicas.blame(server, error));
        Ok(())
    }

    /// Says whether the steps from here on may use a full server's reserve.
    pub(crate) fn allow_reserve(&mut self, allowed: bool) {
        match (self.reserve, allowed) {
            (Reserve::Barred, true) => self.reserve = Reserve::Allowed,
            (_, true) => {}
            (reserve, false) => {
                if let Some(stream) = self.stream.take_if(|_| reserve == Reserve::InUse) {
                    self.steps.may_have_run_below = self.steps.may_have_run_below.max(stream.sent);
                }
                self.reserve = Reserve::Barred;
            }
        }
    }

    /// Why the session is making no progress, if it knows.
    pub(crate) fn last_failure(&self) -> Option<&Error> {
        self.last_failure.as_ref()
    }

    /// The number that the next step will get.
    pub(crate) fn next_number(&self) -> u64 {
        self.steps.answered + self.steps.unanswered.len() as u64
    }

    /// Whether the step with this number has run, or still could.
    pub(crate) fn may_run(&self, number: u64) -> bool {
        let sent = self.stream.as_ref().map_or(self.steps.answered, |stream| stream.sent);
        number < sent.max(self.steps.may_have_run_below)
    }

    /// Adds steps, which leave when a reply is next waited for.
    pub(crate) fn enqueue(&mut self, steps: impl IntoIterator<Item = Step>) {
        self.steps.unanswered.extend(steps);
    }

    /// Gives up the replies to all steps so far. The steps still run.
    pub(crate) fn discard(&mut self) {
        self.steps.ready.clear();
        self.steps.discarded = self.next_number();
    }

    /// The reply to the next step, if it has come.
    pub(crate) fn take_ready(&mut self) -> Option<Option<Bytes>> {
        self.steps.ready.pop_front()
    }

    /// The reply to the next step.
    pub(crate) async fn receive(&mut self) -> Result<Option<Bytes>> {
        loop {
            if let Some(value) = self.take_ready() {
                return Ok(value);
            }
            let Some(stream) = &mut self.stream else {
                Box::pin(self.seat()).await?;
                continue;
            };
            stream.send_steps(&self.steps.unanswered, self.steps.answered);
            let server = stream.server;
            let sent = stream.sent;
            let error = match stream.receive(self.allowance.as_deref()).await {
                Ok(Response::Replies(Replies { first, replies }))
                    if first == self.steps.answered && replies.len() as u64 <= sent - first =>
                {
                    let unwanted = self.steps.discarded.saturating_sub(first) as usize;
                    self.steps.unanswered.drain(..replies.len());
                    self.steps.answered += replies.len() as u64;
                    self.steps
                        .ready
                        .extend(replies.into_iter().skip(unwanted).map(|reply| reply.value));
                    self.failures = 0;
                    self.last_failure = None;
                    continue;
                }
                Ok(_) => out_of_turn(),
                Err(error) => error,
            };
            self.stream = None;
            if error.outcome == Outcome::Unknown {
                self.steps.may_have_run_below = self.steps.may_have_run_below.max(sent);
            }
            if error.reason == Reason::Exhausted && self.reserve == Reserve::Allowed {
                self.reserve = Reserve::InUse;
                continue;
            }
            if !self.resends {
                self.start_over();
                // Whatever was sent may have run, and the numbers begin again.
                self.steps.may_have_run_below = u64::MAX;
                return Err(error);
            }
            self.note_failure(server, error)?;
        }
    }

    /// Frees the seat. One that is already lost counts as freed.
    pub(crate) async fn close(mut self) -> Result<()> {
        let closing = async {
            loop {
                self.seat().await?;
                let Some(mut stream) = self.stream.take() else { continue };
                stream.send_close();
                let mut response = stream.receive(None).await;
                while let Ok(Response::Replies(_)) = response {
                    response = stream.receive(None).await;
                }
                match response {
                    Ok(_) => return Ok(()),
                    Err(error) => self.note_failure(stream.server, error)?,
                }
            }
        };
        match closing.await {
            Err(Error { reason: Reason::Fenced, .. }) => Ok(()),
            closed => closed,
        }
    }
}
