//! The bearer token.

use std::fmt;

use http::HeaderValue;
use subtle::ConstantTimeEq;

use crate::{Error, Result};

/// A shared secret. It prints as nothing, so it cannot reach a log.
#[derive(Clone)]
pub struct Token(HeaderValue);

impl Token {
    /// A token of printable ASCII. Space around it is ignored.
    pub fn new(secret: &str) -> Result<Self> {
        let secret = secret.trim_start_matches('\u{feff}').trim();
        let printable = !secret.is_empty() && secret.bytes().all(|byte| byte.is_ascii_graphic());
        match HeaderValue::try_from(format!("Bearer {secret}")) {
            Ok(mut header) if printable => {
                header.set_sensitive(true);
                Ok(Self(header))
            }
            _ => Err(Error::invalid("a token must be one word of printable ASCII")),
        }
    }

    pub(crate) fn header(&self) -> &HeaderValue {
        &self.0
    }

    pub(crate) fn admits(&self, header: Option<&HeaderValue>) -> bool {
        header.is_some_and(|header| header.as_bytes().ct_eq(self.0.as_bytes()).into())
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token(..)")
    }
}
