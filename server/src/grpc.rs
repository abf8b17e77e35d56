//! gRPC's message framing, for the calls that carry values.
//!
//! tonic gives each stream two buffers that grow to its largest message and never shrink,
//! and it allocates for a message before the service can object. Here a message has a
//! buffer of its own, and a large one is read only once there is [room](crate::budget).

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, BodyDataStream};
use axum::response::Response;
use bytes::{Buf, BufMut, Bytes};
use futures::stream::{self, BoxStream, Stream, StreamExt};
use http::header::{CONTENT_TYPE, HeaderMap, HeaderValue};
use http_body::Frame;
use http_body_util::StreamBody;
use prost::Message;
use slmem_proto::limits::{self, MESSAGE_BYTES};
use slmem_proto::{Error, Reason, Result};
use tokio::time::timeout;
use tonic::Status;

use crate::budget::{Budget, Reservation, SMALL_BYTES};

/// A flag for compression, and the message's length.
const PREFIX_BYTES: usize = 5;
/// A large message holds a reservation, so it must arrive within this time.
pub const ARRIVAL_TIMEOUT: Duration = Duration::from_secs(60);
/// A response is handed to HTTP/2 in copies of this size. What has been handed over cannot
/// be taken back from a client that stops reading.
const CHUNK_BYTES: usize = 32 << 10;

/// A message, and the reservation that it has if it is large.
pub struct Reserved<M> {
    pub message: M,
    pub reservation: Option<Reservation>,
}

impl<M> Reserved<M> {
    pub fn small(message: M) -> Self {
        Self { message, reservation: None }
    }
}

/// The messages of a request.
pub type Requests<M> = BoxStream<'static, Result<Reserved<M>>>;

/// Decodes a request's body. No part of a message has run if it ends in an error.
pub fn decode<M: Message + Default + 'static>(body: Body, budget: Arc<Budget>) -> Requests<M> {
    let decoder = Decoder { body: body.into_data_stream(), unread: Bytes::new(), budget };
    let messages = stream::try_unfold(decoder, |mut decoder| async {
        Ok(decoder.message().await?.map(|message| (message, decoder)))
    });
    messages.boxed()
}

struct Decoder {
    body: BodyDataStream,
    unread: Bytes,
    budget: Arc<Budget>,
}

impl Decoder {
    async fn message<M: Message + Default>(&mut self) -> Result<Option<Reserved<M>>> {
        if !self.fill().await? {
            return Ok(None);
        }
        let (compressed, length) = {
            let mut prefix = self.take(PREFIX_BYTES).await?;
            (prefix.get_u8() != 0, prefix.get_u32() as usize)
        };
        if compressed {
            return Err(Error::invalid("the server takes no compressed messages"));
        }
        limits::check("bytes in a message", length, MESSAGE_BYTES)?;
        let (bytes, reservation) = if length <= SMALL_BYTES {
            (self.take(length).await?, None)
        } else {
            Box::pin(self.take_large(length)).await?
        };
        let message = M::decode(bytes).map_err(|cause| Error::invalid(cause.to_string()))?;
        Ok(Some(Reserved { message, reservation }))
    }

    async fn take_large(&mut self, length: usize) -> Result<(Bytes, Option<Reservation>)> {
        let reservation = self.budget.reserve(length).await?;
        let late = |_| broken(format!("it did not arrive within {ARRIVAL_TIMEOUT:?}"));
        Ok((timeout(ARRIVAL_TIMEOUT, self.take(length)).await.map_err(late)??, Some(reservation)))
    }

    /// Waits for bytes to read, and returns `false` at the end of the body.
    async fn fill(&mut self) -> Result<bool> {
        while self.unread.is_empty() {
            // Even an empty slice would keep its buffer alive while the stream is idle.
            self.unread = Bytes::new();
            match self.body.next().await {
                Some(data) => self.unread = data.map_err(broken)?,
                None => return Ok(false),
            }
        }
        Ok(true)
    }

    async fn take(&mut self, length: usize) -> Result<Bytes> {
        if self.unread.len() >= length {
            return Ok(self.unread.split_to(length));
        }
        let mut bytes = Vec::with_capacity(length);
        while bytes.len() < length {
            if !self.fill().await? {
                return Err(broken("the stream ended inside it"));
            }
            let count = self.unread.len().min(length - bytes.len());
            bytes.extend_from_slice(&self.unread.split_to(count));
        }
        Ok(bytes.into())
    }
}

fn broken(cause: impl std::fmt::Display) -> Error {
    Error::not_done(Reason::Unavailable, format!("cannot read a request: {cause}"))
}

/// A message as chunks for HTTP/2. It keeps its reservation until it is dropped.
struct Chunks {
    bytes: Vec<u8>,
    taken: usize,
    _reservation: Option<Reservation>,
}

impl Chunks {
    fn new(Reserved { message, reservation }: Reserved<impl Message>) -> Self {
        let length = message.encoded_len();
        let mut bytes = Vec::with_capacity(PREFIX_BYTES + length);
        bytes.put_u8(0);
        bytes.put_u32(length as u32);
        message.encode_raw(&mut bytes);
        Self { bytes, taken: 0, _reservation: reservation }
    }
}

/// Encodes the messages of a response.
pub fn encode<M: Message>(
    messages: impl Stream<Item = Result<Reserved<M>>>,
) -> impl Stream<Item = Result<Bytes>> {
    messages.flat_map(|message| {
        let (chunks, error) = match message {
            Ok(message) => (Some(Chunks::new(message)), None),
            Err(error) => (None, Some(Err(error))),
        };
        stream::iter(chunks.into_iter().flatten().map(Ok).chain(error))
    })
}

impl Iterator for Chunks {
    type Item = Bytes;

    fn next(&mut self) -> Option<Bytes> {
        if self.bytes.len() <= CHUNK_BYTES {
            return (!self.bytes.is_empty()).then(|| std::mem::take(&mut self.bytes).into());
        }
        let chunk = self.bytes[self.taken..].chunks(CHUNK_BYTES).next()?;
        self.taken += chunk.len();
        Some(Bytes::copy_from_slice(chunk))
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
