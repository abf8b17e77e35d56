//! The log: a copy of the store, and then one [frame](crate::store::frames) a commit.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use super::{Recovered, damaged};
use crate::store::frames::{Frame, Position, Reader};

const TITLE: &str = "slmem-log 2\n";

/// The file is extended with this many zeros ahead of small commits. Their syncs then
/// change no file size and allocate no block, so the file system has nothing to journal.
const PADDING_BYTES: usize = 256 << 10;

/// A log that is open for writing.
pub struct Log {
    file: File,
    position: Position,
    /// The size of the file, with its padding.
    allocated: u64,
}

impl Log {
    /// Begins an empty log, in place of any file at `path`.
    pub fn create(path: &Path) -> io::Result<Self> {
        let (file, (start, position)) = (File::create(path)?, Position::begin(TITLE));
        file.write_all_at(&start, 0)?;
        Ok(Self { file, position, allocated: position.offset })
    }

    /// Replays a log as far as it is intact, and says where that is. It writes nothing.
    pub fn replay(path: &Path) -> io::Result<(Recovered, Position)> {
        let file = File::open(path).map_err(|cause| super::unopened("log", cause))?;
        let mut reader =
            Reader::new(file, TITLE)?.ok_or_else(|| damaged("log does not begin as a log"))?;
        let (mut found, mut commit) = (Recovered::default(), None);
        while let Some(frame) = reader.read()? {
            found.apply(frame.entries);
            commit = frame.commit;
        }
        let position = reader.position;
        found.commit = commit.ok_or_else(|| {
            damaged(format!("log is unreadable at byte {}, before any commit", position.offset))
        })?;
        // Each frame is synced before the next is written, so a crash tears only the last.
        found.has_gap = reader.finds_later_frame()?;
        Ok((found, position))
    }

    /// Opens a replayed log, and drops the torn frame that a crash may have left.
    pub fn reopen(path: &Path, position: Position) -> io::Result<Self> {
        let file = File::options().write(true).open(path)?;
        file.set_len(position.offset)?;
        // A killed server may have written its last frame and not synced it.
        file.sync_all()?;
        Ok(Self { file, position, allocated: position.offset })
    }

    /// The bytes written so far, without padding.
    pub fn size(&self) -> u64 {
        self.position.offset
    }

    /// Adds a frame, without syncing it.
    pub fn append(&mut self, frame: &Frame) -> io::Result<()> {
        let offset = self.position.offset;
        let mut bytes = self.position.encode(frame);
        if self.position.offset > self.allocated {
            if frame.commit.is_some() && bytes.len() < PADDING_BYTES / 8 {
                bytes.extend_from_slice(&vec![0; PADDING_BYTES]);
            }
            self.allocated = offset + bytes.len() as u64;
        }
        self.file.write_all_at(&bytes, offset)
    }

    pub fn sync(&self) -> io::Result<()> {
        self.file.sync_data()
    }
}
