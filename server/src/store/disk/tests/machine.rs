//! A disk in memory that does all the harm that [`files`](crate::store::disk::files) allows.
//!
//! Like Linux, it has a cache of pages before the medium. A sync that fails writes some of a
//! file's dirty pages, and marks all of them clean. As on ext4, a page that had no block before
//! such a failure never reaches the medium, until the file has been cut short of it.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::mem;
use std::path::Path;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::store::disk::files::Listed;
use crate::store::disk::setup::{NEW_FORMAT, RESTORING};

/// Pages are tiny, so that a small frame lies in several.
const PAGE: usize = 32;

/// What befalls one operation.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Fault {
    /// It fails, and has no effect. A sync loses pages.
    Error,
    /// It fails after it has taken effect. A write stops at one of its pages.
    LateError,
    /// From now on nothing can grow. A write stops where the room ends, and a sync loses pages.
    Full,
    /// The process dies in the middle of it, so no later operation runs.
    Kill,
}

/// What the machine goes through before the next process starts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Restart {
    /// Nothing: the cache stays.
    Warm,
    /// Some clean pages leave the cache.
    Eviction,
    /// Some of what was not synced is on the medium, and the rest is forgotten.
    PowerCut,
}

#[derive(Clone, Default)]
struct Inode {
    cached: Vec<u8>,
    durable: Vec<u8>,
    dirty: BTreeSet<usize>,
    /// How many pages, from the first, have been synced at least once.
    blocks: usize,
    /// The pages whose first sync failed.
    spoilt: BTreeSet<usize>,
    locked: bool,
    is_folder: bool,
}

impl Inode {
    fn write_back(&mut self, page: usize) {
        if self.spoilt.contains(&page) {
            return;
        }
        let end = self.cached.len().min(self.durable.len()).min((page + 1) * PAGE);
        let start = end.min(page * PAGE);
        self.durable[start..end].copy_from_slice(&self.cached[start..end]);
    }

    fn evict(&mut self, page: usize) {
        for at in page * PAGE..self.cached.len().min((page + 1) * PAGE) {
            self.cached[at] = self.durable.get(at).copied().unwrap_or(0);
        }
    }
}

/// A folder's inode, and a name in it.
type Name = (usize, String);
/// Names that are given to an inode or taken away, all together.
type Renaming = Vec<(Name, Option<usize>)>;

fn rename_in(names: &mut BTreeMap<Name, usize>, renaming: &Renaming) {
    for (name, inode) in renaming {
        match inode {
            Some(inode) => names.insert(name.clone(), *inode),
            None => names.remove(name),
        };
    }
}

#[derive(Clone)]
pub(super) struct Machine {
    /// The first is the root.
    inodes: Vec<Inode>,
    names: BTreeMap<Name, usize>,
    durable_names: BTreeMap<Name, usize>,
    unsynced: Vec<Renaming>,
    random: ChaCha8Rng,
    /// Gives a restore the marker of a new store, to show that the tests notice.
    pub confuses_markers: bool,
    /// The next fault, and how many operations come before it.
    pub planned: Option<(usize, Fault)>,
    /// The operation that the last fault befell.
    victim: Option<String>,
    is_full: bool,
    is_dead: bool,
}

fn failure() -> io::Error {
    io::Error::other("the simulated disk failed")
}

impl Machine {
    pub(super) fn empty() -> Self {
        Self {
            inodes: vec![Inode { is_folder: true, ..Inode::default() }],
            names: BTreeMap::new(),
            durable_names: BTreeMap::new(),
            unsynced: Vec::new(),
            random: ChaCha8Rng::seed_from_u64(0),
            confuses_markers: false,
            planned: None,
            victim: None,
            is_full: false,
            is_dead: false,
        }
    }

    pub(super) fn fork(&self, seed: u64) -> Self {
        Self { random: ChaCha8Rng::seed_from_u64(seed), ..self.clone() }
    }

    /// Begins an operation, and gives its fault if it is to take some effect all the same.
    fn begin(&mut self, operation: impl FnOnce() -> String) -> io::Result<Option<Fault>> {
        if self.is_dead {
            return Err(failure());
        }
        let Some((before, fault)) = self.planned.take() else { return Ok(None) };
        if before > 0 {
            self.planned = Some((before - 1, fault));
            return Ok(None);
        }
        self.victim = Some(operation());
        self.is_full |= fault == Fault::Full;
        self.is_dead = fault == Fault::Kill;
        Ok(Some(fault))
    }

    /// Runs an operation that takes effect whole or not at all.
    pub(super) fn atomically<T>(
        &mut self,
        operation: impl FnOnce() -> String,
        effect: impl FnOnce(&mut Self) -> io::Result<T>,
    ) -> io::Result<T> {
        match self.begin(operation)? {
            None | Some(Fault::Full) => effect(self),
            Some(Fault::Error | Fault::Kill) => Err(failure()),
            Some(Fault::LateError) => effect(self).and(Err(failure())),
        }
    }

    fn name(&self, path: &Path) -> io::Result<Name> {
        let folder = self.find(path.parent().unwrap())?;
        let name = match path.file_name().unwrap().to_str().unwrap() {
            RESTORING if self.confuses_markers => NEW_FORMAT,
            name => name,
        };
        Ok((folder, name.to_owned()))
    }

    pub(super) fn find(&self, path: &Path) -> io::Result<usize> {
        if path.parent().is_none() {
            return Ok(0);
        }
        self.names.get(&self.name(path)?).copied().ok_or(ErrorKind::NotFound.into())
    }

