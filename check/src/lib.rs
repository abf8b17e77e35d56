//! Whether a recorded history is linearizable.
//!
//! ```
//! use slmem_check::{Options, Verdict, check, history::History};
//!
//! let history = History::parse(
//!     "{:process 0, :type :invoke, :f :read}
//!      {:process 0, :type :ok, :f :read, :value 7}",
//! )?;
//! let checked = check(&history, &Options::default())?;
//! assert_eq!(checked.verdict, Verdict::NotLinearizable);
//! # Ok::<(), slmem_check::Error>(())
//! ```
//!
//! No history can show *strong* linearizability, which is a property of all the
//! ways that an execution could have gone on. `slmem-explore` can.
//!
//! | Item | Job |
//! |---|---|
//! | [`history`] | Recorded operations, and their file formats |
//! | [`check`] | The search for a valid order |
//! | [`check_with`] | The same, for a [`Specification`] of one's own |
//! | [`Limits`] | The time and memory that a search may spend, and the [`Limit`] that ends it |
//! | [`text`] | Text files, however they were saved |

#[doc(hidden)]
pub mod budget;
mod checker;
mod error;
pub mod history;
mod limit;
mod plural;
mod specification;
pub mod text;
mod verdict;

pub use budget::Limits;
#[allow(deprecated)]
pub use checker::Progress;
pub use checker::{
    Alternatives, CheckHandle, Checked, Model, NilReads, Options, Remedy, Spelling, Violation,
    check, check_with,
};
pub use error::{Error, Result};
pub use limit::Limit;
pub use specification::{Specification, Typed};
pub use verdict::Verdict;
