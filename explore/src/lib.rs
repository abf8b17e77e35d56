//! Whether an object is strongly linearizable, and what the best adversary can do to a
//! randomized program.
//!
//! It runs the very code that runs over the network, with queued writes and
//! read-ahead, and with every list split into single steps.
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
//! | [`program`], [`schedule`] | What each process does, and which takes each step |
//! | [`Explorer`] | Every schedule of one program, or of [every program](Explorer::explore_every_program) |
//! | [`game`], [`coin`] | Randomized programs, and their best adversary |
//! | [`command`] | Algorithms and games in any language |
//!
//! Inside, each layer uses only those before it:
//!
//! | Module | Job |
//! |---|---|
//! | `structures` | Numbered values, components and paths |
//! | `coin`, `program`, `schedule` | What processes do, on which object, and in which order |
//! | `process` | Runs the code against scripted replies, and learns it as an automaton |
//! | `graph` | Puts the automata and the registers together, and keeps the states and their moves |
//! | `solvers` | Decides linearizability and progress on the graph, and says why not |
//! | `mdp` | Solves Markov decision processes |
//! | `explorer` | Gives an object's verdict |
//! | `game` | Gives a game's value, and its adversary |
//! | `command` | Makes a child process an object for those two |

pub mod coin;
pub mod command;
mod explorer;
pub mod game;
mod graph;
mod mdp;
mod process;
pub mod program;
pub mod schedule;
mod solvers;
mod structures;

pub use explorer::Explorer;
pub use explorer::findings::{Decided, Explored, SearchError};
pub use graph::reductions::Reductions;
pub use process::reliance::Trust;
pub use slmem_check::{Error, Limit, Limits, Result, Verdict};
pub use solvers::liveness::Liveness;
pub use solvers::progress::Progress;
