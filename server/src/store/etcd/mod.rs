//! The store in an etcd cluster. The server keeps nothing, so any number may serve it.
//!
//! Nothing is retried here after an unknown outcome. The session ends, and its
//! client resumes, on this server or another. Leases run on the servers' wall
//! clocks.

mod backup;
mod capacity;
mod cluster;
mod compaction;
mod errors;
mod identity;
mod keyspace;
mod quota;
mod requests;
mod scan;
mod startup;
mod steps;
mod store;
#[cfg(test)]
mod tests;
mod warning;

pub(crate) use backup::restore;
pub(crate) use keyspace::Etcd;
