//! Every transition of a program that has been seen, and the tests that they are right.
//!
//! | Module | Job |
//! |---|---|
//! | `table` | The transitions, and histories in words |
//! | `diagnosis` | Whether a difference from the table means a wrong mark, or no determinism |
//! | `learner` | Learns a transition by replay, and compares each answer with the table |
//! | `cycles`, `testing` | The histories that are replayed after a search |
//! | `growth` | The loop that has kept a search from ending |

mod cycles;
mod diagnosis;
pub(super) mod growth;
mod learner;
mod table;
pub(super) mod testing;

pub(super) use learner::Learner;
