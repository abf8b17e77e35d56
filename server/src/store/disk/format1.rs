//! Reads a folder of format 1, whose records are in a fjall database, without changing it.
//!
//! fjall deletes what it cannot read as it opens a folder, overlooks a gap between two
//! journals, and orders batches by a number that has no checksum. So it is shown only a
//! copy of its tables, and the journals are replayed here. Every batch holds the store's
//! count of commits under its checksum, which gives their order and shows any gap.

use std::path::Path;
use std::{fs, io, panic};

use bytes::{Buf, Bytes};
use fjall::{Database, KeyspaceCreateOptions};
use prost::Message;
use xxhash_rust::xxh3::xxh3_64;

use super::files::{Listed, Mode, is_full};
use super::folder::Folder;
use super::recovery::{Recovered, damaged, unopened};
use crate::store::frames::Frame;
use crate::store::layout::{Entry, Meta, Record};

/// The fjall database, inside the store's folder.
pub(super) const DATA: &str = "data";

/// The tags of fjall's journal entries, and the bytes that end a batch.
const START: u8 = 1;
const ITEM: u8 = 2;
const END: u8 = 3;
const TRAILER: &[u8] = b"FJL\x03";

/// Reads as many commits as can be read in order. The tables are copied into `scratch`.
pub(super) fn read(folder: &Folder, scratch: &Path) -> io::Result<Recovered> {
    let data = folder.child(DATA);
    let mut journals = Vec::new();
    for listed in data.list().map_err(|cause| unopened(DATA, cause))? {
        match listed.name.strip_suffix(".jnl").and_then(|number| number.parse::<u64>().ok()) {
            Some(number) => journals.push((number, listed.name)),
            None => copy(&data, &listed, scratch)?,
        }
    }
    journals.sort();

    // Without a journal fjall would show none of its tables' contents.
    fs::write(scratch.join("0.jnl"), [])?;
    let mut found = panic::catch_unwind(|| read_tables(scratch))
        .map_err(|_| damaged("its tables cannot be read"))?
        .map_err(|cause| match cause {
            fjall::Error::Io(cause) if is_full(&cause) => cause,
            cause => damaged(format!("its tables cannot be read: {cause}")),
        })?;
    found.commit = found.meta().map_or(0, |meta| meta.commits);

    for (_, name) in journals {
        let journal = data.read(&name)?;
        let mut rest = &journal[..];
        while let Some((commit, entries)) = read_batch(&mut rest) {
            found.has_gap |= commit > found.commit + 1;
            if commit >= found.commit && !found.has_gap {
                found.apply(Frame::of(entries));
                found.commit = commit;
            }
        }
    }
    Ok(found)
}

fn copy(from: &Folder, listed: &Listed, to: &Path) -> io::Result<()> {
    let target = to.join(&listed.name);
    if !listed.is_folder {
        let mut source = from.open(&listed.name, Mode::Read)?;
        return io::copy(&mut source, &mut fs::File::create(target)?).map(drop);
    }
    fs::create_dir(&target)?;
    let folder = from.child(&listed.name);
    for inner in folder.list()? {
        copy(&folder, &inner, &target)?;
    }
    Ok(())
}

fn read_tables(copy: &Path) -> fjall::Result<Recovered> {
    let database = Database::builder(copy).worker_threads(1).open()?;
    let mut found = Recovered::default();
    for record in database.keyspace("records", KeyspaceCreateOptions::default)?.iter() {
        let (key, value) = record.into_inner()?;
        let key = String::from_utf8(key.to_vec()).map_err(io::Error::other)?;
        found.records.insert(key, Bytes::copy_from_slice(&value));
    }
    Ok(found)
}

/// The next batch and its count of commits, or `None` if it is not intact.
fn read_batch(journal: &mut &[u8]) -> Option<(u64, Vec<Entry>)> {
    expect(journal, &[START])?;
    let count = journal.try_get_u32_le().ok()?;
    let _sequence_number = journal.split_off(..8)?;
    let start = *journal;
    let items: Vec<_> = (0..count).map(|_| Item::read(journal)).collect::<Option<_>>()?;
    let checksum = xxh3_64(&start[..start.len() - journal.len()]);
    expect(journal, &[&[END][..], &checksum.to_le_bytes(), TRAILER].concat())?;

    let entries: Vec<_> = items.into_iter().map(Item::decode).collect::<Option<_>>()?;
    let meta = entries.iter().find(|entry| entry.key == Record::Meta.key())?;
    Some((Meta::decode(meta.value.clone()?).ok()?.commits, entries))
}

fn expect(journal: &mut &[u8], bytes: &[u8]) -> Option<()> {
    journal.strip_prefix(bytes).map(|rest| *journal = rest)
}

/// One write in a journal, before its batch's checksum has been verified.
struct Item<'a> {
    key: &'a [u8],
    stored: &'a [u8],
    deletes: bool,
    /// The value's length, if it is stored in LZ4.
    decompressed: Option<usize>,
}

impl<'a> Item<'a> {
    fn read(journal: &mut &'a [u8]) -> Option<Self> {
        expect(journal, &[ITEM])?;
        let mut header = journal.split_off(..20)?;
        let deletes = header.get_u8() != 0;
        let compressed = header.get_u8() != 0;
        let _keyspace = header.get_u64_le();
        let key_length = header.get_u16_le() as usize;
        let length = header.get_u32_le() as usize;
        let stored_length = header.get_u32_le() as usize;
        let key = journal.split_off(..key_length)?;
        let stored = journal.split_off(..stored_length)?;
        Some(Self { key, stored, deletes, decompressed: compressed.then_some(length) })
    }

    fn decode(self) -> Option<Entry> {
        let value = match self.decompressed {
            Some(length) => lz4_flex::decompress(self.stored, length).ok()?,
            None => self.stored.to_vec(),
        };
        let key = str::from_utf8(self.key).ok()?.to_owned();
        Some(Entry { key, value: (!self.deletes).then(|| value.into()) })
    }
}
