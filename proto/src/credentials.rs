//! What a caller or a listener shows to prove who it is.

use std::fmt;

use tonic::transport::Identity;

use crate::token::Token;

/// The token and certificate that a caller presents, and the certificates that it trusts.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Credentials {
    /// Sent with every request.
    pub token: Option<Token>,
    /// The PEM certificates to trust for `https` URLs, in place of the system's.
    pub authority: Option<Vec<u8>>,
    /// A client certificate, for servers that ask for one, as etcd may.
    pub identity: Option<KeyPair>,
}

/// A PEM certificate chain and its private key.
#[derive(Clone)]
pub struct KeyPair {
    /// The chain.
    pub certificate: Vec<u8>,
    /// The key.
    pub key: Vec<u8>,
}

impl From<&KeyPair> for Identity {
    fn from(pair: &KeyPair) -> Self {
        Self::from_pem(&pair.certificate, &pair.key)
    }
}

impl fmt::Debug for KeyPair {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("KeyPair(..)")
    }
}
