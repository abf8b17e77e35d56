//! Replacing a long log by a short one, while the store stays in use.
//!
//! The table is copied to a new file a page at a time, between commits, and those commits
//! go to both files. The pages are from different moments, but whatever changed after its
//! page was copied is in a later commit. So the first commit after the last page makes
//! the new file whole, and it then takes the old one's name.

use std::io;

use parking_lot::{Mutex, MutexGuard};

use super::folder::{Folder, Sizes};
use super::log::NewLog;
use crate::store::frames::Frame;
use crate::store::layout::Record;
use crate::store::table::Table;

pub(super) struct Rewrite {
    new: NewLog,
    sizes: Sizes,
    /// The key of the last record that was copied, or `None` once all have been.
    copied: Option<String>,
    /// The size of the new log after its last page, and at its last sync.
    paged: u64,
    synced: u64,
}

impl Rewrite {
    pub(super) fn begin(folder: &Folder, table: &Mutex<Table>) -> io::Result<Self> {
        let mut new = NewLog::begin(folder)?;
        let meta = table.lock().entry(&Record::Meta);
        new.log.append(&Frame::of(vec![meta]))?;
        let paged = new.log.size();
        Ok(Self { new, sizes: folder.sizes, copied: Some(Record::Meta.key()), paged, synced: 0 })
    }

    /// Whether the next commit completes the new log.
    pub(super) fn has_all_pages(&self) -> bool {
        self.copied.is_none()
    }

    /// Copies a page, and more until that is twice as much as the last commit wrote. So the
    /// copy ends however fast the store grows.
    pub(super) fn copy_pages(&mut self, table: &Mutex<Table>) -> io::Result<()> {
        let size = self.new.log.size();
        let enough = size + 2 * (size - self.paged);
        while let Some(after) = self.copied.take() {
            let page = self.page(table, &after);
            self.new.log.append(&page)?;
            if self.new.log.size() >= enough {
                break;
            }
        }
        self.paged = self.new.log.size();
        if self.paged - self.synced >= self.sizes.sync {
            self.synced = self.paged;
            self.new.log.sync()?;
        }
        Ok(())
    }

    fn page(&mut self, table: &Mutex<Table>, after: &str) -> Frame {
        let mut page = Frame::default();
        let mut bytes = 0;
        let table = table.lock();
        for entry in table.entries_after(after) {
            bytes += entry.size();
            page.entries.push(entry);
            if bytes >= self.sizes.page {
                self.copied = page.entries.last().map(|last| last.key.clone());
                break;
            }
        }
        // If the serving thread is waiting, it goes before the next page.
        MutexGuard::unlock_fair(table);
        page
    }

    pub(super) fn copy_commit(&mut self, commit: Frame) -> io::Result<()> {
        self.new.log.append(&Frame { commit: None, ..commit })
    }

    /// Adds the commit that makes the new log whole, and syncs it.
    pub(super) fn finish(mut self, commit: &Frame) -> io::Result<NewLog> {
        self.new.log.append(commit)?;
        self.new.log.sync()?;
        Ok(self.new)
    }
}
