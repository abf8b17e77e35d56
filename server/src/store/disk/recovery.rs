//! What could be read from a folder, and whether that is all of it.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io;

use bytes::Bytes;
use prost::Message;

use crate::store::frames::Frame;
use crate::store::layout::{self, Entry, Meta, Record};

#[derive(Default)]
pub(crate) struct Recovered {
    pub records: BTreeMap<String, Bytes>,
    /// The records are as this commit left them.
    pub commit: u64,
    /// Whether later commits were found beyond one that is missing or damaged.
    pub(super) has_gap: bool,
}

impl Recovered {
    pub(super) fn apply(&mut self, frame: Frame) {
        for space in frame.deleted_spaces {
            self.records.extract_if(layout::bounds(&space), |_, _| true).for_each(drop);
        }
        for Entry { key, value } in frame.entries {
            match value {
                Some(value) => self.records.insert(key, value),
                None => self.records.remove(&key),
            };
        }
    }

    pub(super) fn meta(&self) -> io::Result<Meta> {
        let meta =
            self.records.get(&Record::Meta.key()).ok_or_else(|| damaged("it has no data"))?;
        Meta::decode(&meta[..]).map_err(damaged)
    }

    /// Refuses to go on if any acknowledged commit may be missing.
    pub(super) fn check_complete(&self, synced: u64) -> io::Result<()> {
        let found = self.commit;
        if found < synced {
            return Err(damaged(format!(
                "commit {synced} was synced, and the last that can be read is {found}"
            )));
        }
        if self.has_gap {
            return Err(damaged(format!(
                "commit {} cannot be read, and later ones can",
                found + 1
            )));
        }
        Ok(())
    }
}

pub(super) fn damaged(cause: impl Display) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("it is damaged: {cause}"))
}

pub(super) fn is_damage(cause: &io::Error) -> bool {
    cause.kind() == io::ErrorKind::InvalidData
}

/// Why one of a store's files could not be opened.
pub(super) fn unopened(name: &str, cause: io::Error) -> io::Error {
    match cause.kind() {
        io::ErrorKind::NotFound => damaged(format!("{name} is missing")),
        kind => io::Error::new(kind, format!("{name}: {cause}")),
    }
}