    pub(super) fn find_or_make(&mut self, path: &Path, is_folder: bool) -> io::Result<usize> {
        if let Ok(inode) = self.find(path) {
            return Ok(inode);
        }
        if self.is_full {
            return Err(ErrorKind::StorageFull.into());
        }
        let inode = self.inodes.len();
        self.change_names(vec![(self.name(path)?, Some(inode))]);
        self.inodes.push(Inode { is_folder, ..Inode::default() });
        Ok(inode)
    }

    fn change_names(&mut self, renaming: Renaming) {
        rename_in(&mut self.names, &renaming);
        self.unsynced.push(renaming);
    }

    pub(super) fn rename(&mut self, from: &Path, to: &Path) -> io::Result<()> {
        let inode = self.find(from)?;
        self.change_names(vec![(self.name(from)?, None), (self.name(to)?, Some(inode))]);
        Ok(())
    }

    pub(super) fn remove(&mut self, path: &Path) -> io::Result<()> {
        self.find(path)?;
        self.change_names(vec![(self.name(path)?, None)]);
        Ok(())
    }

    pub(super) fn list(&self, folder: &Path) -> io::Result<Vec<Listed>> {
        let folder = self.find(folder)?;
        let names = self.names.iter().filter(|(name, _)| name.0 == folder);
        let listed = |(name, &inode): (&Name, &usize)| Listed {
            name: name.1.clone(),
            is_folder: self.inodes[inode].is_folder,
        };
        Ok(names.map(listed).collect())
    }

    /// What reads of a file give.
    pub(super) fn bytes(&self, inode: usize) -> &[u8] {
        &self.inodes[inode].cached
    }

    /// Takes or frees a file's lock, and says whether it was taken before.
    pub(super) fn set_lock(&mut self, inode: usize, locked: bool) -> bool {
        mem::replace(&mut self.inodes[inode].locked, locked)
    }

    pub(super) fn set_len(&mut self, inode: usize, length: usize) {
        let file = &mut self.inodes[inode];
        if length < file.cached.len() {
            // The pages beyond it are freed, and the one that it ends in is zeroed from there.
            file.dirty.retain(|page| page * PAGE < length);
            file.dirty.extend(length / PAGE..length.div_ceil(PAGE));
            file.spoilt.retain(|page| page * PAGE < length);
            file.blocks = file.blocks.min(length.div_ceil(PAGE));
        }
        file.cached.resize(length, 0);
    }

    pub(super) fn write(&mut self, inode: usize, bytes: &[u8], start: usize) -> io::Result<()> {
        let end = start + bytes.len();
        let (reached, result) = match self.begin(|| format!("write {start}..{end}"))? {
            Some(Fault::Error) => (start, Err(failure())),
            Some(Fault::LateError | Fault::Kill) => {
                let torn = self.random.random_range(start..=end + PAGE) / PAGE * PAGE;
                (torn.clamp(start, end), Err(failure()))
            }
            _ => match self.inodes[inode].cached.len().next_multiple_of(PAGE) {
                room if self.is_full && room < end => {
                    (room.max(start), Err(ErrorKind::StorageFull.into()))
                }
                _ => (end, Ok(())),
            },
        };
        let file = &mut self.inodes[inode];
        let bytes = &bytes[..reached - start];
        if !bytes.is_empty() {
            file.cached.resize(file.cached.len().max(reached), 0);
            file.cached[start..reached].copy_from_slice(bytes);
            file.dirty.extend(start / PAGE..reached.div_ceil(PAGE));
        }
        result
    }

    pub(super) fn sync_data(&mut self, inode: usize) -> io::Result<()> {
        let fault = self.begin(|| "sync a file".into())?;
        if fault == Some(Fault::Kill) {
            return Err(failure());
        }
        let loses_pages = matches!(fault, Some(Fault::Error | Fault::Full));
        let file = &mut self.inodes[inode];
        file.durable.resize(file.cached.len(), 0);
        for page in mem::take(&mut file.dirty) {
            if !loses_pages || self.random.random() {
                file.write_back(page);
            } else if page >= file.blocks {
                file.spoilt.insert(page);
            }
        }
        if !loses_pages {
            file.blocks = file.cached.len().div_ceil(PAGE);
        }
        fault.map_or(Ok(()), |_| Err(failure()))
    }

    pub(super) fn sync_names(&mut self, folder: usize) {
        let is_here = |renaming: &mut Renaming| renaming.iter().any(|(name, _)| name.0 == folder);
        for renaming in self.unsynced.extract_if(.., is_here) {
            rename_in(&mut self.durable_names, &renaming);
        }
    }

    pub(super) fn restart(&mut self, restart: Restart) -> Option<String> {
        match restart {
            Restart::Warm => {}
            Restart::Eviction => self.evict(),
            Restart::PowerCut => self.cut_power(),
        }
        self.planned = None;
        self.is_full = false;
        self.is_dead = false;
        self.victim.take()
    }

    fn evict(&mut self) {
        for file in &mut self.inodes {
            for page in 0..file.cached.len().div_ceil(PAGE) {
                if !file.dirty.contains(&page) && self.random.random_ratio(1, 4) {
                    file.evict(page);
                }
            }
        }
    }

    fn cut_power(&mut self) {
        // With one share for all, nearly nothing and nearly everything are both likely.
        let share = [0.0, 0.5, 0.9][self.random.random_range(0..3)];
        for renaming in self.unsynced.drain(..) {
            if self.random.random_bool(share) {
                rename_in(&mut self.durable_names, &renaming);
            }
        }
        self.names = self.durable_names.clone();
        for file in &mut self.inodes {
            if self.random.random_bool(share) {
                file.durable.resize(file.cached.len(), 0);
            }
            for page in mem::take(&mut file.dirty) {
                if self.random.random_bool(share) {
                    file.write_back(page);
                }
            }
            file.cached = file.durable.clone();
            file.blocks = file.cached.len().div_ceil(PAGE);
            file.spoilt.clear();
        }
    }
}
