//! The messages of one direction that have come and not yet left.

use std::collections::VecDeque;
use std::task::{Context, Poll};
use std::time::Instant;

use bytes::Bytes;
use slmem_proto::Result;
use slmem_proto::budget::SMALL_BYTES;
use slmem_proto::grpc::{Inbox, Reserved};

use crate::timer::Timer;

/// A side is not read while this many bytes from it are waiting.
const QUEUE_BYTES: usize = 4 << 20;
/// What a waiting message costs beyond its own bytes.
const MESSAGE_OVERHEAD: usize = 256;

/// A frame, or the end of its stream: `None` if that ended well, and else an error.
pub(super) type Arrival = Result<Option<Reserved<Bytes>>>;

/// When to try the first message of a queue again. With `None` no time is set, and
/// only another message or a change to the lane can let it go.
pub(super) type Wait = Option<Instant>;

pub(super) struct Queue {
    /// Absent once its stream has ended.
    source: Option<Inbox>,
    /// Each with the time before which it must not leave.
    arrivals: VecDeque<(Instant, Arrival)>,
    bytes: usize,
    timer: Timer,
}

fn cost(arrival: &Arrival) -> usize {
    match arrival {
        Ok(Some(frame)) => frame.message.len() + MESSAGE_OVERHEAD,
        Ok(None) | Err(_) => 0,
    }
}

impl Queue {
    pub(super) fn new(source: Inbox) -> Self {
        let source = Some(source.reserving_at_least(MESSAGE_OVERHEAD));
        Self { source, arrivals: VecDeque::new(), bytes: 0, timer: Timer::default() }
    }

    /// Takes what has come, if there is room. Only a queue's first 32 KiB need no reservation.
    pub(super) fn receive(&mut self, context: &mut Context<'_>) -> Option<Arrival> {
        let source = self.source.as_mut().filter(|_| self.bytes < QUEUE_BYTES)?;
        let free_bytes = SMALL_BYTES.saturating_sub(self.bytes);
        let Poll::Ready(arrival) = source.poll_next(context, free_bytes) else { return None };
        if !matches!(arrival, Ok(Some(_))) {
            self.source = None;
        }
        Some(arrival)
    }

    pub(super) fn push(&mut self, due: Instant, arrival: Arrival) {
        self.bytes += cost(&arrival);
        self.arrivals.push_back((due, arrival));
    }

    /// The first arrival and the end of its delay, if that has passed.
    pub(super) fn first(&self, now: Instant) -> Result<&(Instant, Arrival), Wait> {
        match self.arrivals.front() {
            Some(first) if first.0 <= now => Ok(first),
            first => Err(first.map(|(due, _)| *due)),
        }
    }

    /// Takes the first arrival.
    pub(super) fn pop(&mut self) -> Arrival {
        let Some((_, arrival)) = self.arrivals.pop_front() else { return Ok(None) };
        self.bytes -= cost(&arrival);
        if self.arrivals.is_empty() {
            self.arrivals.shrink_to(4);
        }
        arrival
    }

    /// Takes the first arrival, and gives `last_part` in its place, under its reservation.
    pub(super) fn pop_as(&mut self, last_part: Bytes) -> Arrival {
        Ok(self.pop()?.map(|frame| Reserved { message: last_part, ..frame }))
    }

    pub(super) fn poll_wait(&mut self, context: &mut Context<'_>, wait: Wait) -> Poll<()> {
        wait.map_or(Poll::Pending, |end| self.timer.poll_until(context, end))
    }
}
