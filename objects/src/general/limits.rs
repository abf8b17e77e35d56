//! The sizes at which a general object prunes, cuts its checkpoints and fetches nodes.

use crate::memory::REGISTER_LIMIT;

/// The sizes at which a general object prunes, cuts its checkpoints and fetches nodes.
///
/// The default is what ships. A simulation makes them tiny, so that a short run takes
/// every path. None may be zero, and all processes must agree on `chunk_bytes`.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Hash)]
pub struct Limits {
    /// How many nodes, of all processes, a small state is checkpointed after.
    pub interval_nodes: u64,
    /// It is also checkpointed once its new nodes take this many bytes.
    pub interval_bytes: u64,
    /// A large state waits for one node for so many of its bytes, or for half as many
    /// bytes as it has. That keeps the cost for each change constant as the state grows.
    pub checkpoint_bytes_per_node: u64,
    /// An object that takes this many bytes is pruned as soon as it is cleared.
    pub worth_clearing_bytes: u64,
    /// The bytes of a checkpoint in one register.
    pub chunk_bytes: usize,
    /// How many nodes are fetched in one list, unless they have proved to be small.
    pub fetch_nodes: usize,
    /// Lists of small nodes double up to this many. A large state has thousands of nodes
    /// above its checkpoint, and a distant joiner must get them all within one deadline
    /// if it lives for only one call.
    pub small_fetch_nodes: usize,
    /// Those lists stop doubling at this many bytes.
    pub small_fetch_bytes: usize,
    /// About how many nodes are read on a guess, before a scan has shown them.
    pub guess_nodes: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            interval_nodes: 256,
            interval_bytes: 256 << 10,
            checkpoint_bytes_per_node: 256,
            worth_clearing_bytes: 64 << 10,
            chunk_bytes: REGISTER_LIMIT,
            fetch_nodes: 128,
            small_fetch_nodes: 4096,
            small_fetch_bytes: 1 << 20,
            guess_nodes: 512,
        }
    }
}
