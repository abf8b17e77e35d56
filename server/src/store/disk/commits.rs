//! The file `commits`: the folder's lock, and the number of the last synced commit.
//!
//! A log that has lost its end looks just like one whose last write a crash cut short.
//! This count tells them apart. It is written after the log is synced and before any
//! reply leaves. It is not synced itself, so after a power cut it may be low, but it is
//! never high.

use std::fs::TryLockError;
use std::io;

use bytes::Buf;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::files::{File, Mode};
use super::folder::Folder;
use super::recovery::{damaged, unopened};

pub(super) const NAME: &str = "commits";

pub(super) struct Commits(Box<dyn File>);

impl Commits {
    /// Takes the folder's lock. Only a new store may create the file.
    pub(super) fn lock(folder: &Folder, mode: Mode) -> io::Result<Self> {
        let file = folder.open(NAME, mode).map_err(|cause| unopened(NAME, cause))?;
        file.try_lock().map_err(|cause| match cause {
            TryLockError::WouldBlock => io::Error::other("another server is using it"),
            TryLockError::Error(cause) => cause,
        })?;
        Ok(Self(file))
    }

    pub(super) fn write(&self, count: u64, identity: u64) -> io::Result<()> {
        self.0.write_at(&encode(count, identity), 0)
    }

    pub(super) fn sync(&self) -> io::Result<()> {
        self.0.sync_data()
    }
}

/// Writes and syncs the count of a new store, whose lock must be held.
pub(super) fn create(folder: &Folder, identity: u64) -> io::Result<()> {
    folder.write(NAME, &encode(0, identity))
}

/// The count, which must have been written for the store with this identity.
pub(super) fn read(folder: &Folder, identity: u64) -> io::Result<u64> {
    let bytes = first_bytes::<16>(folder)?;
    let count = (&bytes[..]).get_u64_le();
    if bytes[..] != encode(count, identity) {
        return Err(damaged("commits fails its checksum, or belongs to another store"));
    }
    Ok(count)
}

/// The count of a format 1 store, which has no checksum after it.
pub(super) fn read_unchecked(folder: &Folder) -> io::Result<u64> {
    first_bytes(folder).map(u64::from_le_bytes)
}

fn first_bytes<const N: usize>(folder: &Folder) -> io::Result<[u8; N]> {
    folder.read(NAME)?.first_chunk().copied().ok_or_else(|| damaged("commits is cut short"))
}

fn encode(count: u64, identity: u64) -> Vec<u8> {
    let count = count.to_le_bytes();
    [count, xxh3_64_with_seed(&count, identity).to_le_bytes()].concat()
}
