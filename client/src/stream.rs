//! One `Session` call: its messages, packed if both ends agree.

use std::collections::VecDeque;

use bytes::Bytes;
use http::{HeaderMap, HeaderValue};
use slmem_proto::dial::Wire;
use slmem_proto::grpc::{self, Reader};
use slmem_proto::limits::{RESERVE_KEY, fitting};
use slmem_proto::packed::{self, Packing};
use slmem_proto::v1::session_request::Request;
use slmem_proto::v1::session_response::Response;
use slmem_proto::v1::{Close, PackedRequest, Step};
use slmem_proto::{Error, Outcome, Reason, Result};
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;

use crate::allowance::Allowance;

/// It keeps no buffer between messages, so an idle stream is small whatever it has moved.
pub(crate) struct Stream {
    /// Which of the store's servers it goes to.
    pub server: usize,
    /// The number of the first step that it has not been given.
    pub sent: u64,
    /// Never holds more than the session's unanswered steps. A failure to send shows as an
    /// error in the responses.
    requests: mpsc::UnboundedSender<Bytes>,
    responses: Reader,
    packing: Packing,
}

/// What a call asks of the server.
pub(crate) struct Wishes {
    /// That its writes may use the room which a full server keeps in reserve.
    pub in_reserve: bool,
    pub packs: bool,
}

impl Stream {
    /// Starts a call that asks for a seat, and whose steps will begin at number `first`.
    pub(crate) async fn open(
        server: usize,
        wire: Wire,
        greeting: Request,
        wishes: Wishes,
        first: u64,
    ) -> Result<Self> {
        let (requests, outgoing) = mpsc::unbounded_channel();
        let _ = requests.send(grpc::frame(&PackedRequest::from(greeting)));
        let mut metadata = HeaderMap::new();
        if wishes.packs {
            metadata.insert(packed::KEY, HeaderValue::from_static(packed::VERSION));
        }
        if wishes.in_reserve {
            metadata.insert(RESERVE_KEY, HeaderValue::from_static("yes"));
        }
        let frames = UnboundedReceiverStream::new(outgoing);
        let response = grpc::call(wire, grpc::SESSION_PATH, metadata, frames).await?;
        let agreed = response.headers().get(packed::KEY).is_some_and(|it| it == packed::VERSION);
        let responses = Reader::new(response.into_body());
        Ok(Self { server, sent: first, requests, responses, packing: Packing::new(agreed) })
    }

    /// Sends those of the unanswered steps that it has not sent yet. They begin at `answered`.
    pub(crate) fn send_steps(&mut self, unanswered: &VecDeque<Step>, answered: u64) {
        while self.sent < answered + unanswered.len() as u64 && !self.requests.is_closed() {
            let unsent = unanswered.range((self.sent - answered) as usize..);
            let count = fitting(unsent.clone().map(Step::size));
            let list = self.packing.pack_steps(self.sent, unsent.take(count), answered);
            let _ = self.requests.send(grpc::frame(&list));
            self.sent += count as u64;
        }
    }

    pub(crate) fn send_close(&self) {
        let _ = self.requests.send(grpc::frame(&PackedRequest::from(Request::Close(Close {}))));
    }

    /// The next response. A large one is read only once the `allowance`, if any, covers it.
    pub(crate) async fn receive(&mut self, allowance: Option<&Allowance>) -> Result<Response> {
        let ended = || Error::unknown(Reason::Unavailable, "the stream ended");
        let length = self.responses.length().await?.ok_or_else(ended)?;
        if let Some(allowance) = allowance {
            Box::pin(allowance.cover(length)).await?;
        }
        let frame = self.responses.frame(length).await?;
        let response =
            grpc::parse(&frame).and_then(|message| self.packing.unpack_response(message));
        // Steps have run, whatever is wrong with their replies.
        response.map_err(|error| error.with_outcome(Outcome::Unknown))?.ok_or_else(ended)
    }
}
