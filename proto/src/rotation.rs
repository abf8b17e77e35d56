//! Failing over between interchangeable servers.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::{Error, Result};

/// Interchangeable servers, of which all callers use the same one until it fails.
///
/// ```
/// use slmem_proto::rotation::Rotation;
///
/// let servers = Rotation::new(vec!["a", "b", "c"])?;
/// let (failed, _) = servers.current();
/// servers.move_on_from(failed);
/// // A second caller that saw the same failure does not skip a healthy server.
/// servers.move_on_from(failed);
/// assert_eq!(servers.current(), (1, "b"));
/// # Ok::<(), slmem_proto::Error>(())
/// ```
#[derive(Debug)]
pub struct Rotation<T> {
    servers: Vec<T>,
    current: AtomicUsize,
}

impl<T: Clone> Rotation<T> {
    /// Starts at the first server. An empty list is refused.
    pub fn new(servers: Vec<T>) -> Result<Self> {
        if servers.is_empty() {
            return Err(Error::invalid("name at least one server"));
        }
        Ok(Self { servers, current: AtomicUsize::new(0) })
    }

    /// Every server, by index.
    pub fn all(&self) -> &[T] {
        &self.servers
    }

    /// The server in use, after its index.
    pub fn current(&self) -> (usize, T) {
        let index = self.current.load(Relaxed);
        (index, self.servers[index].clone())
    }

    /// Moves to the server after `failed`, unless another caller has already moved on.
    pub fn move_on_from(&self, failed: usize) {
        let next = (failed + 1) % self.servers.len();
        let _ = self.current.compare_exchange(failed, next, Relaxed, Relaxed);
    }

    /// Moves to a server that is known to be the best choice.
    pub fn move_to(&self, index: usize) {
        self.current.store(index % self.servers.len(), Relaxed);
    }
}
