//! Making, restoring and upgrading the folder of a disk store.
//!
//! A store's files are written only once all of them have been verified. Each of the three
//! begins by making a marker, and ends by renaming that to `FORMAT`. So after a crash the
//! folder is as it should be, or says what was being done to it.

use std::{io, iter};

use super::commits::{self, Commits};
use super::files::Mode;
use super::folder::Folder;
use super::format1;
use super::log::{self, Log, NewLog};
use super::recovery::{Recovered, damaged};
use crate::store::layout::{self, Entry, Meta, Record};

/// Format 3 is format 2, except that a commit may delete a whole space.
const VERSION: u32 = 3;
pub(super) const FORMAT: &str = "FORMAT";
/// The marker of a new store or an upgrade, which the next server begins again.
pub(super) const NEW_FORMAT: &str = "FORMAT.new";
/// The marker of a restore, which only another restore may begin again.
pub(super) const RESTORING: &str = "FORMAT.restoring";
/// Where an upgrade copies tables to read them.
const SCRATCH: &str = "upgrade.tmp";
/// Where an upgrade leaves the old store.
const UPGRADED: &str = "format-1";

/// What a folder holds.
#[derive(Clone, Copy, PartialEq)]
enum State {
    /// Nothing, or a part of a new and empty store.
    Unused,
    /// A part of a backup.
    Restoring,
    Store {
        format: u32,
    },
}

/// Locks a folder, and makes sure that it holds a store with a log.
pub(super) fn prepare(folder: &Folder) -> io::Result<Commits> {
    let look = || match read_state(folder)? {
        State::Restoring => Err(io::Error::other(
            "a restore into it is running or was interrupted; wait for it, or run it again",
        )),
        state => Ok(state),
    };
    folder.create()?;
    // The first look keeps a lock file from being made in a folder that is not ours. The
    // second sees what the lock's last holder did.
    let mode = if look()? == State::Unused { Mode::Create } else { Mode::Write };
    let commits = Commits::lock(folder, mode)?;
    match look()? {
        State::Unused => create(folder, NEW_FORMAT, Meta::fresh(), iter::empty())?,
        State::Store { format: 1 } => upgrade(folder, &commits)?,
        _ => {}
    }
    Ok(commits)
}

/// Makes a store of these records, in a folder that holds none.
pub(crate) fn restore(
    folder: &Folder,
    meta: Meta,
    records: impl Iterator<Item = io::Result<Entry>>,
) -> io::Result<()> {
    let check_vacant = || match read_state(folder)? {
        State::Store { .. } => {
            Err(io::Error::other("it already holds a store; restore into a new folder"))
        }
        State::Unused | State::Restoring => Ok(()),
    };
    folder.create()?;
    check_vacant()?;
    // The marker comes even before the lock, so that a folder with anything in it has one.
    folder.open(RESTORING, Mode::Create)?;
    folder.sync()?;
    let _lock = Commits::lock(folder, Mode::Create)?;
    check_vacant()?;
    create(folder, RESTORING, meta, records)
}

/// The latest whole state that can be read from a folder, whatever else is damaged.
pub(crate) fn salvage(folder: &Folder) -> io::Result<Recovered> {
    if let Some(format) = folder.read(FORMAT).ok().and_then(|text| parse_format(&text)) {
        layout::check_format(format, VERSION).map_err(io::Error::other)?;
    }
    let found = if folder.holds(format1::DATA)? {
        format1::read(folder, tempfile::tempdir()?.path())?
    } else {
        Log::replay(folder)?.0
    };
    found.meta()?;
    Ok(found)
}

/// Gives a verified store the present format, finishes an upgrade, and removes what a crash
/// left half written.
pub(super) fn tidy(folder: &Folder) -> io::Result<()> {
    for name in [log::NEW_NAME, NEW_FORMAT, RESTORING] {
        folder.discard(name);
    }
    // It is written in place, which needs no room, and at every start, since what reads
    // back after a failed sync may not be on the disk.
    let format = folder.open(FORMAT, Mode::Write)?;
    format.write_at(format_text(VERSION).as_bytes(), 0)?;
    format.sync_data()?;
    if folder.holds(format1::DATA)? {
        set_aside_format_1(folder)?;
    }
    Ok(())
}

