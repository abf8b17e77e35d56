//! Counts the bytes that a table holds, and tracks which of its records have changed.

use std::collections::HashSet;

use bytes::Bytes;
use slmem_proto::{Error, Reason, Result};

use crate::store::interface::Priority;
use crate::store::layout::Record;

/// What a register, and a seat or a space, cost beyond their own bytes.
const REGISTER_OVERHEAD: usize = 128;
pub(super) const SEAT_OVERHEAD: usize = 2048;

/// The reserve is a sixteenth of the capacity within these bounds, and at most a quarter.
const LEAST_RESERVE: usize = 256 << 10;
const MOST_RESERVE: usize = 64 << 20;

/// The stored bytes that a key and its value count for.
pub(super) fn cost(key: &str, value: Option<&Bytes>) -> usize {
    key.len() + value.map_or(0, Bytes::len) + REGISTER_OVERHEAD
}

/// What has changed since the last commit.
#[derive(Default)]
pub(super) struct Changes {
    pub deleted_spaces: Vec<String>,
    pub records: HashSet<Record>,
}

#[derive(Default)]
pub(super) struct Accounting {
    pub capacity: usize,
    pub stored: usize,
    /// The bytes of all seats' kept replies. They may reach a quarter of the capacity.
    pub kept: usize,
    /// A space's name is held once in memory, but on disk once for each register.
    pub repeated_names: usize,
    /// Absent if there is no disk.
    pub changes: Option<Changes>,
    /// Rises with every change.
    pub version: u64,
}

impl Accounting {
    pub(super) fn touch(&mut self, record: impl FnOnce() -> Record) {
        self.version += 1;
        if let Some(changes) = &mut self.changes {
            changes.records.insert(record());
        }
    }

    pub(super) fn note_deleted(&mut self, space: &str) {
        self.version += 1;
        if let Some(changes) = &mut self.changes {
            changes.deleted_spaces.push(space.to_owned());
        }
    }

    /// Accounts for `old` bytes being replaced by `new`. Shrinking always succeeds.
    pub(super) fn charge(&mut self, old: usize, new: usize, priority: Priority) -> Result<()> {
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
    pub(super) fn kept_limit(&self) -> usize {
        self.capacity / 4
    }

    /// The most bytes of old records that may be kept for an export: the room that the store
    /// is not using, and half its capacity more.
    pub(super) fn export_limit(&self) -> usize {
        self.capacity.saturating_sub(self.stored).saturating_add(self.capacity / 2)
    }
}
