//! Replacing a long log by a short one, while the store stays in use.
//!
//! The table is copied to a new file a page at a time, between commits, and those commits
//! go to both files. The pages are from different moments, but whatever changed after its
//! page was copied is in a later commit. So the first commit after the last page makes
//! the new file whole, and it then takes the old one's name.

use std::path::{Path, PathBuf};
use std::{fs, io};

use parking_lot::Mutex;

use super::NEW_LOG;
use super::log::Log;
use crate::store::frames::Frame;
use crate::store::layout::{Entry, Record};
use crate::store::table::Table;

/// The least that is copied between two commits.
const PAGE_BYTES: u64 = 256 << 10;
/// The new file is synced this often, so that no one sync holds up a commit for long.
const SYNC_BYTES: u64 = 4 << 20;

/// A new log in the making. Dropping it removes the file, unless that has been renamed.
pub struct Rewrite {
    log: Log,
    file: Unfinished,
    /// The last record that was copied, or `None` once all have been.
    copied: Option<Record>,
    /// The size of the new log after its last page.
    paged: u64,
    synced: u64,
}

/// A file that is removed when this is dropped.
pub struct Unfinished(pub PathBuf);

impl Drop for Unfinished {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

impl Rewrite {
    pub fn begin(folder: &Path, table: &Mutex<Table>) -> io::Result<Self> {
        let file = Unfinished(folder.join(NEW_LOG));
        let mut log = Log::create(&file.0)?;
        let entries = vec![table.lock().entry(&Record::Meta)];
        log.append(&Frame { entries, commit: None })?;
        Ok(Self { log, file, copied: Some(Record::Meta), paged: 0, synced: 0 })
    }

    /// Whether the next commit completes the new log.
    pub fn has_all_pages(&self) -> bool {
        self.copied.is_none()
    }

    /// Copies a page. It is at least twice as large as the commit before it, so the copy
    /// ends however fast the store grows.
    pub fn copy_page(&mut self, table: &Mutex<Table>) -> io::Result<()> {
        let Some(after) = self.copied.take() else { return Ok(()) };
        let (wanted, mut entries, mut bytes) =
            (PAGE_BYTES.max(2 * (self.log.size() - self.paged)), Vec::new(), 0);
        let table = table.lock();
        for record in table.records_after(&after) {
            let entry = table.entry(&record);
            bytes += entry.size() as u64;
            entries.push(entry);
            if bytes >= wanted {
                self.copied = Some(record);
                break;
            }
        }
        drop(table);
        self.copy_commit(entries)?;
        self.paged = self.log.size();
        if self.paged - self.synced >= SYNC_BYTES {
            self.synced = self.paged;
            self.log.sync()?;
        }
        Ok(())
    }

    pub fn copy_commit(&mut self, entries: Vec<Entry>) -> io::Result<()> {
        self.log.append(&Frame { entries, commit: None })
    }

    /// Adds the commit that makes the new log whole, and renames it to `path`.
    pub fn finish(mut self, commit: &Frame, path: &Path) -> io::Result<Log> {
        self.log.append(commit)?;
        self.log.sync()?;
        fs::rename(&self.file.0, path)?;
        Ok(self.log)
    }
}
