//! Whether an object is strongly linearizable, over every schedule of a program.
//!
//! It runs the very code that runs over the network, with queued writes and
//! read-ahead, and with every list split into single steps. The answer holds for
//! that program: it is evidence about others, and no proof.
//!
//! ```
//! use slmem_explore::{Explorer, Verdict};
//!
//! let program = "update 1 | update 1 | scan".parse()?;
//! let explored = Explorer::of(&"snapshot:afek".parse()?, &program)?.explore(&program)?;
//! assert_eq!(explored.verdict, Verdict::Linearizable);
//! println!("{}", explored.witness.unwrap());
//! # Ok::<(), slmem_explore::Error>(())
//! ```
//!
//! `examples/own_algorithm.rs` explores an algorithm that is not slmem's.
//!
//! | Item | Job |
//! |---|---|
//! | [`program`] | What each process does |
//! | [`schedule`] | Which process takes each step |
//! | [`Explorer`] | Every schedule of a program: strong, linearizable or neither |
//! | [`game`] | Randomized programs, and their best adversary |

mod automata;
pub mod coin;
pub mod command;
mod explorer;
pub mod game;
mod graph;
mod numbered;
mod orders;
pub mod program;
pub mod schedule;
mod solver;
mod subject;
mod witness;

pub use explorer::{Explored, Explorer};
use explorer::{Stop, deeper};
use numbered::Numbered;
pub use slmem_check::{Error, Limits, Result, Verdict};
