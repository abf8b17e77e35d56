//! Shorthand for the messages of a session.

use std::fmt;

use bytes::Bytes;

use crate::v1::session_request::Request;
use crate::v1::session_response::Response;
use crate::v1::step::Action;
use crate::v1::{Reply, SessionRequest, SessionResponse, Shape, Step};

impl Step {
    /// A step that reads `key`.
    pub fn read(key: impl Into<String>) -> Self {
        Self { action: Action::Read.into(), key: key.into(), value: None }
    }

    /// A step that writes `key`, or frees it.
    pub fn write(key: impl Into<String>, value: Option<Bytes>) -> Self {
        Self { action: Action::Write.into(), key: key.into(), value }
    }

    /// Whether the step is a write.
    pub fn is_write(&self) -> bool {
        self.action() == Action::Write
    }

    /// The bytes of its key and value.
    pub fn size(&self) -> usize {
        self.key.len() + self.value.as_ref().map_or(0, Bytes::len)
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let action = if self.is_write() { "write" } else { "read" };
        write!(f, "{action} {}", self.key.escape_debug())
    }
}

impl Reply {
    /// The bytes of its value.
    pub fn size(&self) -> usize {
        self.value.as_ref().map_or(0, Bytes::len)
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { kind, format_version, processes } = self;
        let noun = if *processes == 1 { "process" } else { "processes" };
        write!(f, "{kind} for {processes} {noun} (format {format_version})")
    }
}

impl From<Request> for SessionRequest {
    fn from(request: Request) -> Self {
        Self { request: Some(request) }
    }
}

impl From<Response> for SessionResponse {
    fn from(response: Response) -> Self {
        Self { response: Some(response) }
    }
}
