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

use super::{Recovered, damaged, unopened};
use crate::store::layout::{Entry, Meta, Record};

/// The fjall database, inside the store's folder.
pub const DATA: &str = "data";

/// The tags of fjall's journal entries, and the bytes that end a batch.
const START: u8 = 1;
const ITEM: u8 = 2;
const END: u8 = 3;
const TRAILER: &[u8] = b"FJL\x03";

/// Reads as many commits as can be read in order. The tables are copied into `scratch`.
pub fn read(folder: &Path, scratch: &Path) -> io::Result<Recovered> {
    let (data, mut journals) = (folder.join(DATA), Vec::new());
    for entry in fs::read_dir(&data).map_err(|cause| unopened(DATA, cause))? {
        let entry = entry?;
        let name = entry.file_name();
        match name.to_str().and_then(|name| name.strip_suffix(".jnl")?.parse::<u64>().ok()) {
            Some(number) => journals.push((number, entry.path())),
            None => copy(&entry.path(), &scratch.join(name))?,
        }
    }
    journals.sort();

    // Without a journal fjall would show none of its tables' contents.
    fs::write(scratch.join("0.jnl"), [])?;
    let mut found = panic::catch_unwind(|| read_tables(scratch))
        .map_err(|_| damaged("its tables cannot be read"))?
        .map_err(|cause| damaged(format!("its tables cannot be read: {cause}")))?;
    found.commit = found.meta().map_or(0, |meta| meta.commits);

    for (_, path) in journals {
        let journal = fs::read(path)?;
        let mut rest = &journal[..];
        while let Some((commit, entries)) = read_batch(&mut rest) {
            found.has_gap |= commit > found.commit + 1;
            if commit >= found.commit && !found.has_gap {
                found.apply(entries);
                found.commit = commit;
            }
        }
    }
    Ok(found)
}

fn copy(from: &Path, to: &Path) -> io::Result<()> {
    if !from.is_dir() {
        return fs::copy(from, to).map(drop);
    }
    fs::create_dir(to)?;
    for entry in fs::read_dir(from)? {
        let name = entry?.file_name();
        copy(&from.join(&name), &to.join(&name))?;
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
    let (count, _sequence_number) = (journal.try_get_u32_le().ok()?, journal.split_off(..8)?);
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
        let (deletes, compressed) = (header.get_u8() != 0, header.get_u8() != 0);
        let (_keyspace, key_length) = (header.get_u64_le(), header.get_u16_le() as usize);
        let (length, stored_length) = (header.get_u32_le() as usize, header.get_u32_le() as usize);
        let (key, stored) = (journal.split_off(..key_length)?, journal.split_off(..stored_length)?);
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
