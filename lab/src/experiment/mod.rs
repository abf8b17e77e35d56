//! Sweeps of runs over many hosts, from a file. `docs/experiments.md` lists its keys.
//!
//! ```no_run
//! use std::path::Path;
//!
//! use slmem_lab::Verdict;
//! use slmem_lab::agent::Launcher;
//! use slmem_lab::experiment::Experiment;
//! use slmem_lab::run::Topology;
//!
//! # async fn example() -> slmem_lab::Result<()> {
//! let experiment: Experiment = "object = 'snapshot'\nprocesses = [2, 4]\nops = 100".parse()?;
//! // Each client is a process of the `slmem` binary.
//! let here = Topology::local(Launcher::slmem("slmem"));
//! let results = experiment.run(here, Path::new("results")).await?;
//! assert_eq!(results.verdict(), Verdict::Linearizable);
//! # Ok(()) }
//! ```

mod comparison;
mod file;
mod measured;
mod one_or_more;
mod overrides;
mod results;
mod sweep;

pub use crate::run::{Planned, Scheduling};
pub use file::Experiment;
pub use measured::Measured;
pub use overrides::Overrides;
pub use results::Results;
pub use sweep::Swept;
