//! The registers, in memory, on disk or in etcd.
//!
//! | Module | Job |
//! |---|---|
//! | `interface` | What every store offers |
//! | `layout`, `frames` | The keys of records, and the files that hold them |
//! | `local` | The memory and disk stores: a `table`, with a `committer` if there is a `disk` |
//! | `etcd` | The etcd store |
//! | `turns`, `long_work` | Sharing the serving thread |

mod committer;
pub(crate) mod disk;
pub(crate) mod etcd;
pub(crate) mod frames;
pub(crate) mod interface;
pub(crate) mod layout;
pub(crate) mod local;
pub(crate) mod long_work;
mod table;
mod turns;
