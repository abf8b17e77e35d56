//! A fingerprint of what a process has seen.

use std::hash::{Hash, Hasher};

use smallvec::SmallVec;
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

/// A 128-bit fingerprint of what a process has seen.
///
/// A process is a deterministic function of its replies, so two executions with
/// equal trails are in the same local state, short of a hash collision.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Trail(u128);

impl Trail {
    /// Extends the trail by one event.
    pub fn record(&mut self, event: &impl Hash) {
        let mut bytes = Transcript(SmallVec::new());
        (self.0, event).hash(&mut bytes);
        self.0 = xxh3_128(&bytes.0);
    }

    /// Adds an object's locals to the trail, or takes them out again if they were the
    /// last thing added.
    #[must_use]
    pub fn toggled(self, locals: &impl Hash) -> Self {
        let mut fingerprint = Self::default();
        fingerprint.record(locals);
        Self(self.0 ^ fingerprint.0)
    }
}

/// Gathers what `Hash` feeds it, since `Hasher` itself yields only 64 bits.
struct Transcript(SmallVec<[u8; 1024]>);

impl Hasher for Transcript {
    fn write(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    fn finish(&self) -> u64 {
        xxh3_64(&self.0)
    }
}
