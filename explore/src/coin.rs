//! Coins for randomized programs.
//!
//! A flip is a move of its own: a read of a reserved register. The explorer answers
//! that read with every side in turn. On a server the register is unset, so once the
//! read has run the process draws a side from its operating system. A scheduler
//! therefore decides when a coin is flipped, and cannot see it before.

use rand::{Rng, TryRngCore};
use slmem_objects::{Error, Memory, Result};

/// The most sides that a coin may have.
pub const SIDES: u32 = 1024;
/// What the key of a flip begins with. The number of sides follows.
const PREFIX: &str = "slmem/flip/";

/// Flips a fair coin, and gives a number below `sides`.
pub async fn flip(memory: &mut impl Memory, sides: u32) -> Result<u32> {
    if !(1..=SIDES).contains(&sides) {
        return Err(Error::Invalid(format!("a coin has 1 to {SIDES} sides, and not {sides}")));
    }
    let chosen = memory.read(&format!("{PREFIX}{sides}").into()).await?;
    let chosen = chosen.and_then(|bytes| bytes[..].try_into().ok().map(u32::from_le_bytes));
    Ok(chosen.unwrap_or_else(|| rand::rngs::OsRng.unwrap_err().random_range(0..sides)))
}

/// How many sides the coin has, if a read of `key` is a flip.
#[doc(hidden)]
pub fn sides(key: &str) -> Option<u32> {
    key.strip_prefix(PREFIX)?.parse().ok().filter(|sides| (1..=SIDES).contains(sides))
}
