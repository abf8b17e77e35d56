//! Histories, checker, explorer, games and experiments for slmem.
//!
//! | Module | Job |
//! |---|---|
//! | [`history`], [`check`] | Recorded operations, and whether they are linearizable |
//! | [`program`], [`schedule`] | What processes do, and in which order they step |
//! | [`explore`] | Every schedule of a program: strong, linearizable or neither |
//! | [`game`] | The best adversary, computed and then played |
//! | [`agent`], [`run`] | Real client processes, under faults or a schedule |
//! | [`experiment`] | Sweeps of runs over many hosts, from a file |
//! | [`report`] | Any of those as one HTML page |
//! | [`bench`](mod@bench) | What a server and its objects cost |

pub mod agent;
pub mod bench;
mod budget;
pub mod check;
mod error;
pub mod experiment;
pub mod explore;
pub mod game;
pub mod history;
pub mod program;
pub mod report;
pub mod run;
pub mod schedule;
pub mod text;
mod verdict;

pub use budget::Limits;
pub use error::{Error, Result};
pub use verdict::Verdict;
