//! The folder of a disk store.
//!
//! | Entry | Holds |
//! |---|---|
//! | `FORMAT` | `slmem-store VERSION`, read before anything else is touched |
//! | `data/` | The [records](super::layout), in fjall |
//! | `commits` | The lock, and a count of commits that were synced |
//!
//! A storage engine takes a damaged journal for one that a crash cut short, and
//! drops its tail. The count tells the two apart. It is not synced itself, so
//! after a power cut it may be low, but it is never high.

use std::fmt::Display;
use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use bytes::Bytes;
use fjall::{Database, Keyspace, KeyspaceCreateOptions, PersistMode};
use slmem_proto::{Error, Reason, Result};

use super::layout::{FORMAT_VERSION, Record, check_format};
use super::table::Table;

const ENTRIES: [&str; 5] = ["FORMAT", "FORMAT.new", "data", "commits", "lost+found"];

pub struct Disk {
    records: Keyspace,
    database: Database,
    commits: File,
}

impl Disk {
    /// Opens or makes a store, and loads it into an empty table.
    pub fn open(folder: &Path, table: &mut Table) -> Result<Self> {
        let refuse = |cause: &dyn Display| {
            let message = format!("cannot use {} as a store: {cause}", folder.display());
            Error::not_done(Reason::Unavailable, message)
        };
        let damaged = |cause: &dyn Display| refuse(&format_args!("it is damaged: {cause}"));

        let format = read_format(folder).map_err(|cause| refuse(&cause))?;
        check_format(format.unwrap_or(FORMAT_VERSION)).map_err(|cause| refuse(&cause))?;
        let (commits, synced) = lock(folder).map_err(|cause| refuse(&cause))?;
        if synced > 0 && !(format.is_some() && folder.join("data").is_dir()) {
            return Err(damaged(&"FORMAT or data is missing"));
        }

        let database = Database::builder(folder.join("data")).open().map_err(|e| damaged(&e))?;
        let records = database
            .keyspace("records", KeyspaceCreateOptions::default)
            .map_err(|e| damaged(&e))?;
        for entry in records.iter() {
            let (key, value) = entry.into_inner().map_err(|cause| damaged(&cause))?;
            let record = Record::parse(&key).ok_or_else(|| damaged(&"a key makes no sense"))?;
            table.load(record, &value).map_err(|cause| damaged(&cause))?;
        }
        let found = table.meta.commits;
        if found < synced {
            return Err(damaged(&format_args!(
                "{synced} commits were synced, and {found} are left"
            )));
        }

        if format.is_none() {
            write_format(folder).map_err(|cause| refuse(&cause))?;
        }
        let mut disk = Self { records, database, commits };
        disk.commit(table.take_changes(), table.meta.commits).map_err(|cause| refuse(&cause))?;
        Ok(disk)
    }

    /// Writes the changes, all or none, and syncs them.
    pub fn commit(&mut self, changes: Vec<(String, Option<Bytes>)>, count: u64) -> io::Result<()> {
        let mut batch = self.database.batch().durability(Some(PersistMode::SyncData));
        for (key, value) in changes {
            match value {
                Some(value) => batch.insert(&self.records, key, &value[..]),
                None => batch.remove(&self.records, key),
            }
        }
        batch.commit().map_err(|cause| match cause {
            fjall::Error::Io(cause) => cause,
            other => io::Error::other(other),
        })?;
        self.commits.write_all_at(&count.to_le_bytes(), 0)
    }
}

/// The folder's format, or `None` if it is yet to become a store.
fn read_format(folder: &Path) -> io::Result<Option<u32>> {
    fs::create_dir_all(folder)?;
    match fs::read(folder.join("FORMAT")) {
        Ok(text) => String::from_utf8_lossy(&text)
            .strip_prefix("slmem-store ")
            .and_then(|version| version.trim().parse().ok())
            .map(Some)
            .ok_or_else(|| io::Error::other("it is damaged: FORMAT names no version")),
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
            // `commits` is made first, so without it even `data` is someone else's.
            let ours = if folder.join("commits").exists() { &ENTRIES[..] } else { &ENTRIES[4..] };
            for entry in fs::read_dir(folder)? {
                let name = entry?.file_name();
                if !ours.iter().any(|ours| name == *ours) {
                    return Err(io::Error::other(format!("it holds {name:?}, and is not a store")));
                }
            }
            Ok(None)
        }
        Err(cause) => Err(cause),
    }
}

fn write_format(folder: &Path) -> io::Result<()> {
    let mut file = File::create(folder.join("FORMAT.new"))?;
    writeln!(file, "slmem-store {FORMAT_VERSION}")?;
    file.sync_all()?;
    fs::rename(folder.join("FORMAT.new"), folder.join("FORMAT"))?;
    File::open(folder)?.sync_all()
}

/// Takes the folder's lock, and reads the count of commits.
fn lock(folder: &Path) -> io::Result<(File, u64)> {
    let mut options = File::options();
    let mut file = options.read(true).write(true).create(true).open(folder.join("commits"))?;
    file.try_lock().map_err(|cause| match cause {
        TryLockError::WouldBlock => io::Error::other("another server is using it"),
        TryLockError::Error(cause) => cause,
    })?;
    let mut count = [0; 8];
    match file.read(&mut count)? {
        0 | 8 => Ok((file, u64::from_le_bytes(count))),
        _ => Err(io::Error::other("it is damaged: the count of commits is cut short")),
    }
}