/// Leaves the old store in a folder of its own, where its release can still open it.
fn set_aside_format_1(folder: &Folder) -> io::Result<()> {
    let mut name = UPGRADED.to_owned();
    // Someone may have gone back to a copy of what an earlier upgrade left.
    let mut upgrades = 1;
    while folder.child(&name).holds(format1::DATA)? {
        upgrades += 1;
        name = format!("{UPGRADED}.{upgrades}");
    }
    let old = folder.child(&name);
    old.create()?;
    old.write(FORMAT, format_text(1).as_bytes())?;
    old.write(commits::NAME, &commits::read_unchecked(folder)?.to_le_bytes())?;
    old.sync()?;
    folder.sync()?;
    folder.rename(format1::DATA, &format!("{name}/{}", format1::DATA))?;
    old.sync()?;
    folder.sync()?;
    tracing::warn!(
        "upgraded the store to format {VERSION}; the old one is in {}, which you may delete",
        old.path.display()
    );
    Ok(())
}

fn format_text(format: u32) -> String {
    format!("slmem-store {format}\n")
}

fn parse_format(text: &[u8]) -> Option<u32> {
    let format = str::from_utf8(text).ok()?.strip_prefix("slmem-store ")?;
    format.trim().parse().ok().filter(|&format| format > 0)
}

fn read_state(folder: &Folder) -> io::Result<State> {
    let text = match folder.read(FORMAT) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
            return state_without_format(folder);
        }
        text => text?,
    };
    let format = parse_format(&text).ok_or_else(|| damaged("FORMAT names no version"))?;
    layout::check_format(format, VERSION).map_err(io::Error::other)?;
    Ok(State::Store { format })
}

/// Refuses a folder without `FORMAT`, unless it is empty or holds a store half made.
fn state_without_format(folder: &Folder) -> io::Result<State> {
    let listing = folder.list()?;
    let holds = |name| listing.iter().any(|listed| listed.name == name);
    let half_made = holds(NEW_FORMAT) || holds(RESTORING);
    for listed in &listing {
        match listed.name.as_str() {
            "lost+found" | NEW_FORMAT | RESTORING => {}
            log::NAME | log::NEW_NAME | commits::NAME if half_made => {}
            commits::NAME if folder.read(commits::NAME)?.is_empty() => {}
            log::NAME | log::NEW_NAME | commits::NAME | format1::DATA | UPGRADED
                if holds(commits::NAME) =>
            {
                return Err(damaged("FORMAT is missing"));
            }
            name => return Err(io::Error::other(format!("it holds {name:?}, and is not a store"))),
        }
    }
    Ok(if holds(RESTORING) { State::Restoring } else { State::Unused })
}

fn upgrade(folder: &Folder, commits: &Commits) -> io::Result<()> {
    let synced = commits::read_unchecked(folder)?;
    let scratch = folder.scratch(SCRATCH)?;
    let mut found = format1::read(folder, scratch.path())?;
    scratch.close()?;
    found.check_complete(synced)?;
    let meta = found.meta()?;
    found.records.remove(&Record::Meta.key());
    let records = found.records.into_iter().map(|(key, value)| Ok(Entry::new(key, value)));
    install(folder, NEW_FORMAT, || {
        NewLog::of(folder, meta, records, found.commit)?.put_in_place()?;
        // The count stays as it is, since the old files may never have synced a later commit.
        commits.write(synced, meta.identity)?;
        commits.sync()
    })
}

/// Makes a store that has had no commits.
fn create(
    folder: &Folder,
    marker: &str,
    meta: Meta,
    records: impl Iterator<Item = io::Result<Entry>>,
) -> io::Result<()> {
    install(folder, marker, || {
        NewLog::of(folder, meta, records, 0)?.put_in_place()?;
        commits::create(folder, meta.identity)
    })
}

/// Has the log and the count written and synced, and then declares the folder a store.
fn install(
    folder: &Folder,
    marker: &str,
    write: impl FnOnce() -> io::Result<()>,
) -> io::Result<()> {
    folder.write(marker, format_text(VERSION).as_bytes())?;
    folder.sync()?;
    folder.sync_path()?;
    write()?;
    folder.sync()?;
    folder.rename(marker, FORMAT)?;
    folder.sync()
}
