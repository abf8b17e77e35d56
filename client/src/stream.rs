//! One `Session` call: its messages, packed if the server agrees.

use std::collections::VecDeque;

use slmem_proto::dial::Wire;
use slmem_proto::limits::{RESERVE_KEY, fitting};
use slmem_proto::packed::{self, Packing};
use slmem_proto::v1::session_request::Request;
use slmem_proto::v1::session_response::Response;
use slmem_proto::v1::{Close, PackedRequest, PackedResponse, Step};
use slmem_proto::{Error, Reason, Result};
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::codegen::http::uri::PathAndQuery;
use tonic::metadata::MetadataValue;
use tonic::{Status, Streaming};
use tonic_prost::ProstCodec;

const METHOD: &str = "/slmem.v1.Registers/Session";

pub struct Stream {
    /// Which of the store's servers it goes to.
    pub server: usize,
    /// The number of the first step that it has not been given.
    pub sent: u64,
    /// Never holds more than the session's unanswered steps. A failure to send shows as an
    /// error in the responses.
    requests: mpsc::UnboundedSender<PackedRequest>,
    responses: Streaming<PackedResponse>,
    packing: Packing,
}

impl Stream {
    /// Starts a call that asks for a seat, and whose steps will begin at number `first`.
    pub async fn open(
        server: usize,
        wire: Wire,
        greeting: Request,
        in_reserve: bool,
        first: u64,
    ) -> Result<Self> {
        let (requests, outgoing) = mpsc::unbounded_channel();
        let _ = requests.send(greeting.into());
        let mut call = tonic::Request::new(UnboundedReceiverStream::new(outgoing));
        call.metadata_mut().insert(packed::KEY, MetadataValue::from_static(packed::VERSION));
        if in_reserve {
            call.metadata_mut().insert(RESERVE_KEY, MetadataValue::from_static("yes"));
        }
        let mut client = tonic::client::Grpc::new(wire);
        client.ready().await.map_err(|cause| Status::from_error(cause.into()))?;
        let answer =
            client.streaming(call, PathAndQuery::from_static(METHOD), ProstCodec::default());
        let (metadata, responses, _) = answer.await?.into_parts();
        let agreed = metadata.get(packed::KEY).is_some_and(|value| value == packed::VERSION);
        Ok(Self { server, sent: first, requests, responses, packing: Packing::new(agreed) })
    }

    /// Sends those of the unanswered steps that it has not sent yet. They begin at `answered`.
    pub fn send_steps(&mut self, unanswered: &VecDeque<Step>, answered: u64) {
        while self.sent < answered + unanswered.len() as u64 && !self.requests.is_closed() {
            let unsent = unanswered.range((self.sent - answered) as usize..);
            let count = fitting(unsent.clone().map(Step::size));
            let list = self.packing.pack_steps(self.sent, unsent.take(count), answered);
            let _ = self.requests.send(list);
            self.sent += count as u64;
        }
    }

    pub fn send_close(&self) {
        let _ = self.requests.send(Request::Close(Close {}).into());
    }

    pub async fn receive(&mut self) -> Result<Response> {
        let message = self.responses.message().await?.unwrap_or_default();
        // Steps have run, whatever is wrong with their replies.
        let garbled = |error: Error| Error::unknown(error.reason, error.message);
        let response = self.packing.unpack_response(message).map_err(garbled)?;
        response.ok_or_else(|| Error::unknown(Reason::Unavailable, "the stream ended"))
    }
}
