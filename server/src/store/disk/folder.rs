//! Making, upgrading and verifying the folder of a disk store.
//!
//! A store's files are written only once all of them have been verified. Making a store
//! and upgrading one both end by renaming `FORMAT.new` to `FORMAT`, so a crash at any
//! point leaves the folder as it was or as it should be.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use prost::Message;

use super::commits::{self, Commits};
use super::log::Log;
use super::rewrite::Unfinished;
use super::{LOG, NEW_LOG, Recovered, damaged, format1};
use crate::store::frames::Frame;
use crate::store::layout::{self, Entry, Meta, Record};

const VERSION: u32 = 2;
const FORMAT: &str = "FORMAT";
const NEW_FORMAT: &str = "FORMAT.new";
/// Where an upgrade copies tables to read them.
const SCRATCH: &str = "upgrade.tmp";
/// Where an upgrade leaves the old store.
const UPGRADED: &str = "format-1";

/// Locks a folder, and makes sure that it holds a store of the present format.
pub fn prepare(folder: &Path) -> io::Result<Commits> {
    let (commits, format) = lock(folder)?;
    match format {
        None => {
            let meta = Meta::fresh();
            install(folder, &commits, meta, 0, std::iter::empty())?;
        }
        Some(1) => upgrade(folder, &commits)?,
        Some(_) => {}
    }
    Ok(commits)
}

/// Makes a store of these records, in a folder that holds none.
pub fn create(
    folder: &Path,
    meta: Meta,
    records: impl Iterator<Item = io::Result<Entry>>,
) -> io::Result<()> {
    match lock(folder)? {
        (commits, None) => install(folder, &commits, meta, 0, records),
        _ => Err(io::Error::other("it already holds one; restore into a new folder")),
    }
}

/// The latest whole state that can be read from a folder, whatever else is damaged.
pub fn salvage(folder: &Path) -> io::Result<Recovered> {
    if folder.join(format1::DATA).exists() {
        return format1::read(folder, tempfile::tempdir()?.path());
    }
    Ok(Log::replay(&folder.join(LOG))?.0)
}

/// Finishes an upgrade, and removes what a crash left half written. The store must have
/// been verified.
pub fn tidy(folder: &Path) -> io::Result<()> {
    drop(Unfinished(folder.join(NEW_LOG)));
    let (data, mut old) = (folder.join(format1::DATA), folder.join(UPGRADED));
    if !data.exists() {
        return Ok(());
    }
    // Someone may have gone back to a copy of what an earlier upgrade left.
    let mut upgrades = 1;
    while old.join(format1::DATA).exists() {
        upgrades += 1;
        old = folder.join(format!("{UPGRADED}.{upgrades}"));
    }
    fs::create_dir_all(&old)?;
    fs::write(old.join(FORMAT), "slmem-store 1\n")?;
    fs::write(old.join(commits::NAME), &fs::read(folder.join(commits::NAME))?[..8])?;
    fs::rename(data, old.join(format1::DATA))?;
    File::open(folder)?.sync_all()?;
    tracing::warn!(
        "upgraded the store to format {VERSION}; the old one is in {}, which you may delete",
        old.display()
    );
    Ok(())
}

/// Takes the lock, and reads the format, which is `None` if there is no store yet.
fn lock(folder: &Path) -> io::Result<(Commits, Option<u32>)> {
    fs::create_dir_all(folder)?;
    // The first look keeps a lock file from being made in a folder that is not ours. The
    // second sees what the lock's last holder did.
    let commits = Commits::lock(folder, read_format(folder)?.is_none())?;
    Ok((commits, read_format(folder)?))
}

fn read_format(folder: &Path) -> io::Result<Option<u32>> {
    let text = match fs::read(folder.join(FORMAT)) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
            return check_unused(folder).map(|()| None);
        }
        text => text?,
    };
    let version = String::from_utf8_lossy(&text)
        .strip_prefix("slmem-store ")
        .and_then(|version| version.trim().parse().ok())
        .filter(|&version| version > 0)
        .ok_or_else(|| damaged("FORMAT names no version"))?;
    layout::check_format(version, VERSION).map_err(io::Error::other)?;
    Ok(Some(version))
}

/// Refuses a folder without `FORMAT`, unless it is empty or holds a store half made.
fn check_unused(folder: &Path) -> io::Result<()> {
    let half_made = folder.join(NEW_FORMAT).exists();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        match entry.file_name().to_str().unwrap_or_default() {
            "lost+found" | NEW_FORMAT => {}
            LOG | NEW_LOG | commits::NAME if half_made => {}
            commits::NAME if entry.metadata()?.len() == 0 => {}
            LOG | format1::DATA | UPGRADED if folder.join(commits::NAME).exists() => {
                return Err(damaged("FORMAT is missing"));
            }
            commits::NAME => return Err(damaged("FORMAT is missing")),
            _ => {
                let name = entry.file_name();
                return Err(io::Error::other(format!("it holds {name:?}, and is not a store")));
            }
        }
    }
    Ok(())
}

fn upgrade(folder: &Path, commits: &Commits) -> io::Result<()> {
    let (synced, scratch) = (commits.read_unchecked()?, folder.join(SCRATCH));
    let _ = fs::remove_dir_all(&scratch);
    fs::create_dir(&scratch)?;
    let found = format1::read(folder, &scratch);
    fs::remove_dir_all(&scratch)?;
    let mut found = found?;
    found.check_complete(synced)?;
    let meta = found.meta()?;
    found.records.remove(&Record::Meta.key());
    let records = found.records.into_iter().map(|(key, value)| Ok(Entry::new(key, value)));
    install(folder, commits, meta, found.commit, records)
}

/// Writes a log of these records, and then declares the folder a store.
fn install(
    folder: &Path,
    commits: &Commits,
    meta: Meta,
    commit: u64,
    records: impl Iterator<Item = io::Result<Entry>>,
) -> io::Result<()> {
    let (directory, mut format) = (File::open(folder)?, File::create(folder.join(NEW_FORMAT))?);
    writeln!(format, "slmem-store {VERSION}")?;
    format.sync_all()?;
    directory.sync_all()?;

    let new = Unfinished(folder.join(NEW_LOG));
    let mut log = Log::create(&new.0)?;
    let mut frame = Frame::default();
    let mut bytes = 0;
    frame.entries.push(Entry::new(Record::Meta.key(), meta.encode_to_vec()));
    for entry in records {
        let entry = entry?;
        bytes += entry.size();
        frame.entries.push(entry);
        if bytes >= Frame::COPY_BYTES {
            log.append(&std::mem::take(&mut frame))?;
            bytes = 0;
        }
    }
    log.append(&Frame { commit: Some(commit), ..frame })?;
    log.sync()?;
    fs::rename(&new.0, folder.join(LOG))?;
    commits.write(commit, meta.identity)?;
    commits.sync()?;
    directory.sync_all()?;

    fs::rename(folder.join(NEW_FORMAT), folder.join(FORMAT))?;
    directory.sync_all()?;
    // The folder itself may be new. Its parent need not be readable.
    File::open(folder.join("..")).map_or(Ok(()), |parent| parent.sync_all())
}
