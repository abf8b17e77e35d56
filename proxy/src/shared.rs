//! What all of a proxy's calls share: its faults, its servers and its memory.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use parking_lot::Mutex;
use slmem_proto::budget::Budget;
use slmem_proto::dial::Wire;
use slmem_proto::limits::{MemoryBudget, WIDE_WINDOW_BYTES};
use slmem_proto::rotation::Rotation;
use slmem_proto::stall::Watchdog;
use slmem_proto::{Error, Reason, Result};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::state::FaultState;

/// The most sessions at once.
const SESSIONS: usize = 4096;

/// The budget has four equal parts: the messages, and the windows, of each direction.
pub(crate) struct Shared {
    pub state: Mutex<FaultState>,
    pub unary_calls: AtomicU64,
    pub sessions: Arc<Semaphore>,
    pub servers: Rotation<Wire>,
    /// The same servers, for the calls that get no wide window.
    narrow_servers: Vec<Wire>,

    /// Each direction has its own budget, so a request never waits for memory that only
    /// its own reply would free.
    pub requests: Arc<Budget>,
    pub replies: Arc<Budget>,
    pub request_window_bytes: usize,
    wide_reply_windows: Arc<Semaphore>,
    pub watchdog: Watchdog,
}

/// Where one call goes.
pub(crate) struct Upstream {
    index: usize,
    pub wire: Wire,
    _wide_window: Option<OwnedSemaphorePermit>,
}

impl Shared {
    pub(crate) fn new(servers: Vec<Wire>, state: FaultState, memory: MemoryBudget) -> Result<Self> {
        let part = memory.bytes() / 4;
        Ok(Self {
            state: Mutex::new(state),
            unary_calls: AtomicU64::new(0),
            sessions: Arc::new(Semaphore::new(SESSIONS)),
            narrow_servers: servers.iter().map(Wire::with_narrow_windows).collect(),
            servers: Rotation::new(servers)?,
            requests: Arc::new(Budget::new(part, SESSIONS)),
            replies: Arc::new(Budget::new(part, SESSIONS)),
            request_window_bytes: part,
            wide_reply_windows: Arc::new(Semaphore::new(part / WIDE_WINDOW_BYTES as usize)),
            watchdog: Watchdog::default(),
        })
    }

    /// The server in use, with a wide window if one is left.
    pub(crate) fn upstream(&self) -> Upstream {
        let (index, wide) = self.servers.current();
        let permit = self.wide_reply_windows.clone().try_acquire_owned().ok();
        let wire = if permit.is_some() { wide } else { self.narrow_servers[index].clone() };
        Upstream { index, wire, _wide_window: permit }
    }

    /// Moves on from a server that cannot answer, and names it in the error.
    pub(crate) fn blame(&self, upstream: &Upstream, mut error: Error) -> Error {
        if error.reason == Reason::Unavailable {
            self.servers.move_on_from(upstream.index);
            error.message = format!("its upstream {}: {error}", upstream.wire.url());
        }
        error
    }

    /// Whether any message is waiting for memory.
    pub(crate) fn is_contended(&self) -> bool {
        self.requests.is_contended() || self.replies.is_contended()
    }
}
