//! The file system of a simulated [`Machine`]. Each call is one operation, which a fault may
//! befall. Those that change nothing have names that begin with "look".

use std::cell::Cell;
use std::fs::TryLockError;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use tempfile::TempDir;

use super::machine::{Fault, Machine, Restart};
use crate::store::disk::files::{File, FileSystem, Listed, Mode};
use crate::store::disk::folder::{Folder, Sizes};

/// Clones are the same disk.
#[derive(Clone)]
pub(super) struct Simulated(Arc<Mutex<Machine>>);

impl Simulated {
    pub(super) fn empty() -> Self {
        Self(Arc::new(Mutex::new(Machine::empty())))
    }

    /// Another disk that holds the same, and makes its choices by this seed.
    pub(super) fn fork(&self, seed: u64) -> Self {
        Self(Arc::new(Mutex::new(self.0.lock().fork(seed))))
    }

    /// The folder for a store, whose sizes are tiny.
    pub(super) fn folder(&self) -> Folder {
        let sizes = Sizes { slack: 0, page: 100, sync: 300, padding: 1024 };
        Folder { files: Arc::new(self.clone()), path: "/stores/one".into(), sizes }
    }

    /// Gives a restore the marker of a new store.
    pub(super) fn confuse_markers(&self) {
        self.0.lock().confuses_markers = true;
    }

    /// Lets this many operations pass, and gives the next one a fault.
    pub(super) fn plan(&self, before: usize, fault: Fault) {
        self.0.lock().planned = Some((before, fault));
    }

    /// Readies the machine for another process, with room on its disk. Returns the operation
    /// that a fault befell since the last restart.
    pub(super) fn restart(&self, restart: Restart) -> Option<String> {
        self.0.lock().restart(restart)
    }
}

impl FileSystem for Simulated {
    fn open(&self, path: &Path, mode: Mode) -> io::Result<Box<dyn File>> {
        let find = |machine: &mut Machine| match mode {
            Mode::Create => machine.find_or_make(path, false),
            Mode::Read | Mode::Write => machine.find(path),
        };
        let verb = if mode == Mode::Create { "create" } else { "look up" };
        let inode = self.0.lock().atomically(|| format!("{verb} {path:?}"), find)?;
        let disk = self.clone();
        Ok(Box::new(Open { disk, inode, mode, cursor: 0, has_lock: Cell::new(false) }))
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<Listed>> {
        self.0.lock().atomically(|| format!("look into {folder:?}"), |machine| machine.list(folder))
    }

    fn create_folders(&self, path: &Path) -> io::Result<()> {
        let create = |machine: &mut Machine| {
            let folders: Vec<_> = path.ancestors().collect();
            for folder in folders.into_iter().rev() {
                machine.find_or_make(folder, true)?;
            }
            Ok(())
        };
        self.0.lock().atomically(|| format!("create {path:?}"), create)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.0.lock().atomically(|| format!("rename {from:?}"), |machine| machine.rename(from, to))
    }

    fn remove_file(&self, path: &Path) -> io::Result<()> {
        self.0.lock().atomically(|| format!("remove {path:?}"), |machine| machine.remove(path))
    }

    fn scratch(&self, _: &Path, _: &str) -> io::Result<TempDir> {
        self.0.lock().atomically(|| "make a scratch folder".into(), |_| tempfile::tempdir())
    }
}

struct Open {
    disk: Simulated,
    inode: usize,
    mode: Mode,
    cursor: usize,
    has_lock: Cell<bool>,
}

impl Read for Open {
    fn read(&mut self, mut buffer: &mut [u8]) -> io::Result<usize> {
        let mut read = |machine: &mut Machine| {
            let rest = machine.bytes(self.inode).get(self.cursor..).unwrap_or_default();
            io::Write::write(&mut buffer, rest)
        };
        let mut machine = self.disk.0.lock();
        // How many reads a file takes is the standard library's business. Only its first counts.
        let count = match self.cursor {
            0 => machine.atomically(|| "look at bytes".into(), read)?,
            _ => read(&mut machine)?,
        };
        self.cursor += count;
        Ok(count)
    }
}

impl Seek for Open {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let length = self.disk.0.lock().bytes(self.inode).len();
        self.cursor = match to {
            SeekFrom::Start(offset) => offset as usize,
            SeekFrom::End(offset) => length.strict_add_signed(offset as isize),
            SeekFrom::Current(offset) => self.cursor.strict_add_signed(offset as isize),
        };
        Ok(self.cursor as u64)
    }
}

impl File for Open {
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        assert!(self.mode != Mode::Read);
        self.disk.0.lock().write(self.inode, bytes, offset as usize)
    }

    fn set_len(&self, length: u64) -> io::Result<()> {
        assert!(self.mode != Mode::Read);
        let resize = |machine: &mut Machine| {
            machine.set_len(self.inode, length as usize);
            Ok(())
        };
        self.disk.0.lock().atomically(|| format!("set a length of {length}"), resize)
    }

    fn sync_data(&self) -> io::Result<()> {
        self.disk.0.lock().sync_data(self.inode)
    }

    fn sync_names(&self) -> io::Result<()> {
        let sync = |machine: &mut Machine| {
            machine.sync_names(self.inode);
            Ok(())
        };
        self.disk.0.lock().atomically(|| "sync a folder".into(), sync)
    }

    fn try_lock(&self) -> Result<(), TryLockError> {
        if self.disk.0.lock().set_lock(self.inode, true) {
            return Err(TryLockError::WouldBlock);
        }
        self.has_lock.set(true);
        Ok(())
    }
}

impl Drop for Open {
    fn drop(&mut self) {
        if self.has_lock.get() {
            self.disk.0.lock().set_lock(self.inode, false);
        }
    }
}
