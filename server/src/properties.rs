//! What the property tests share: a seeded runner, and ways to damage a file.

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed};

use crate::store::frames::Frame;
use crate::store::layout::Entry;

/// How many cases a test tries, which `PROPTEST_CASES` sets.
pub(crate) fn cases() -> u32 {
    Config::default().cases
}

/// The same cases every time, unless `PROPTEST_RNG_SEED` is set.
pub(crate) fn seeded() -> Config {
    let mut config = Config { failure_persistence: None, ..Config::default() };
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(1);
    }
    config
}

#[derive(Clone, Debug)]
pub(crate) enum Damage {
    Flip(Index, u8),
    Cut(Index),
    Insert(Index, Vec<u8>),
    Remove(Index, usize),
    Zero(Index, usize),
    /// Copies this many bytes from the first place over the second.
    Copy(Index, Index, usize),
}

impl Damage {
    pub(crate) fn any() -> impl Strategy<Value = Self> {
        let place = any::<Index>;
        let length = || 1..100usize;
        prop_oneof![
            (place(), 1..=u8::MAX).prop_map(|(at, bits)| Self::Flip(at, bits)),
            place().prop_map(Self::Cut),
            (place(), prop::collection::vec(any::<u8>(), length()))
                .prop_map(|(at, bytes)| Self::Insert(at, bytes)),
            (place(), length()).prop_map(|(at, length)| Self::Remove(at, length)),
            (place(), length()).prop_map(|(at, length)| Self::Zero(at, length)),
            (place(), place(), length())
                .prop_map(|(from, to, length)| Self::Copy(from, to, length)),
        ]
    }

    /// A damaged copy of some bytes. Now and then it is no different.
    pub(crate) fn done_to(&self, whole: &[u8]) -> Vec<u8> {
        let size = whole.len();
        let span = |at: &Index, length: usize| at.index(size)..size.min(at.index(size) + length);
        let mut bytes = whole.to_vec();
        match self {
            Self::Flip(at, bits) => bytes[at.index(size)] ^= bits,
            Self::Cut(at) => bytes.truncate(at.index(size)),
            Self::Insert(at, extra) => {
                let at = at.index(size + 1);
                bytes.splice(at..at, extra.iter().copied());
            }
            Self::Remove(at, length) => drop(bytes.drain(span(at, *length))),
            Self::Zero(at, length) => bytes[span(at, *length)].fill(0),
            Self::Copy(from, to, length) => {
                for (to, from) in span(to, *length).zip(span(from, *length)) {
                    bytes[to] = whole[from];
                }
            }
        }
        bytes
    }
}

/// A frame of any keys and values, most of them close to those of real records. Written with
/// sound checksums, it reaches the decoders behind them.
pub(crate) fn odd_frame() -> impl Strategy<Value = Frame> {
    let key = "m|s/[ab]?\\x00(h|p[0-9]{4}|p4294967295|p\\+001|r.{0,2})|.{0,4}";
    let value = prop::collection::vec(prop_oneof![any::<u8>(), 0..20u8], 0..12);
    let entry = (key, prop::option::weighted(0.9, value))
        .prop_map(|(key, value)| Entry { key, value: value.map(Into::into) });
    let deleted = prop::option::weighted(0.1, "[ab]?");
    (prop::collection::vec(entry, 0..3), deleted).prop_map(|(entries, deleted)| Frame {
        deleted_spaces: deleted.into_iter().collect(),
        ..Frame::of(entries)
    })
}
