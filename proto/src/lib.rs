//! The gRPC protocol of slmem, and the transport that carries it.

/// The messages and services of package `slmem.v1`.
#[allow(missing_docs, clippy::all)]
pub mod v1 {
    tonic::include_proto!("slmem.v1");
}
