//! Reading frames within a budget.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::body::Body;
use bytes::Bytes;
use futures::FutureExt;
use futures::future::BoxFuture;
use futures::stream::{self, BoxStream, StreamExt};
use prost::Message;
use tokio::time::{Sleep, sleep, timeout};

use super::frame::parse;
use super::reader::Reader;
use crate::budget::{Budget, Reservation, Reserved, SMALL_BYTES};
use crate::{Error, Outcome, Reason, Result};

/// A large message holds a reservation, so it must arrive within this time.
const ARRIVAL_TIMEOUT: Duration = Duration::from_secs(60);

/// The frames of a body, of which a large one is read only once there is room for it.
pub struct Inbox {
    reader: Reader,
    budget: Arc<Budget>,
    least_reservation: usize,
    room: Room,
}

/// The memory for the next frame.
enum Room {
    NotAsked,
    Awaited(BoxFuture<'static, Result<Reservation>>),
    /// The frame must arrive before this sleep ends.
    Granted(Reservation, Pin<Box<Sleep>>),
}

impl Inbox {
    /// Reads a body, and reserves from `budget`.
    pub fn new(body: Body, budget: Arc<Budget>) -> Self {
        Self { reader: Reader::new(body), budget, least_reservation: 0, room: Room::NotAsked }
    }

    /// Makes every reservation at least this large.
    #[must_use]
    pub fn reserving_at_least(self, least_reservation: usize) -> Self {
        Self { least_reservation, ..self }
    }

    /// The next frame, or `None` at the end of the body.
    pub async fn next(&mut self) -> Result<Option<Reserved<Bytes>>> {
        poll_fn(|context| self.poll_next(context, SMALL_BYTES)).await
    }

    /// The one frame of a unary call.
    pub async fn only(mut self) -> Result<Reserved<Bytes>> {
        let frame = self.next().await?;
        // Reading to the end of the body spares the peer a reset of its stream. The frame
        // may hold a reservation meanwhile, so the wait has a limit.
        match (frame, timeout(ARRIVAL_TIMEOUT, self.reader.length()).await) {
            (_, Ok(Err(error))) => Err(error),
            (Some(frame), Ok(Ok(None))) => Ok(frame),
            _ => Err(Error::unknown(
                Reason::Invalid,
                "this call takes one message, and then the end of its stream",
            )),
        }
    }

    /// The next frame. It gets a reservation if its message has over `free_bytes`.
    pub fn poll_next(
        &mut self,
        context: &mut Context<'_>,
        free_bytes: usize,
    ) -> Poll<Result<Option<Reserved<Bytes>>>> {
        let Some(length) = ready!(self.reader.poll_length(context))? else {
            return Poll::Ready(Ok(None));
        };
        if length > free_bytes {
            ready!(self.poll_room(context, length))?;
        } else if let Room::Awaited(_) = self.room {
            self.room = Room::NotAsked;
        }
        let Poll::Ready(message) = self.reader.poll_frame(context, length)? else {
            let Room::Granted(_, deadline) = &mut self.room else { return Poll::Pending };
            ready!(deadline.poll_unpin(context));
            let message = format!("a message did not arrive within {ARRIVAL_TIMEOUT:?}");
            return Poll::Ready(Err(Error::unknown(Reason::Unavailable, message)));
        };
        let reservation = match std::mem::replace(&mut self.room, Room::NotAsked) {
            Room::Granted(reservation, _) => Some(reservation),
            Room::NotAsked | Room::Awaited(_) => None,
        };
        Poll::Ready(Ok(Some(Reserved { message, reservation })))
    }

    fn poll_room(&mut self, context: &mut Context<'_>, length: usize) -> Poll<Result<()>> {
        if let Room::NotAsked = self.room {
            let budget = self.budget.clone();
            let bytes = length.max(self.least_reservation);
            self.room = Room::Awaited(Box::pin(async move { budget.reserve(bytes).await }));
        }
        if let Room::Awaited(reserving) = &mut self.room {
            let reserved = ready!(reserving.poll_unpin(context));
            self.room = Room::NotAsked;
            let reservation = reserved.map_err(|error| error.with_outcome(Outcome::Unknown))?;
            self.room = Room::Granted(reservation, Box::pin(sleep(ARRIVAL_TIMEOUT)));
        }
        Poll::Ready(Ok(()))
    }
}

/// The messages of a request.
pub type Requests<M> = BoxStream<'static, Result<Reserved<M>>>;

/// Decodes a request's body, for a service that runs each message before it takes the next.
/// So no part of a message has run if it ends in an error.
pub fn decode<M: Message + Default + 'static>(body: Body, budget: Arc<Budget>) -> Requests<M> {
    let mut inbox = Inbox::new(body, budget);
    let frames = stream::poll_fn(move |context| {
        inbox.poll_next(context, SMALL_BYTES).map(Result::transpose)
    });
    frames.map(parse_request).boxed()
}

/// The one message of a unary request, of which no part has run if this fails.
pub async fn decode_only<M: Message + Default>(
    body: Body,
    budget: Arc<Budget>,
) -> Result<Reserved<M>> {
    parse_request(Inbox::new(body, budget).only().await)
}

fn parse_request<M: Message + Default>(frame: Result<Reserved<Bytes>>) -> Result<Reserved<M>> {
    let frame = frame.map_err(|error| error.with_outcome(Outcome::NotDone))?;
    Ok(Reserved { message: parse(&frame.message)?, reservation: frame.reservation })
}
