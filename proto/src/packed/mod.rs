//! The optional, shorter form of a session's messages: see `packed.proto`.
//!
//! Each end of a stream has a [`Packing`], and passes every message through it, in order.
//!
//! ```
//! use prost::Message;
//! use slmem_proto::packed::Packing;
//! use slmem_proto::v1::{Replies, Reply, session_response::Response};
//!
//! let mut server = Packing::new(true);
//! let mut client = Packing::new(true);
//! let replies = vec![Reply { value: Some(vec![7; 1000].into()) }];
//! let response = Response::Replies(Replies { first: 0, replies });
//!
//! let first = server.pack_response(response.clone());
//! let again = server.pack_response(response.clone());
//! assert!(first.encoded_len() > 1000 && again.encoded_len() < 10);
//! assert_eq!(client.unpack_response(first)?, Some(response.clone()));
//! assert_eq!(client.unpack_response(again)?, Some(response));
//! # Ok::<(), slmem_proto::Error>(())
//! ```

mod dictionary;
#[cfg(test)]
mod tests;

use bytes::Bytes;

use crate::limits::{self, LIST_STEPS};
use crate::v1::packed_request::Request as WireRequest;
use crate::v1::packed_response::Response as WireResponse;
use crate::v1::session_request::Request;
use crate::v1::session_response::Response;
use crate::v1::step::Action;
use crate::v1::{
    PackedReplies, PackedRequest, PackedResponse, PackedSteps, PackedWrite, Replies, Reply, Step,
    Steps,
};
use crate::{Error, Result};
use dictionary::{Decoder, Encoder};

/// The metadata with which a client offers to pack, and a server agrees.
pub const KEY: &str = "slmem-packed";
/// The value of that metadata.
pub const VERSION: &str = "1";

/// The most bytes of keys in a packed list, so that a small message cannot unpack to a large one.
const KEY_BYTES: usize = 32 << 10;

/// One end of a session's stream.
#[derive(Debug)]
pub struct Packing {
    /// Absent if the other end takes only plain messages.
    outgoing: Option<Encoder>,
    incoming: Decoder,
}

impl Packing {
    /// The start of a stream. Unless both ends have `agreed`, it sends only plain messages.
    pub fn new(agreed: bool) -> Self {
        Self { outgoing: agreed.then(Encoder::default), incoming: Decoder::default() }
    }

    /// A list as it is sent. The arguments are the fields of [`Steps`].
    pub fn pack_steps<'a>(
        &mut self,
        first: u64,
        steps: impl Iterator<Item = &'a Step> + Clone,
        acknowledged: u64,
    ) -> PackedRequest {
        let mut key_bytes = 0;
        let mut writes = Vec::new();
        let mut all_valid = true;
        for (index, step) in (0..).zip(steps.clone()) {
            key_bytes += step.key.len();
            match step.action() {
                Action::Write => writes.push(PackedWrite { index, value: step.value.clone() }),
                action => all_valid &= action == Action::Read && step.value.is_none(),
            }
        }
        let Some(encoder) = self.outgoing.as_mut().filter(|_| all_valid && key_bytes <= KEY_BYTES)
        else {
            let steps = steps.cloned().collect();
            return Request::Steps(Steps { first, steps, acknowledged }).into();
        };
        let keys = steps.map(|step| Some(step.key.as_bytes()));
        let keys = Some(encoder.encode(keys, Bytes::copy_from_slice));
        let list = PackedSteps { first, keys, acknowledged, writes };
        PackedRequest { request: Some(WireRequest::Packed(list)) }
    }

    /// A request that has come, in its plain form. It is `None` if it has no known case.
    pub fn unpack_request(&mut self, message: PackedRequest) -> Result<Option<Request>> {
        let Some(request) = message.request else { return Ok(None) };
        Ok(Some(match request {
            WireRequest::Open(open) => Request::Open(open),
            WireRequest::Resume(resume) => Request::Resume(resume),
            WireRequest::Steps(list) => Request::Steps(list),
            WireRequest::Close(close) => Request::Close(close),
            WireRequest::Packed(list) => Request::Steps(self.unpack_steps(list)?),
        }))
    }

    fn unpack_steps(&mut self, list: PackedSteps) -> Result<Steps> {
        let keys = list.keys.unwrap_or_default();
        let mut key_bytes = 0;
        limits::check("steps in a list", keys.codes.len(), LIST_STEPS)?;
        let mut steps = self.incoming.decode(keys, |key| {
            let key = key.map_or(&[][..], Bytes::as_ref);
            key_bytes += key.len();
            limits::check("bytes of keys in a packed list", key_bytes, KEY_BYTES)?;
            let key = str::from_utf8(key).map_err(|_| Error::invalid("a key must be UTF-8"))?;
            Ok(Step::read(key))
        })?;
        let mut earliest = 0;
        for PackedWrite { index, value } in list.writes {
            let step = steps.get_mut(index as usize).filter(|_| index >= earliest);
            let misplaced = || Error::invalid(format!("the packed write {index} is out of place"));
            let step = step.ok_or_else(misplaced)?;
            step.action = Action::Write.into();
            step.value = value;
            earliest = index + 1;
        }
        Ok(Steps { first: list.first, steps, acknowledged: list.acknowledged })
    }

    /// A response as it is sent.
    pub fn pack_response(&mut self, response: Response) -> PackedResponse {
        let response = match (response, &mut self.outgoing) {
            (Response::Seated(seated), _) => WireResponse::Seated(seated),
            (Response::Closed(closed), _) => WireResponse::Closed(closed),
            (Response::Replies(batch), None) => WireResponse::Replies(batch),
            (Response::Replies(Replies { first, replies }), Some(encoder)) => {
                let values = replies.into_iter().map(|reply| reply.value);
                let values = Some(encoder.encode(values, |value| value));
                WireResponse::Packed(PackedReplies { first, values })
            }
        };
        PackedResponse { response: Some(response) }
    }

    /// A response that has come, in its plain form. It is `None` if it has no known case.
    pub fn unpack_response(&mut self, message: PackedResponse) -> Result<Option<Response>> {
        let Some(response) = message.response else { return Ok(None) };
        Ok(Some(match response {
            WireResponse::Seated(seated) => Response::Seated(seated),
            WireResponse::Closed(closed) => Response::Closed(closed),
            WireResponse::Replies(batch) => Response::Replies(batch),
            WireResponse::Packed(PackedReplies { first, values }) => {
                let reply = |value: Option<&Bytes>| Ok(Reply { value: value.cloned() });
                let values = values.unwrap_or_default();
                limits::check("replies in a message", values.codes.len(), LIST_STEPS)?;
                let replies = self.incoming.decode(values, reply)?;
                Response::Replies(Replies { first, replies })
            }
        }))
    }
}

impl From<Request> for PackedRequest {
    fn from(request: Request) -> Self {
        let request = match request {
            Request::Open(open) => WireRequest::Open(open),
            Request::Resume(resume) => WireRequest::Resume(resume),
            Request::Steps(list) => WireRequest::Steps(list),
            Request::Close(close) => WireRequest::Close(close),
        };
        Self { request: Some(request) }
    }
}
