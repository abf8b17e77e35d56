//! Keeping long work from holding up the serving thread.
//!
//! Work on files goes to another thread. Work on the table is divided into turns, and the
//! other clients are served between them.

use slmem_proto::{Error, Reason, Result};
use tokio::runtime::Handle;

/// A turn ends once it has dealt with records that cost this many stored bytes. For small
/// registers, that is about as much work as one full list of steps.
pub(crate) const TURN_BYTES: usize = 512 << 10;

/// Does file work on a thread that may block.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let stopped = |cause| Error::unknown(Reason::Unavailable, format!("file work failed: {cause}"));
    tokio::task::spawn_blocking(work).await.map_err(stopped)?
}

/// Frees a large structure in turns. Each step of `garbage` frees one record, and gives
/// its cost.
///
/// Another thread would not do: an allocator may leave the bookkeeping for what that frees
/// to the thread that allocated it, all at once.
pub(crate) fn free_in_turns(garbage: impl Iterator<Item = usize> + Send + 'static) {
    // Without a runtime nobody is waiting.
    let Ok(runtime) = Handle::try_current() else { return };
    runtime.spawn(async move {
        let mut freed = 0;
        for cost in garbage {
            freed += cost;
            if freed >= TURN_BYTES {
                freed = 0;
                tokio::task::yield_now().await;
            }
        }
    });
}
