//! The file operations that the disk store uses, so that tests can put a faulty disk beneath it.
//!
//! The store relies on no more than this of a file system:
//!
//! - A write is durable once a sync of its file has succeeded, and a name once a sync of its
//!   folder has. Until then a power cut may keep any of them.
//! - A sector is written whole or not at all, and so is a rename.
//! - An operation that fails may have taken effect.
//! - After a sync of a file has failed, its writes may read back and yet never be durable,
//!   however many later syncs succeed. Linux marks their pages clean. If they were the first in
//!   their blocks, then on ext4 even writing them again does not help: only new blocks do.

use std::fs::{self, TryLockError};
use std::io::{self, Read, Seek};
use std::os::unix::fs::FileExt;
use std::path::Path;

use tempfile::TempDir;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Mode {
    /// A file, or a folder that is to be synced.
    Read,
    /// A file that exists, for writing too.
    Write,
    /// The same, but the file is made if it does not exist.
    Create,
}

/// Something in a folder.
pub(crate) struct Listed {
    pub name: String,
    pub is_folder: bool,
}

pub(super) trait FileSystem: Send + Sync {
    fn open(&self, path: &Path, mode: Mode) -> io::Result<Box<dyn File>>;
    fn list(&self, folder: &Path) -> io::Result<Vec<Listed>>;
    /// Makes a folder and those above it, unless they exist.
    fn create_folders(&self, path: &Path) -> io::Result<()>;
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    fn remove_file(&self, path: &Path) -> io::Result<()>;
    /// An empty folder of the operating system's, for a library that opens files by itself.
    /// It is `name` in `parent` if that can be, since a store's own disk has most room.
    fn scratch(&self, parent: &Path, name: &str) -> io::Result<TempDir>;
}

pub(crate) trait File: Read + Seek + Send {
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()>;
    fn set_len(&self, length: u64) -> io::Result<()>;
    /// Makes a file's bytes and length durable.
    fn sync_data(&self) -> io::Result<()>;
    /// Makes a folder's names durable.
    fn sync_names(&self) -> io::Result<()>;
    /// Takes a lock that lasts until this is dropped.
    fn try_lock(&self) -> Result<(), TryLockError>;
}

/// Whether an operation failed for want of room.
pub(super) fn is_full(cause: &io::Error) -> bool {
    use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
    matches!(cause.kind(), StorageFull | QuotaExceeded | FileTooLarge)
}

/// The operating system's files.
pub(super) struct Os;

impl FileSystem for Os {
    fn open(&self, path: &Path, mode: Mode) -> io::Result<Box<dyn File>> {
        let mut options = fs::File::options();
        options.read(true).write(mode != Mode::Read).create(mode == Mode::Create);
        Ok(Box::new(options.open(path)?))
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<Listed>> {
        let listed = |entry: fs::DirEntry| Listed {
            name: entry.file_name().to_string_lossy().into_owned(),
            is_folder: entry.path().is_dir(),
        };
        fs::read_dir(folder)?.map(|entry| entry.map(listed)).collect()
    }

    fn create_folders(&self, path: &Path) -> io::Result<()> {
        fs::create_dir_all(path)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn remove_file(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn scratch(&self, parent: &Path, name: &str) -> io::Result<TempDir> {
        // A crash may have left one. If it cannot be removed, making it says why.
        let _ = fs::remove_dir_all(parent.join(name));
        tempfile::Builder::new().prefix(name).rand_bytes(0).tempdir_in(parent)
    }
}

impl File for fs::File {
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.write_all_at(bytes, offset)
    }

    fn set_len(&self, length: u64) -> io::Result<()> {
        fs::File::set_len(self, length)
    }

    fn sync_data(&self) -> io::Result<()> {
        fs::File::sync_data(self)
    }

    fn sync_names(&self) -> io::Result<()> {
        self.sync_all()
    }

    fn try_lock(&self) -> Result<(), TryLockError> {
        fs::File::try_lock(self)
    }
}
