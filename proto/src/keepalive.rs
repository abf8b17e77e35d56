//! Telling a dead link from a slow one.
//!
//! On a slow link a ping, or its answer, waits behind megabytes of data. So no ping has a
//! deadline here. A link is dead when *no byte* has come for six seconds, and a listener's
//! pings see to it that both ends of a live link hear something sooner:
//!
//! - It pings every two seconds, so that a client hears it throughout an upload.
//! - It pings after every 64 KiB that it sends. The client answers each ping as it gets to it,
//!   so the listener hears the client throughout a download.
//!
//! That takes many pings in flight, and the `h2` crate allows one. So they are written here,
//! beneath it.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Instant, Interval, MissedTickBehavior, interval_at};

use crate::limits::{PING_AFTER, PING_TIMEOUT};

/// Silence is counted in ticks, so that a pause of this process is not held against its peer.
const TICK: Duration = Duration::from_secs(1);
const TICKS_PER_PING: u64 = PING_AFTER.as_secs();
const TICKS_TO_DEATH: u64 = PING_AFTER.as_secs() + PING_TIMEOUT.as_secs();
const BYTES_PER_PING: usize = 64 << 10;
/// The most bytes that a listener reads ahead of HTTP/2: enough to keep hearing a client.
const LISTENER_READ_AHEAD_BYTES: usize = 64 << 10;
/// A client reads further, past all that sockets can buffer. If both ends have stopped reading
/// until they can write, that lets the listener go on.
const CLIENT_READ_AHEAD_BYTES: usize = 16 << 20;
/// An HTTP/2 PING frame: its length, type, flags, stream and payload.
const PING_FRAME: &[u8] = b"\0\0\x08\x06\0\0\0\0\0keepaliv";

/// A connection whose reads and writes fail once its peer has fallen silent.
pub(crate) struct Keepalive<T> {
    io: T,
    ticks: Interval,
    silent_ticks: u64,
    read_ahead: BytesMut,
    /// Only a listener has these.
    pings: Option<Pings>,
}

/// What has passed since the last ping began, and what is left of that ping to write.
#[derive(Default)]
struct Pings {
    ticks: u64,
    bytes: usize,
    unwritten: &'static [u8],
}

impl<T: AsyncRead + AsyncWrite + Unpin> Keepalive<T> {
    /// The client's end. It writes nothing of its own, so it may lie beneath TLS.
    pub(crate) fn silent(io: T) -> Self {
        let mut ticks = interval_at(Instant::now() + TICK, TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Self { io, ticks, silent_ticks: 0, read_ahead: BytesMut::new(), pings: None }
    }

    /// The listener's end, from which `already_read` has been taken. It must lie directly
    /// beneath HTTP/2, which flushes only between frames.
    pub(crate) fn pinging(io: T, already_read: &[u8]) -> Self {
        Self { read_ahead: already_read.into(), pings: Some(Pings::default()), ..Self::silent(io) }
    }

    /// Counts the time that has passed, and fails if the peer has been silent for too long.
    fn check_silence(&mut self, context: &mut Context<'_>) -> io::Result<()> {
        while self.ticks.poll_tick(context).is_ready() {
            self.silent_ticks += 1;
            if let Some(pings) = &mut self.pings {
                pings.ticks += 1;
            }
        }
        if self.silent_ticks < TICKS_TO_DEATH {
            return Ok(());
        }
        let message = format!("the link has been silent for {TICKS_TO_DEATH} s");
        Err(io::Error::new(io::ErrorKind::TimedOut, message))
    }

    /// HTTP/2 stops reading while it cannot write an answer that it owes. The peer must be
    /// heard meanwhile too.
    fn listen_while_blocked(&mut self, context: &mut Context<'_>) -> io::Result<()> {
        let limit = match self.pings {
            Some(_) => LISTENER_READ_AHEAD_BYTES,
            None => CLIENT_READ_AHEAD_BYTES,
        };
        let has_stopped_reading = self.silent_ticks > 1 || !self.read_ahead.is_empty();
        if has_stopped_reading && self.read_ahead.len() < limit {
            let mut bytes = [0; 16 << 10];
            let mut buffer = ReadBuf::new(&mut bytes);
            let _ = Pin::new(&mut self.io).poll_read(context, &mut buffer)?;
            if !buffer.filled().is_empty() {
                self.read_ahead.extend_from_slice(buffer.filled());
                self.silent_ticks = 0;
                context.waker().wake_by_ref();
            }
        }
        self.check_silence(context)
    }

    /// Runs a write or a flush, after what is left of a ping.
    fn poll_output<R>(
        &mut self,
        context: &mut Context<'_>,
        output: impl FnOnce(Pin<&mut T>, &mut Context<'_>) -> Poll<io::Result<R>>,
    ) -> Poll<io::Result<R>> {
        let polled = match self.poll_finish_ping(context)? {
            Poll::Ready(()) => output(Pin::new(&mut self.io), context),
            Poll::Pending => Poll::Pending,
        };
        if polled.is_pending() {
            self.listen_while_blocked(context)?;
        }
        polled
    }

    fn poll_finish_ping(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        while let Some(pings) = self.pings.as_mut().filter(|pings| !pings.unwritten.is_empty()) {
            match ready!(Pin::new(&mut self.io).poll_write(context, pings.unwritten))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                written => pings.unwritten = &pings.unwritten[written..],
            }
        }
        Poll::Ready(Ok(()))
    }
}

impl<T: AsyncRead + AsyncWrite + Unpin> AsyncRead for Keepalive<T> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if !self.read_ahead.is_empty() {
            let count = self.read_ahead.len().min(buffer.remaining());
            buffer.put_slice(&self.read_ahead[..count]);
            self.read_ahead.advance(count);
            if self.read_ahead.is_empty() {
                self.read_ahead = BytesMut::new();
            }
            return Poll::Ready(Ok(()));
        }
        let polled = Pin::new(&mut self.io).poll_read(context, buffer);
        match polled {
            Poll::Ready(_) => self.silent_ticks = 0,
            Poll::Pending => self.check_silence(context)?,
        }
        polled
    }
}

