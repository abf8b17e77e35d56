//! Counts the bytes that a table holds, and tracks which of its records have changed.

use std::collections::HashSet;

use slmem_proto::{Error, Reason, Result};

use super::Priority;
use super::layout::Record;

/// The reserve is a sixteenth of the capacity within these bounds, and at most a quarter.
const LEAST_RESERVE: usize = 256 << 10;
const MOST_RESERVE: usize = 64 << 20;

#[derive(Default)]
pub struct Accounting {
    pub capacity: usize,
    pub stored: usize,
    /// The bytes of all seats' kept replies. They may reach a quarter of the capacity.
    pub kept: usize,
    /// A space's name is held once in memory, but on disk once for each register.
    pub repeated_names: usize,
    /// What has changed since the last commit, if there is a disk.
    pub dirty: Option<HashSet<Record>>,
    /// Rises with every change.
    pub version: u64,
}

impl Accounting {
    pub fn touch(&mut self, record: impl FnOnce() -> Record) {
        self.version += 1;
        if let Some(dirty) = &mut self.dirty {
            dirty.insert(record());
        }
    }

    /// Accounts for `old` bytes being replaced by `new`. Shrinking always succeeds.
    pub fn charge(&mut self, old: usize, new: usize, priority: Priority) -> Result<()> {
        let reserve = match priority {
            Priority::Normal => {
                (self.capacity / 16).clamp(LEAST_RESERVE, MOST_RESERVE).min(self.capacity / 4)
            }
            Priority::Reserve => 0,
        };
        if new > old && self.stored + (new - old) > self.capacity - reserve {
            let message = format!(
                "the server is at its limit of {} stored bytes; free some, or raise --max-stored",
                self.capacity
            );
            return Err(Error::not_done(Reason::Exhausted, message));
        }
        self.stored = self.stored + new - old;
        Ok(())
    }

    /// The most bytes of replies that all seats together may keep.
    pub fn kept_limit(&self) -> usize {
        self.capacity / 4
    }
}
