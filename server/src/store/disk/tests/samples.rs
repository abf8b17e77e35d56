//! Stores to test with, and ways to look at them.

use std::collections::BTreeMap;
use std::io;

use bytes::Bytes;
use parking_lot::Mutex;
use prost::Message;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tempfile::tempdir;

use crate::config::Config;
use crate::store::disk::Disk;
use crate::store::disk::folder::Folder;
use crate::store::layout::{Entry, Meta, Record};
use crate::store::table::Table;

pub(super) type Records = BTreeMap<String, Bytes>;
/// Files by their paths. A folder is listed too, with a slash at its end.
pub(super) type Files = BTreeMap<String, Vec<u8>>;

pub(super) fn open(folder: &Folder) -> io::Result<(Disk, Mutex<Table>)> {
    let mut table = Table::new(&Config::default());
    Ok((Disk::open(folder, &mut table)?, Mutex::new(table)))
}

pub(super) fn records(table: &Mutex<Table>) -> Records {
    let table = table.lock();
    table
        .entries_after(&Record::Meta.key())
        .map(|entry| (entry.key, entry.value.unwrap()))
        .collect()
}

pub(super) fn files(folder: &Folder) -> Files {
    let mut found = Files::new();
    for listed in folder.list().unwrap() {
        let name = listed.name;
        if listed.is_folder {
            found.insert(format!("{name}/"), Vec::new());
            for (path, bytes) in files(&folder.child(&name)) {
                found.insert(format!("{name}/{path}"), bytes);
            }
        } else {
            found.insert(name.clone(), folder.read(&name).unwrap());
        }
    }
    found
}

/// Makes a folder of these files, and syncs all of it.
pub(super) fn put(folder: &Folder, files: &Files) {
    folder.create().unwrap();
    for (path, bytes) in files {
        match path.strip_suffix('/') {
            Some(path) => folder.child(path).create().unwrap(),
            None => folder.write(path, bytes).unwrap(),
        }
    }
    for path in files.keys().filter_map(|path| path.strip_suffix('/')) {
        folder.child(path).sync().unwrap();
    }
    folder.sync().unwrap();
    folder.sync_path().unwrap();
}

/// Overwrites or frees a few registers.
fn overwrite(table: &Mutex<Table>, random: &mut ChaCha8Rng, largest: usize) {
    for _ in 0..random.random_range(1..4) {
        let space = random.random_range(0..3).to_string();
        let key = random.random_range(0..10).to_string();
        let value = Bytes::from(vec![random.random(); random.random_range(0..largest)]);
        table.lock().write(&space, &key, random.random_ratio(4, 5).then_some(&value)).unwrap();
    }
}

/// The same, but now and then it deletes a space first.
pub(super) fn change(table: &Mutex<Table>, random: &mut ChaCha8Rng, largest: usize) {
    if random.random_ratio(1, 12) {
        // It need not exist.
        let _ = table.lock().delete(&random.random_range(0..3).to_string(), false);
    }
    overwrite(table, random, largest);
}

/// A format 1 store as its release wrote it: 20 commits in a table, and 20 in two journals.
pub(super) fn format_1_store(largest_value: usize) -> (Files, Records) {
    let folder = tempdir().unwrap();
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let table = Mutex::new(Table::new(&Config::default()));
    table.lock().track_changes();
    let database = fjall::Database::builder(folder.path().join("data")).open().unwrap();
    let keyspace = database.keyspace("records", Default::default).unwrap();
    for commits in 1..=40 {
        overwrite(&table, &mut random, largest_value);
        let mut batch = database.batch().durability(Some(fjall::PersistMode::Buffer));
        let mut table = table.lock();
        batch.insert(&keyspace, "m", Meta { commits, ..table.meta }.encode_to_vec());
        for Entry { key, value } in table.take_changes().entries {
            match value {
                Some(value) => batch.insert(&keyspace, key, &value[..]),
                None => batch.remove(&keyspace, key),
            }
        }
        batch.commit().unwrap();
        if commits == 20 {
            keyspace.rotate_memtable_and_wait().unwrap();
        }
    }
    drop(keyspace);
    drop(database);

    // fjall begins a new journal only after 64 MB, so the one journal is divided here.
    let mut files = files(&Folder::at(folder.path()));
    let journal = files.remove("data/0.jnl").unwrap();
    let trailers = journal.windows(4).enumerate().filter(|(_, bytes)| bytes == b"FJL\x03");
    let ends: Vec<_> = trailers.map(|(at, _)| at + 4).take(40).collect();
    files.insert("data/1.jnl".into(), journal[ends[19]..ends[29]].to_vec());
    files.insert("data/2.jnl".into(), journal[ends[29]..ends[39] + 100].to_vec());
    files.insert("FORMAT".into(), "slmem-store 1\n".into());
    files.insert("commits".into(), 40u64.to_le_bytes().into());
    (files, records(&table))
}