impl<T: AsyncRead + AsyncWrite + Unpin> AsyncWrite for Keepalive<T> {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = ready!(self.poll_output(context, |io, context| match slices {
            [slice] => io.poll_write(context, slice),
            _ => io.poll_write_vectored(context, slices),
        }))?;
        if let Some(pings) = &mut self.pings {
            pings.bytes += written;
        }
        Poll::Ready(Ok(written))
    }

    fn is_write_vectored(&self) -> bool {
        self.io.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if let Some(pings) = &mut self.pings
            && pings.unwritten.is_empty()
            && (pings.ticks >= TICKS_PER_PING || pings.bytes >= BYTES_PER_PING)
        {
            *pings = Pings { unwritten: PING_FRAME, ..Pings::default() };
        }
        self.poll_output(context, |io, context| io.poll_flush(context))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_output(context, |io, context| io.poll_shutdown(context))
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;
    use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex};

    use super::*;

    #[tokio::test]
    async fn a_ping_that_is_written_in_parts_is_not_mixed_with_the_next_frame() {
        let (near, mut far) = duplex(BYTES_PER_PING + 5);
        let mut near = Keepalive::pinging(near, &[]);
        near.write_all(&[1; BYTES_PER_PING]).await.unwrap();
        assert!(near.flush().now_or_never().is_none());

        let mut received = vec![0; BYTES_PER_PING + PING_FRAME.len() + 4];
        tokio::try_join!(near.write_all(b"next"), far.read_exact(&mut received)).unwrap();
        assert_eq!(received[BYTES_PER_PING..], [PING_FRAME, b"next"].concat());
    }

    #[tokio::test]
    async fn two_ends_that_each_write_before_they_read_do_not_block_each_other() {
        let (client, listener) = duplex(1 << 10);
        let exchange = async |mut end: Keepalive<_>| {
            let mut bytes = vec![1; 4 * LISTENER_READ_AHEAD_BYTES];
            end.write_all(&bytes).await?;
            end.read_exact(&mut bytes).await
        };
        let listener = Keepalive::pinging(listener, &[]);
        tokio::try_join!(exchange(Keepalive::silent(client)), exchange(listener)).unwrap();
    }

    #[tokio::test]
    async fn a_peer_is_heard_while_a_write_is_blocked_and_until_it_falls_silent() {
        let (near, mut far) = duplex(16);
        let mut near = Keepalive::silent(near);
        let tick = TICK / 50;
        near.ticks = interval_at(Instant::now() + tick, tick);
        near.ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let chatter = async {
            for _ in 0..4 * TICKS_TO_DEATH {
                far.write_all(b"x").await.unwrap();
                tokio::time::sleep(tick / 2).await;
            }
        };
        let (blocked, ()) = tokio::join!(near.write_all(&[0; 17]), chatter);
        assert_eq!(blocked.unwrap_err().kind(), io::ErrorKind::TimedOut);
        assert_eq!(near.read_ahead[..], [b'x'; 4 * TICKS_TO_DEATH as usize]);
    }
}
