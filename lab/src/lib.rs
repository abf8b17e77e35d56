//! Histories, checker, explorer, games and experiments for slmem.

mod budget;
pub mod check;
mod error;
pub mod history;
pub mod text;
mod verdict;

pub use budget::Limits;
pub use error::{Error, Result};
pub use verdict::Verdict;
