//! The disk store's files. Reads never touch them: the whole store is also in memory.
//!
//! | File | Holds |
//! |---|---|
//! | `FORMAT` | `slmem-store VERSION`, which is read before anything else |
//! | `log` | Every record, in checksummed frames |
//! | `commits` | The lock, and how many commits the log must hold |
//!
//! A commit is one write to the log and one `fdatasync`, however many clients it serves.

mod commits;
mod files;
mod folder;
mod format1;
mod log;
mod recovery;
mod rewrite;
mod setup;
#[cfg(test)]
mod tests;

use std::{io, mem, thread};

use parking_lot::Mutex;
use slmem_proto::{Error, Reason};

use super::layout::Record;
use super::table::Table;
use commits::Commits;
use files::File;
pub(crate) use folder::Folder;
use log::{Log, NewLog};
use recovery::{damaged, is_damage};
use rewrite::Rewrite;
pub(crate) use setup::{restore, salvage};

/// An open, locked folder.
pub(crate) struct Disk {
    folder: Folder,
    /// Held open so that a rename can be synced even when descriptors have run out.
    directory: Box<dyn File>,
    log: Log,
    commits: Commits,
    commit: u64,
    identity: u64,
    rewrite: Option<Rewrite>,
    /// After a rewrite fails, no other begins until the log has this size.
    retry_size: u64,
}

/// Why a folder was refused, and what to do if that is for damage.
pub(crate) fn refusal(folder: &Folder, cause: &io::Error) -> Error {
    let path = folder.path.display();
    let mut message = format!("cannot use {path} as a store: {cause}");
    if is_damage(cause) {
        message += ". Nothing was changed. Restore a backup";
        // Only trying shows whether the damage has left anything.
        message += &match salvage(folder) {
            Err(cause) if is_damage(&cause) => ": the folder holds no whole state to save".into(),
            _ => format!(", or save what is left with `slmem backup --salvage {path} FILE`"),
        };
    }
    Error::not_done(Reason::Unavailable, message)
}

impl Disk {
    /// Opens, upgrades or makes a store, and loads it into an empty table.
    pub(crate) fn open(folder: &Folder, table: &mut Table) -> io::Result<Self> {
        let commits = setup::prepare(folder)?;
        let (found, end) = Log::replay(folder)?;
        let commit = found.commit;
        let identity = found.meta()?.identity;
        let synced = commits::read(folder, identity)?;
        found.check_complete(synced)?;
        for (key, value) in found.records {
            table.load(&key, value).map_err(damaged)?;
        }
        table.track_changes();

        let log = if synced == commit {
            Log::reopen(folder, end)?
        } else {
            // The last commit may have been acknowledged, with a count that a power cut lost. Or
            // its sync may have failed, so that it reads back and can never be durable where
            // it is. Only a new file is safe in both cases.
            let records = table.entries_after(&Record::Meta.key()).map(Ok);
            let copy = NewLog::of(folder, table.meta, records, commit).map_err(|cause| {
                let need = "its last commit may not be on the disk, and copying the log failed";
                io::Error::new(cause.kind(), format!("{need}: {cause}"))
            });
            copy?.put_in_place()?
        };
        let directory = folder.handle()?;
        // The log may have a new name, from this server or from one that was killed.
        directory.sync_names()?;
        commits.write(commit, identity)?;
        setup::tidy(folder)?;
        let folder = folder.clone();
        Ok(Self { folder, directory, log, commits, commit, identity, rewrite: None, retry_size: 0 })
    }

    /// Makes the table's changes durable, all or none, and returns the table's version.
    /// After an error nobody knows what the disk holds, so nothing more may be written.
    pub(crate) fn commit(&mut self, table: &Mutex<Table>) -> io::Result<u64> {
        let mut table = table.lock();
        let mut frame = table.take_changes();
        let version = table.version();
        drop(table);
        let completed = self.rewrite.take_if(|rewrite| rewrite.has_all_pages());
        if frame.changes_nothing() && completed.is_none() {
            return Ok(version);
        }
        self.commit += 1;
        frame.commit = Some(self.commit);
        self.log.append(&frame)?;
        self.log.sync()?;
        self.commits.write(self.commit, self.identity)?;

        if let Some(rewrite) = completed {
            match rewrite.finish(&frame) {
                Ok(new) => self.switch_to(new)?,
                Err(cause) => self.abandon_rewrite(&cause),
            }
        } else if let Some(rewrite) = &mut self.rewrite
            && let Err(cause) = rewrite.copy_commit(frame)
        {
            self.abandon_rewrite(&cause);
        }
        Ok(version)
    }

    /// Does a little of the work of shortening the log, and says whether there is more.
    /// If so, commit and call it again without waiting for changes.
    pub(crate) fn shorten_log(&mut self, table: &Mutex<Table>) -> bool {
        let progress = match &mut self.rewrite {
            Some(rewrite) => rewrite.copy_pages(table),
            None => {
                let limit = 2 * table.lock().encoded_bytes() + self.folder.sizes.slack;
                if self.log.size() < limit.max(self.retry_size) {
                    return false;
                }
                Rewrite::begin(&self.folder, table).map(|rewrite| self.rewrite = Some(rewrite))
            }
        };
        progress.inspect_err(|cause| self.abandon_rewrite(cause)).is_ok()
    }

    /// A rename that fails may have taken effect, so after an error neither log may be used.
    fn switch_to(&mut self, new: NewLog) -> io::Result<()> {
        let old = mem::replace(&mut self.log, new.put_in_place()?);
        self.retry_size = 0;
        self.directory.sync_names()?;
        tracing::debug!(from = old.size(), to = self.log.size(), "rewrote the log");
        // Closing the old file frees its blocks, which is slow if it is large.
        let _ = thread::Builder::new().spawn(move || drop(old));
        Ok(())
    }

    /// The old log is still whole, so the store carries on with it.
    fn abandon_rewrite(&mut self, cause: &io::Error) {
        tracing::warn!("cannot shorten the log in {}: {cause}", self.folder.path.display());
        self.rewrite = None;
        self.retry_size = self.log.size() + self.folder.sizes.slack;
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        // The unfinished file must go while the folder is still locked.
        self.rewrite = None;
        let _ = self.commits.sync();
    }
}
