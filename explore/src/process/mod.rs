//! One process: its code, replayed and learned as an automaton.
//!
//! | Module | Job |
//! |---|---|
//! | `replay`, `prefixed` | The memories that code runs against |
//! | `code`, `typed` | The code under test, with its types erased |
//! | `reliance` | What must be tested before a search's result is given |
//! | `plan`, `node` | What a process may do, and one of its local states |
//! | `footprints` | The registers that it may still touch |
//! | `stop`, `automata` | Learning its transitions, and why that may end early |

pub mod automata;
pub mod code;
pub mod footprints;
pub mod node;
pub mod plan;
pub mod prefixed;
pub mod reliance;
pub mod replay;
pub mod stop;
pub mod typed;
