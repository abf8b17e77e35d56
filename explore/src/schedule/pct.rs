//! Probabilistic concurrency testing, from Burckhardt, Kothari, Musuvathi and
//! Nagarakatte, *A Randomized Scheduler with Probabilistic Guarantees of Finding Bugs*.

use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Scheduler;

/// Runs the process of highest priority, and demotes it at a few random moves.
///
/// That makes the long stalls which uniform choice almost never does.
pub struct Pct {
    /// Highest priority first.
    ranking: Vec<usize>,
    demotions: Vec<u64>,
    moves: u64,
}

impl Pct {
    /// A scheduler for bugs that take `depth` orderings, in about `length` moves.
    pub fn new(seed: u64, processes: usize, depth: usize, length: u64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut ranking: Vec<_> = (0..processes).collect();
        ranking.shuffle(&mut random);
        let demotions = (1..depth).map(|_| random.random_range(1..=length.max(1))).collect();
        Self { ranking, demotions, moves: 0 }
    }
}

impl Scheduler for Pct {
    fn choose(&mut self, enabled: &[usize]) -> usize {
        self.ranking.retain(|process| enabled.contains(process));
        let chosen = self.ranking.first().copied().unwrap_or(enabled[0]);
        self.moves += 1;
        if self.demotions.contains(&self.moves) && !self.ranking.is_empty() {
            self.ranking.rotate_left(1);
        }
        chosen
    }
}
