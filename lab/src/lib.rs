//! Runs, games and experiments on live slmem processes, and their reports.
//!
//! | Module | Job |
//! |---|---|
//! | [`agent`], [`run`] | Real client processes, under faults or a schedule |
//! | [`game`] | The best adversary, played against them |
//! | [`runner`] | A run recorded, checked and reported, in one call |
//! | [`experiment`] | Sweeps of runs over many hosts, from a file |
//! | [`report`] | Any of those as one HTML page |
//! | [`soak`] | The stores under load, while their processes are killed and paused |
//! | [`bench`](mod@bench) | What a server and its objects cost |
//!
//! The checker and the explorer need no network, and are crates of their own. They
//! are re-exported here as [`check`] and [`explore`].

pub mod agent;
pub mod bench;
pub mod experiment;
pub mod game;
#[doc(hidden)]
pub mod refusals;
pub mod report;
pub mod run;
pub mod runner;
pub mod soak;

pub use slmem_check::{self as check, Error, Limits, Result, Verdict};
pub use slmem_explore as explore;
// Programs of version 0.1.0 know these paths. A re-export cannot be deprecated.
#[doc(hidden)]
pub use slmem_check::{history, text};
#[doc(hidden)]
pub use slmem_explore::{program, schedule};

// `slmem-objects` cannot see the protocol, so it states this limit for itself.
const _: () = assert!(slmem_objects::memory::PROCESS_LIMIT == slmem_proto::limits::PROCESSES);
