//! gRPC's message framing, for the calls that carry values.
//!
//! tonic gives each stream two buffers that grow to its largest message and never shrink,
//! and it allocates for a message before the service can object. Here a message has a
//! buffer of its own, and a large one is read only once there is [room](crate::budget).

mod frame;
mod inbox;
mod reader;
mod request;
mod response;

pub use frame::{frame, parse};
pub use inbox::{Inbox, Requests, decode, decode_only};
pub use reader::Reader;
pub use request::{SESSION_PATH, call};
pub use response::{chunks, encode, respond};

pub use crate::budget::Reserved;
