//! A type with many levels of dominance, and none of the optional methods.
//!
//! So each of its operations is a node, and waits for the state.

use serde::{Deserialize, Serialize};
use slmem_objects::laws;
use slmem_objects::types::SimpleType;

/// An odometer: setting a wheel zeroes those below it, so dominance has a level
/// for each wheel, and one more for reads.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Wheels([u8; 3]);

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) enum Turn {
    Tick,
    Set(usize, u8),
    Read,
}

impl SimpleType for Wheels {
    const NAME: &'static str = "wheels";
    type Operation = Turn;
    type Response = Option<[u8; 3]>;

    fn apply(&mut self, turn: &Turn) -> Option<[u8; 3]> {
        match *turn {
            Turn::Tick => self.0[0] = self.0[0].wrapping_add(1),
            Turn::Set(wheel, value) => {
                self.0[..wheel].fill(0);
                self.0[wheel] = value;
            }
            Turn::Read => return Some(self.0),
        }
        None
    }

    fn overwrites(later: &Turn, earlier: &Turn) -> bool {
        match (later, earlier) {
            (_, Turn::Read) | (Turn::Set(..), Turn::Tick) => true,
            (Turn::Set(high, _), Turn::Set(low, _)) => high >= low,
            _ => false,
        }
    }
}

pub(super) fn samples() -> Vec<Turn> {
    let sets = (0..3).flat_map(|wheel| [Turn::Set(wheel, 10), Turn::Set(wheel, 20)]);
    sets.chain([Turn::Tick, Turn::Tick, Turn::Tick, Turn::Read]).collect()
}

#[test]
fn the_odometer_is_simple() {
    laws::check::<Wheels>(&samples()).unwrap();
}
