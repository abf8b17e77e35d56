//! Answering a call with frames.

use std::convert::Infallible;

use axum::body::Body;
use axum::response::Response;
use bytes::Bytes;
use futures::stream::{self, Stream, StreamExt, TryStreamExt};
use http::header::{CONTENT_TYPE, HeaderMap, HeaderValue};
use http_body::Frame;
use http_body_util::StreamBody;
use prost::Message;
use tonic::Status;

use super::frame::frame;
use crate::Result;
use crate::budget::Reserved;

/// A response is handed to HTTP/2 in copies of this size. What has been handed over cannot
/// be taken back from a client that stops reading.
const CHUNK_BYTES: usize = 32 << 10;

/// Encodes the messages of a response, as [`chunks`].
pub fn encode<M: Message>(
    messages: impl Stream<Item = Result<Reserved<M>>>,
) -> impl Stream<Item = Result<Bytes>> {
    chunks(messages.map_ok(|Reserved { message, reservation }| Reserved {
        message: frame(&message),
        reservation,
    }))
}

/// Cuts frames into chunks for HTTP/2. A frame keeps its reservation until its last has gone.
pub fn chunks(
    frames: impl Stream<Item = Result<Reserved<Bytes>>>,
) -> impl Stream<Item = Result<Bytes>> {
    frames.map_ok(|frame| stream::iter(Chunks::new(frame).map(Ok))).try_flatten()
}

struct Chunks {
    rest: Reserved<Bytes>,
    /// A slice of a large frame would keep all of it alive.
    copies: bool,
}

impl Chunks {
    fn new(frame: Reserved<Bytes>) -> Self {
        Self { copies: frame.message.len() > CHUNK_BYTES, rest: frame }
    }
}

impl Iterator for Chunks {
    type Item = Bytes;

    fn next(&mut self) -> Option<Bytes> {
        let rest = &mut self.rest.message;
        if rest.is_empty() {
            return None;
        }
        let chunk = rest.split_to(rest.len().min(CHUNK_BYTES));
        Some(if self.copies { Bytes::copy_from_slice(&chunk) } else { chunk })
    }
}

/// A response of these bytes, with the first error or else success as its status.
pub fn respond(
    data: impl Stream<Item = Result<Bytes, Status>> + Send + Unpin + 'static,
) -> Response {
    let frames = stream::unfold(Some(data), |data| async {
        let mut data = data?;
        let status = match data.next().await {
            Some(Ok(bytes)) => return Some((Frame::data(bytes), Some(data))),
            Some(Err(status)) => status,
            None => Status::ok(""),
        };
        let mut trailers = HeaderMap::new();
        // The message is percent-encoded, so it always makes a valid header.
        let _ = status.add_header(&mut trailers);
        Some((Frame::trailers(trailers), None))
    });
    let mut response = Response::new(Body::new(StreamBody::new(frames.map(Ok::<_, Infallible>))));
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/grpc"));
    response
}
