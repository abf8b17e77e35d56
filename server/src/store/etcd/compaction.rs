//! Which of etcd's revisions are old enough, or large enough, to drop.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

pub(super) struct Compactor {
    history: Duration,
    /// Once this many bytes of history have piled up they go, however young.
    history_bytes: i64,
    /// The revisions seen since the last compaction, oldest first.
    seen: VecDeque<(Instant, i64)>,
    /// The least size in use since then.
    least_bytes: i64,
}

impl Compactor {
    pub(super) fn new(history: Duration, history_bytes: i64) -> Self {
        Self { history, history_bytes, seen: VecDeque::new(), least_bytes: i64::MAX }
    }

    pub(super) fn note(&mut self, now: Instant, revision: i64) {
        if !self.history.is_zero() {
            self.seen.push_back((now, revision));
        }
    }

    /// Whether etcd has grown by too much since the last compaction.
    pub(super) fn has_piled_up(&mut self, bytes: i64) -> bool {
        self.least_bytes = self.least_bytes.min(bytes);
        bytes - self.least_bytes > self.history_bytes
    }

    /// The latest revision that was noted.
    pub(super) fn take_all(&mut self) -> Option<i64> {
        self.take(self.seen.len())
    }

    /// The latest revision that is older than the history to keep. It waits until half as
    /// much again has gathered, so that compactions are few.
    pub(super) fn take_expired(&mut self, now: Instant) -> Option<i64> {
        let age = |(then, _): &(Instant, i64)| now.duration_since(*then);
        self.seen.front().filter(|oldest| age(oldest) >= self.history * 3 / 2)?;
        self.take(self.seen.iter().take_while(|seen| age(seen) >= self.history).count())
    }

    fn take(&mut self, count: usize) -> Option<i64> {
        self.least_bytes = i64::MAX;
        self.seen.drain(..count).next_back().map(|(_, revision)| revision)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn history_goes_when_it_is_old_or_large() {
        let start = Instant::now();
        let at = |seconds| start + Duration::from_secs(seconds);
        let mut compactor = Compactor::new(Duration::from_secs(20), 1000);
        let mut targets = Vec::new();
        for second in 0..=30 {
            targets.extend(compactor.take_expired(at(second)));
            compactor.note(at(second), second as i64);
        }
        assert_eq!(targets, [10]);
        assert!(!compactor.has_piled_up(500) && compactor.has_piled_up(1501));
        assert_eq!(compactor.take_all(), Some(30));
        assert!(!compactor.has_piled_up(1502));
    }
}
