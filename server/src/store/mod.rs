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
pub mod disk;
pub mod etcd;
pub mod frames;
pub mod interface;
pub mod layout;
pub mod local;
pub mod long_work;
mod table;
mod turns;
