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
mod folder;
mod format1;
mod log;
mod rewrite;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::fmt::Display;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::{io, mem, thread};

use bytes::Bytes;
use parking_lot::Mutex;
use prost::Message;
use slmem_proto::{Error, Reason};

use super::frames::Frame;
use super::layout::{Entry, Meta, Record};
use super::table::Table;
use commits::Commits;
pub use folder::{create, salvage};
use log::Log;
use rewrite::Rewrite;

const LOG: &str = "log";
const NEW_LOG: &str = "log.new";

/// The log is rewritten once it is this much larger than twice the store.
const SLACK_BYTES: u64 = 16 << 20;

/// An open, locked folder.
pub struct Disk {
    folder: PathBuf,
    /// Held open so that a rename can be synced even when descriptors have run out.
    directory: File,
    log: Log,
    commits: Commits,
    commit: u64,
    identity: u64,
    rewrite: Option<Rewrite>,
    /// After a rewrite fails, no other begins until the log has this size.
    retry_size: u64,
}

/// What could be read from a folder.
#[derive(Default)]
pub struct Recovered {
    pub records: BTreeMap<String, Bytes>,
    /// The records are as this commit left them.
    pub commit: u64,
    /// Whether later commits were found beyond one that is missing or damaged.
    has_gap: bool,
}

impl Recovered {
    fn apply(&mut self, entries: Vec<Entry>) {
        for Entry { key, value } in entries {
            match value {
                Some(value) => self.records.insert(key, value),
                None => self.records.remove(&key),
            };
        }
    }

    pub fn meta(&self) -> io::Result<Meta> {
        let meta =
            self.records.get(&Record::Meta.key()).ok_or_else(|| damaged("it has no data"))?;
        Meta::decode(&meta[..]).map_err(damaged)
    }

    /// Refuses to go on if any acknowledged commit may be missing.
    fn check_complete(&self, synced: u64) -> io::Result<()> {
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

fn damaged(cause: impl Display) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("it is damaged: {cause}"))
}

/// Why one of a store's files could not be opened.
fn unopened(name: &str, cause: io::Error) -> io::Error {
    match cause.kind() {
        io::ErrorKind::NotFound => damaged(format!("{name} is missing")),
        kind => io::Error::new(kind, format!("{name}: {cause}")),
    }
}

/// Why a folder was refused, and what to do if that is for damage.
pub fn refusal(folder: &Path, cause: &io::Error) -> Error {
    let folder = folder.display();
    let mut message = format!("cannot use {folder} as a store: {cause}");
    if cause.kind() == io::ErrorKind::InvalidData {
        message += &format!(
            ". Nothing was changed. Restore a backup, or save what is left with \
             `slmem backup --salvage {folder} FILE`"
        );
    }
    Error::not_done(Reason::Unavailable, message)
}

impl Disk {
    /// Opens, upgrades or makes a store, and loads it into an empty table.
    pub fn open(folder: &Path, table: &mut Table) -> io::Result<Self> {
        let commits = folder::prepare(folder)?;
        let (found, end) = Log::replay(&folder.join(LOG))?;
        let (commit, identity) = (found.commit, found.meta()?.identity);
        found.check_complete(commits.read(identity)?)?;
        for (key, value) in found.records {
            table.load(&key, value).map_err(damaged)?;
        }
        table.track_changes();

        let (directory, log) = (File::open(folder)?, Log::reopen(&folder.join(LOG), end)?);
        // A killed server may have renamed a new log and not synced that.
        directory.sync_all()?;
        commits.write(commit, identity)?;
        folder::tidy(folder)?;
        let folder = folder.to_owned();
        Ok(Self { folder, directory, log, commits, commit, identity, rewrite: None, retry_size: 0 })
    }

    /// Makes the table's changes durable, all or none, and returns the table's version.
    /// After an error nobody knows what the disk holds, so nothing more may be written.
    pub fn commit(&mut self, table: &Mutex<Table>) -> io::Result<u64> {
        let (entries, version) = {
            let mut table = table.lock();
            (table.take_changes(), table.version())
        };
        let completed = self.rewrite.take_if(|rewrite| rewrite.has_all_pages());
        if entries.is_empty() && completed.is_none() {
            return Ok(version);
        }
        self.commit += 1;
        let frame = Frame { entries, commit: Some(self.commit) };
        self.log.append(&frame)?;
        self.log.sync()?;
        self.commits.write(self.commit, self.identity)?;

        if let Some(rewrite) = completed {
            match rewrite.finish(&frame, &self.folder.join(LOG)) {
                Ok(log) => self.switch_to(log)?,
                Err(cause) => self.abandon_rewrite(&cause),
            }
        } else if let Some(rewrite) = &mut self.rewrite
            && let Err(cause) = rewrite.copy_commit(frame.entries)
        {
            self.abandon_rewrite(&cause);
        }
        Ok(version)
    }

    /// Does a little of the work of shortening the log, and says whether there is more.
    /// If so, commit and call it again without waiting for changes.
    pub fn shorten_log(&mut self, table: &Mutex<Table>) -> bool {
        let progress = match &mut self.rewrite {
            Some(rewrite) => rewrite.copy_page(table),
            None => {
                let limit = 2 * table.lock().encoded_bytes() + SLACK_BYTES;
                if self.log.size() < limit.max(self.retry_size) {
                    return false;
                }
                Rewrite::begin(&self.folder, table).map(|rewrite| self.rewrite = Some(rewrite))
            }
        };
        progress.inspect_err(|cause| self.abandon_rewrite(cause)).is_ok()
    }

    fn switch_to(&mut self, log: Log) -> io::Result<()> {
        let old = mem::replace(&mut self.log, log);
        self.retry_size = 0;
        self.directory.sync_all()?;
        tracing::debug!(from = old.size(), to = self.log.size(), "rewrote the log");
        // Closing the old file frees its blocks, which is slow if it is large.
        let _ = thread::Builder::new().spawn(move || drop(old));
        Ok(())
    }

    /// The old log is still whole, so the store carries on with it.
    fn abandon_rewrite(&mut self, cause: &io::Error) {
        tracing::warn!("cannot shorten the log in {}: {cause}", self.folder.display());
        (self.rewrite, self.retry_size) = (None, self.log.size() + SLACK_BYTES);
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        // The unfinished file must go while the folder is still locked.
        self.rewrite = None;
        let _ = self.commits.sync();
    }
}
