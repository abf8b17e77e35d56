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

pub(crate) mod automata;
pub(crate) mod code;
pub(crate) mod footprints;
pub(crate) mod node;
pub(crate) mod plan;
pub(crate) mod prefixed;
pub(crate) mod reliance;
pub(crate) mod replay;
pub(crate) mod stop;
pub(crate) mod typed;
