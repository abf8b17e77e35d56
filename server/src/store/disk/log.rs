//! The log: a copy of the store, and then one [frame](crate::store::frames) a commit.

use std::{io, mem};

use prost::Message;

use super::files::{File, Mode, is_full};
use super::folder::Folder;
use super::recovery::{Recovered, damaged, unopened};
use crate::store::frames::{Frame, Position, Reader};
use crate::store::layout::{Entry, Meta, Record};

pub(super) const NAME: &str = "log";
/// A log has this name until it is whole.
pub(super) const NEW_NAME: &str = "log.new";

/// Format 3 of the folder kept the title of format 2, so that no log had to be copied.
const TITLE: &str = "slmem-log 2\n";

/// A log that is open for writing.
pub(super) struct Log {
    file: Box<dyn File>,
    position: Position,
    /// The size of the file, with its padding.
    allocated: u64,
    padding: usize,
}

/// A log in the making. Dropping it removes its file.
pub(super) struct NewLog {
    pub log: Log,
    file: Unfinished,
}

struct Unfinished(Folder);

impl Drop for Unfinished {
    fn drop(&mut self) {
        self.0.discard(NEW_NAME);
    }
}

impl NewLog {
    pub(super) fn begin(folder: &Folder) -> io::Result<Self> {
        let unfinished = Unfinished(folder.clone());
        let file = folder.create_file(NEW_NAME)?;
        let (start, position) = Position::begin(TITLE);
        file.write_at(&start, 0)?;
        Ok(Self { log: Log::new(folder, file, position), file: unfinished })
    }

    /// A synced log of a whole store, as this commit left it.
    pub(super) fn of(
        folder: &Folder,
        meta: Meta,
        records: impl Iterator<Item = io::Result<Entry>>,
        commit: u64,
    ) -> io::Result<Self> {
        let mut new = Self::begin(folder)?;
        let mut frame = Frame::of(vec![Entry::new(Record::Meta.key(), meta.encode_to_vec())]);
        let mut bytes = 0;
        for entry in records {
            let entry = entry?;
            bytes += entry.size();
            frame.entries.push(entry);
            if bytes >= folder.sizes.page {
                new.log.append(&mem::take(&mut frame))?;
                bytes = 0;
            }
        }
        new.log.append(&Frame { commit: Some(commit), ..frame })?;
        new.log.sync()?;
        Ok(new)
    }

    /// Makes it the folder's log. It must have been synced, and the folder must be next.
    pub(super) fn put_in_place(self) -> io::Result<Log> {
        self.file.0.rename(NEW_NAME, NAME)?;
        Ok(self.log)
    }
}

impl Log {
    fn new(folder: &Folder, file: Box<dyn File>, position: Position) -> Self {
        Self { file, position, allocated: position.offset, padding: folder.sizes.padding }
    }

    /// Replays a folder's log as far as it is intact, and says where that is. It writes nothing.
    pub(super) fn replay(folder: &Folder) -> io::Result<(Recovered, Position)> {
        let file = folder.open(NAME, Mode::Read).map_err(|cause| unopened(NAME, cause))?;
        let mut reader =
            Reader::new(file, TITLE)?.ok_or_else(|| damaged("log does not begin as a log"))?;
        let mut found = Recovered::default();
        let mut commit = None;
        while let Some(frame) = reader.read()? {
            commit = frame.commit;
            found.apply(frame);
        }
        let position = reader.position;
        found.commit = commit.ok_or_else(|| {
            damaged(format!("log is unreadable at byte {}, before any commit", position.offset))
        })?;
        // Each frame is synced before the next is written, so a crash tears only the last.
        found.has_gap = reader.finds_later_frame()?;
        Ok((found, position))
    }

    /// Opens a replayed log whose last commit is known to have been synced, and drops the torn
    /// frame that a crash may have left.
    pub(super) fn reopen(folder: &Folder, end: Position) -> io::Result<Self> {
        let file = folder.open(NAME, Mode::Write)?;
        file.set_len(end.offset)?;
        file.sync_data()?;
        Ok(Self::new(folder, file, end))
    }

    /// The bytes written so far, without padding.
    pub(super) fn size(&self) -> u64 {
        self.position.offset
    }

    /// Adds a frame, without syncing it.
    pub(super) fn append(&mut self, frame: &Frame) -> io::Result<()> {
        let offset = self.position.offset;
        let bytes = self.position.encode(frame);
        self.file.write_at(&bytes, offset)?;
        let end = self.position.offset;
        if end > self.allocated && frame.commit.is_some() && bytes.len() < self.padding / 8 {
            self.allocated = end + self.padding as u64;
            return match self.file.write_at(&vec![0; self.padding], end) {
                // The commit has fitted, and may be the very one that makes room. What little
                // is left is better spent on a rewrite.
                Err(cause) if is_full(&cause) => self.file.set_len(end),
                padded => padded,
            };
        }
        Ok(())
    }

    pub(super) fn sync(&self) -> io::Result<()> {
        self.file.sync_data()
    }
}
