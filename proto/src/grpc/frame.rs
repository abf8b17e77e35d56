//! A frame is one message as it travels: a prefix, and then its encoding.

use bytes::{BufMut, Bytes};
use prost::Message;

use crate::{Error, Result};

/// A flag for compression, and the message's length.
pub(super) const PREFIX_BYTES: usize = 5;

/// Encodes a message, in a buffer of its own.
pub fn frame(message: &impl Message) -> Bytes {
    let length = message.encoded_len();
    let mut bytes = Vec::with_capacity(PREFIX_BYTES + length);
    bytes.put_u8(0);
    bytes.put_u32(length as u32);
    message.encode_raw(&mut bytes);
    bytes.into()
}

/// Decodes a frame. The message's fields of bytes share the frame's buffer.
pub fn parse<M: Message + Default>(frame: &Bytes) -> Result<M> {
    M::decode(frame.slice(PREFIX_BYTES..)).map_err(|cause| Error::invalid(cause.to_string()))
}
