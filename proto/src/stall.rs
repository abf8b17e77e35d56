//! Ends responses that their clients have stopped reading.
//!
//! A response stream does its work only when HTTP/2 asks it for more, so it cannot notice
//! by itself that the asking has stopped. Meanwhile it holds a session slot and memory.

use std::convert::Infallible;
use std::sync::{Arc, Weak};
use std::task::Poll;
use std::time::{Duration, Instant};

use axum::response::Response;
use bytes::Bytes;
use futures::stream::{self, BoxStream, Stream, StreamExt, TryStreamExt};
use parking_lot::Mutex;
use tonic::Status;

use crate::{Error, Reason, Result, grpc};

/// How long a response of a proxy or a gateway may go unread while others wait for memory.
const CONTENDED_TIMEOUT: Duration = Duration::from_secs(5);
const SWEEP_INTERVAL: Duration = Duration::from_millis(500);

/// Watches response streams, and drops those that have stalled.
#[derive(Default)]
pub struct Watchdog(Mutex<Vec<Weak<Mutex<Watched>>>>);

struct Watched {
    /// `None` once it has been dropped for stalling.
    stream: Option<BoxStream<'static, Result<Bytes>>>,
    /// Since when it has waited to be asked for more.
    unread_since: Option<Instant>,
}

impl Watchdog {
    /// The same stream, except that it ends in an error after it has stalled.
    pub fn watch(
        &self,
        stream: BoxStream<'static, Result<Bytes>>,
    ) -> impl Stream<Item = Result<Bytes>> + Unpin + use<> {
        let watched = Watched { stream: Some(stream), unread_since: Some(Instant::now()) };
        let watched = Arc::new(Mutex::new(watched));
        self.0.lock().push(Arc::downgrade(&watched));
        stream::poll_fn(move |context| {
            let mut watched = watched.lock();
            let Some(stream) = &mut watched.stream else {
                let message = "this call was ended, because its replies were not being read";
                return Poll::Ready(Some(Err(Error::unknown(Reason::Unavailable, message))));
            };
            let polled = stream.poll_next_unpin(context);
            watched.unread_since = polled.is_ready().then(Instant::now);
            polled
        })
    }

    /// A response of these frames, which is watched.
    pub fn respond(
        &self,
        frames: impl Stream<Item = Result<grpc::Reserved<Bytes>>> + Send + 'static,
    ) -> Response {
        grpc::respond(self.watch(grpc::chunks(frames).boxed()).map_err(Status::from))
    }

    /// Drops the streams that have stalled, but only while others wait for their memory.
    pub async fn sweep_while(&self, contended: impl Fn() -> bool) -> Infallible {
        loop {
            tokio::time::sleep(SWEEP_INTERVAL).await;
            self.sweep(if contended() { CONTENDED_TIMEOUT } else { Duration::MAX });
        }
    }

    /// Drops every stream that has not been read for this long.
    pub fn sweep(&self, timeout: Duration) {
        self.0.lock().retain(|watched| {
            let Some(watched) = watched.upgrade() else { return false };
            let mut watched = watched.lock();
            if watched.unread_since.is_some_and(|since| since.elapsed() > timeout) {
                tracing::info!("ended a call whose client had stopped reading");
                watched.stream = None;
            }
            watched.stream.is_some()
        });
    }
}
