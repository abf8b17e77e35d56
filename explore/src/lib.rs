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
//! | `replay`, `subject` | Runs the code against scripted replies |
//! | `plan`, `automata` | Learns each process as an automaton |
//! | `reductions`, `system` | Puts the automata and the registers together, and makes one move |
//! | `graph` | Keeps the states and their moves |
//! | `orders`, `solver`, `witness` | Decides linearizability, strong and plain, and says why not |
//! | `progress`, `every` | Finds starving cycles, and shortest breaking programs |
//! | `mdp` | Solves Markov decision processes |

mod automata;
pub mod coin;
pub mod command;
mod components;
mod every;
mod explorer;
pub mod game;
mod graph;
mod mdp;
mod numbered;
mod orders;
mod plan;
pub mod program;
mod progress;
mod reductions;
mod replay;
pub mod schedule;
mod solver;
mod stop;
mod subject;
mod system;
mod witness;

pub use every::Decided;
pub use explorer::{Explored, Explorer};
pub use progress::Progress;
pub use reductions::Reductions;
pub use slmem_check::{Error, Limits, Result, Verdict};
