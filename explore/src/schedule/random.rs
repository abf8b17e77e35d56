//! Every move by a process chosen at random.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Scheduler;

/// Chooses uniformly.
pub struct Random(ChaCha8Rng);

impl Random {
    /// The scheduler that follows from a seed.
    pub fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }
}

impl Scheduler for Random {
    fn choose(&mut self, enabled: &[usize]) -> usize {
        enabled[self.0.random_range(0..enabled.len())]
    }
}
