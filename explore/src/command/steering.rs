//! How a live process is steered, and what it reveals to its scheduler.

use std::collections::VecDeque;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};
use slmem_objects::Key;

use crate::schedule::Action;

const FLIPPED: &str = "slmem/flipped/";
const RETURNED: &str = "slmem/returned";

/// What a live process does for a scheduler that holds its steps at a proxy.
///
/// It reveals things by reading a reserved register, so that the scheduler learns them
/// in order with its steps. The default reveals nothing, and flips fair coins.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Steering {
    /// Whether it reveals each coin once it has been flipped.
    pub reveals_coins: bool,
    /// The objects for which it reveals the end of each call.
    pub reveals_returns: Vec<String>,
    /// The sides that its first coins show, when a schedule is replayed.
    pub sides: VecDeque<u32>,
    /// What its later coins follow from, in place of the operating system's randomness.
    pub seed: Option<u64>,
}

impl Steering {
    /// The side that the next coin shows, unless it is left to the operating system.
    pub(super) fn next_side(&mut self, sides: u32) -> Option<u32> {
        let seeded = self.seed.as_mut().map(|seed| {
            let mut random = ChaCha8Rng::seed_from_u64(*seed);
            let side = random.random_range(0..sides);
            *seed = random.random();
            side
        });
        self.sides.pop_front().filter(|&side| side < sides).or(seeded)
    }
}

/// What a live process has revealed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Revealed {
    /// Its coin showed this side.
    Side(u32),
    /// Its call has returned.
    Return,
}

impl Revealed {
    /// What a step reveals, if anything.
    pub fn by(step: &Action) -> Option<Self> {
        let Action::Read(key) = step else { return None };
        let key = key.as_str();
        match key.strip_prefix(FLIPPED) {
            Some(side) => side.parse().ok().map(Self::Side),
            None => (key == RETURNED).then_some(Self::Return),
        }
    }

    pub(super) fn key(self) -> Key {
        match self {
            Self::Side(side) => format!("{FLIPPED}{side}").into(),
            Self::Return => RETURNED.into(),
        }
    }
}
