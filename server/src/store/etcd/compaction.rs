//! When to drop etcd's history, which grows with every step.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// Once this many bytes of history have piled up they go, however young. It is an
/// eighth of etcd's default quota.
const HISTORY_BYTES: i64 = 256 << 20;

pub struct Compactor {
    history: Duration,
    /// The revisions seen since the last compaction, oldest first.
    seen: VecDeque<(Instant, i64)>,
    /// The least size in use since then.
    least_bytes: i64,
}

impl Compactor {
    pub fn new(history: Duration) -> Self {
        Self { history, seen: VecDeque::new(), least_bytes: i64::MAX }
    }

    /// Takes note of etcd's state, and names the revision to compact to, if any.
    pub fn observe(&mut self, now: Instant, revision: i64, bytes: i64) -> Option<i64> {
        if self.history.is_zero() {
            return None;
        }
        self.least_bytes = self.least_bytes.min(bytes);
        let age = |(then, _): &(Instant, i64)| now.duration_since(*then);
        let mut target = None;
        if bytes - self.least_bytes > HISTORY_BYTES {
            target = self.seen.drain(..).next_back();
        } else if self.seen.front().is_some_and(|oldest| age(oldest) >= self.history * 3 / 2) {
            let expired = self.seen.iter().take_while(|seen| age(seen) >= self.history).count();
            target = self.seen.drain(..expired).next_back();
        }
        if target.is_some() {
            self.least_bytes = bytes;
        }
        self.seen.push_back((now, revision));
        target.map(|(_, revision)| revision)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn history_goes_when_it_is_old_or_large() {
        let start = Instant::now();
        let at = |seconds| start + Duration::from_secs(seconds);
        let mut compactor = Compactor::new(Duration::from_secs(20));
        let targets: Vec<_> =
            (0..=30).filter_map(|s| compactor.observe(at(s), s as i64, 0)).collect();
        assert_eq!(targets, [10]);
        assert_eq!(compactor.observe(at(31), 31, HISTORY_BYTES + 1), Some(30));
        assert_eq!(compactor.observe(at(32), 32, HISTORY_BYTES + 2), None);
    }
}
