//! Keeping file descriptors free for the process's own files.
//!
//! A new descriptor always gets the lowest free number. So a connection's number says how
//! close the whole process is to its limit, however many listeners and files it has.

use std::os::fd::AsRawFd;

use nix::sys::resource::{Resource, getrlimit, setrlimit};

/// How far [`raise_open_files_limit`] goes.
const WANTED: u64 = 65_536;
/// How many descriptors no connection may take.
const RESERVED: u64 = 32;
/// How many more are used only to tell clients that there is no room.
const FOR_REFUSALS: u64 = 32;

/// Raises this process's soft limit on open files to 65,536, or to its hard limit if that
/// is lower. The usual soft limit of 1,024 is too low for a server.
pub fn raise_open_files_limit() {
    if let Ok((soft, hard)) = getrlimit(Resource::RLIMIT_NOFILE)
        && soft < hard.min(WANTED)
        && let Err(cause) = setrlimit(Resource::RLIMIT_NOFILE, hard.min(WANTED), hard)
    {
        tracing::warn!(%cause, "cannot raise the limit of {soft} open files");
    }
}

/// The soft limit on open files.
pub(super) fn limit() -> u64 {
    getrlimit(Resource::RLIMIT_NOFILE).map_or(u64::MAX, |(soft, _)| soft)
}

/// What to do with a new connection.
pub(super) enum Admission {
    Serve,
    /// Answer its calls with an error, and close it soon.
    Refuse,
    Close,
}

impl Admission {
    pub(super) fn of(connection: &impl AsRawFd) -> Self {
        let limit = limit();
        let reserved = RESERVED.min(limit / 8);
        let for_refusals = FOR_REFUSALS.min(limit / 8);
        match limit.saturating_sub(connection.as_raw_fd() as u64) {
            free if free <= reserved => Self::Close,
            free if free <= reserved + for_refusals => Self::Refuse,
            _ => Self::Serve,
        }
    }
}
