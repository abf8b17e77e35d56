//! The gRPC protocol of slmem, and the transport that carries it.
//!
//! The `.proto` files in `slmem/v1` are the reference for every language.
//!
//! | Module | Job |
//! |---|---|
//! | [`v1`] | The generated messages and services |
//! | [`limits`] | The sizes that every server and client agrees on |
//! | `packed` | The optional, shorter form of a session's messages |
//! | [`dial`] | Reaching a server: TLS, token and keepalives |
//! | `rotation` | Failing over to the next server |
//! | [`listen`] | Serving: TLS, token, keepalives, health, reflection and shutdown |
//! | `keepalive` | Telling a dead link from a slow one |
//! | `grpc`, `budget`, `stall` | Messages in flight, and the bound on their memory |

#[doc(hidden)]
pub mod budget;
mod credentials;
pub mod dial;
mod error;
#[doc(hidden)]
pub mod grpc;
mod keepalive;
pub mod limits;
pub mod listen;
mod messages;
#[doc(hidden)]
pub mod packed;
#[doc(hidden)]
pub mod rotation;
#[doc(hidden)]
pub mod stall;
mod token;
mod verbs;

pub use error::{Error, Outcome, Result};
pub use token::Token;
pub use v1::Reason;

/// The messages and services of package `slmem.v1`.
#[allow(missing_docs, clippy::all)]
pub mod v1 {
    tonic::include_proto!("slmem.v1");
}
