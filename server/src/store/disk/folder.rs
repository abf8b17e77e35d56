//! A folder on some file system, and its files by name.

use std::io::{self, ErrorKind, Read};
use std::path::{self, Path, PathBuf};
use std::sync::Arc;

use tempfile::TempDir;

use super::files::{File, FileSystem, Listed, Mode, Os};
use crate::store::frames::Frame;

/// The sizes that pace a store's work on its files. Tests make them tiny.
#[derive(Clone, Copy)]
pub(super) struct Sizes {
    /// The log is rewritten once it is this much larger than twice the store.
    pub slack: u64,
    /// A store is copied in pages of this size, one to a frame.
    pub page: usize,
    /// A new log is synced this often, so that no one sync holds up a commit for long.
    pub sync: u64,
    /// The log is extended with this many zeros ahead of small commits. Their syncs then
    /// change no file size and allocate no block, so the file system has nothing to journal.
    pub padding: usize,
}

#[derive(Clone)]
pub(crate) struct Folder {
    pub(super) files: Arc<dyn FileSystem>,
    pub(super) path: PathBuf,
    pub(super) sizes: Sizes,
}

impl Folder {
    /// A folder of the operating system's, which need not exist.
    pub(crate) fn at(path: &Path) -> Self {
        let sizes =
            Sizes { slack: 16 << 20, page: Frame::COPY_BYTES, sync: 4 << 20, padding: 256 << 10 };
        Self { files: Arc::new(Os), path: path.to_owned(), sizes }
    }

    pub(crate) fn child(&self, name: &str) -> Self {
        Self { path: self.path.join(name), ..self.clone() }
    }

    /// Makes the folder, unless it exists.
    pub(crate) fn create(&self) -> io::Result<()> {
        self.files.create_folders(&self.path)
    }

    pub(crate) fn list(&self) -> io::Result<Vec<Listed>> {
        self.files.list(&self.path)
    }

    /// Whether the folder exists and holds this name.
    pub(crate) fn holds(&self, name: &str) -> io::Result<bool> {
        match self.list() {
            Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(false),
            listed => Ok(listed?.iter().any(|listed| listed.name == name)),
        }
    }

    pub(crate) fn open(&self, name: &str, mode: Mode) -> io::Result<Box<dyn File>> {
        self.files.open(&self.path.join(name), mode)
    }

    pub(crate) fn read(&self, name: &str) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.open(name, Mode::Read)?.read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    /// Makes an empty file. One that exists gives up its blocks, which a failed sync may have spoilt.
    pub(crate) fn create_file(&self, name: &str) -> io::Result<Box<dyn File>> {
        let file = self.open(name, Mode::Create)?;
        file.set_len(0)?;
        Ok(file)
    }

    /// Makes a small file, and syncs it.
    pub(crate) fn write(&self, name: &str, bytes: &[u8]) -> io::Result<()> {
        let file = self.create_file(name)?;
        file.write_at(bytes, 0)?;
        file.sync_data()
    }

    pub(crate) fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.files.rename(&self.path.join(from), &self.path.join(to))
    }

    /// Removes a file that is of no use, and does no harm if it stays.
    pub(crate) fn discard(&self, name: &str) {
        let _ = self.files.remove_file(&self.path.join(name));
    }

    pub(crate) fn scratch(&self, name: &str) -> io::Result<TempDir> {
        self.files.scratch(&self.path, name)
    }

    /// The folder itself, to be synced.
    pub(crate) fn handle(&self) -> io::Result<Box<dyn File>> {
        self.files.open(&self.path, Mode::Read)
    }

    /// Makes the names in the folder durable.
    pub(crate) fn sync(&self) -> io::Result<()> {
        self.handle()?.sync_names()
    }

    /// Makes the folder's own name durable, and those above it, any of which may be new.
    pub(crate) fn sync_path(&self) -> io::Result<()> {
        use ErrorKind::{InvalidInput, PermissionDenied, ReadOnlyFilesystem, Unsupported};
        for above in path::absolute(&self.path)?.ancestors().skip(1) {
            let synced = self.files.open(above, Mode::Read).and_then(|folder| folder.sync_names());
            // Some are other people's, or on file systems that have nothing to sync.
            let excused = [PermissionDenied, InvalidInput, ReadOnlyFilesystem, Unsupported];
            if synced.as_ref().is_err_and(|cause| !excused.contains(&cause.kind())) {
                return synced;
            }
        }
        Ok(())
    }
}
