//! Crashes and damage, done to the files directly.

use std::fs;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tempfile::{TempDir, tempdir};

use super::*;
use crate::Config;

type Records = BTreeMap<String, Bytes>;
type Files = BTreeMap<PathBuf, Vec<u8>>;

fn open(folder: &Path) -> io::Result<(Disk, Mutex<Table>)> {
    let mut table = Table::new(&Config::default());
    Ok((Disk::open(folder, &mut table)?, Mutex::new(table)))
}

fn records(table: &Mutex<Table>) -> Records {
    let table = table.lock();
    let entries = table.records_after(&Record::Meta).map(|record| table.entry(&record));
    entries.map(|entry| (entry.key, entry.value.unwrap())).collect()
}

fn files(folder: &Path) -> Files {
    let mut found = Files::new();
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let name = PathBuf::from(entry.file_name());
        if entry.path().is_dir() {
            // A folder is listed by a name that no file has, so that an empty one is kept.
            found.insert(name.join("(folder)"), Vec::new());
            found.extend(
                files(&entry.path()).into_iter().map(|(path, bytes)| (name.join(path), bytes)),
            );
        } else {
            found.insert(name, fs::read(entry.path()).unwrap());
        }
    }
    found
}

fn folder_of(files: &Files) -> TempDir {
    let folder = tempdir().unwrap();
    for (name, bytes) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        if !name.ends_with("(folder)") {
            fs::write(path, bytes).unwrap();
        }
    }
    folder
}

/// Overwrites or frees a few registers.
fn change(table: &Mutex<Table>, random: &mut ChaCha8Rng, largest: usize) {
    for _ in 0..random.random_range(1..4) {
        let [space, key] = [5, 10].map(|count| random.random_range(0..count).to_string());
        let value = Bytes::from(vec![random.random(); random.random_range(0..largest)]);
        table.lock().write(&space, &key, random.random_ratio(4, 5).then_some(&value)).unwrap();
    }
}

/// Whether a folder of these files opens. It must hold all of `wanted` if it does, and be
/// unchanged if it does not.
fn opens_whole(damaged: &Files, wanted: &Records, what: &str) -> bool {
    let folder = folder_of(damaged);
    match open(folder.path()) {
        Ok((_, table)) => assert!(records(&table) == *wanted, "{what}: writes were lost"),
        Err(cause) => {
            assert!(files(folder.path()) == *damaged, "{what}: refused, but changed: {cause}");
            return false;
        }
    }
    true
}

/// Deletes each file in turn, and in seeded places cuts it, flips a bit and zeroes a page.
fn sweep(whole: &Files, wanted: &Records, places: usize) {
    assert!(opens_whole(whole, wanted, "no damage"));
    let (mut random, mut refused) = (ChaCha8Rng::seed_from_u64(1), 0);
    for (name, bytes) in whole.iter().filter(|(name, _)| !name.ends_with("(folder)")) {
        let mut versions = vec![("deleted".to_owned(), None)];
        let used = bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
        let seeded = (0..places.min(used / 8)).map(|_| random.random_range(0..used));
        for at in seeded.chain([0, used.saturating_sub(1)]).filter(|&at| at < used) {
            let (mut flipped, mut zeroed, page) = (bytes.clone(), bytes.clone(), at / 4096 * 4096);
            flipped[at] ^= 1 << (at % 8);
            zeroed[page..bytes.len().min(page + 4096)].fill(0);
            for (how, bytes) in
                [("cut", bytes[..at].to_vec()), ("flipped", flipped), ("zeroed", zeroed)]
            {
                versions.push((format!("{how} at {at}"), Some(bytes)));
            }
        }
        for (how, version) in versions {
            let mut damaged = whole.clone();
            damaged.remove(name);
            damaged.extend(version.map(|bytes| (name.clone(), bytes)));
            refused += usize::from(!opens_whole(&damaged, wanted, &format!("{name:?} {how}")));
        }
    }
    assert!(refused > 2 * places, "only {refused} were refused");
}

/// A store's files and records after each of 40 commits, as a kill would leave them.
fn history() -> Vec<(Files, Records)> {
    let (folder, mut random) = (tempdir().unwrap(), ChaCha8Rng::seed_from_u64(1));
    let (mut disk, table) = open(folder.path()).unwrap();
    let commit = |_| {
        change(&table, &mut random, 600);
        table.lock().write("always", "changes", Some(&disk.commit.to_string().into())).unwrap();
        disk.commit(&table).unwrap();
        (files(folder.path()), records(&table))
    };
    (0..40).map(commit).collect()
}

#[test]
fn a_damaged_store_opens_whole_or_is_refused_untouched() {
    let (whole, wanted) = history().pop().unwrap();
    sweep(&whole, &wanted, 60);
}

#[test]
fn a_torn_commit_is_dropped_only_if_it_was_never_acknowledged() {
    let history = history();
    let [.., (before, wanted), (after, _)] = &history[..] else { unreachable!() };
    let (old, new) = (&before[Path::new(LOG)], &after[Path::new(LOG)]);
    let written: Vec<_> = (0..new.len()).filter(|&at| old.get(at) != Some(&new[at])).collect();
    for &at in written.iter().step_by(written.len() / 10) {
        let lost_end = new[..at].to_vec();
        let lost_start = [&old[..=at], &new[at + 1..]].concat();
        for torn in [lost_end, lost_start] {
            let [mut crashed, mut acknowledged] = [before.clone(), after.clone()];
            crashed.insert(LOG.into(), torn.clone());
            acknowledged.insert(LOG.into(), torn);
            assert!(opens_whole(&crashed, wanted, "torn"));
            assert!(!opens_whole(&acknowledged, wanted, "acknowledged"));
        }
    }
}

/// A power cut can leave the count of commits far behind.
#[test]
fn damage_before_the_last_commit_is_found_even_if_the_count_is_low() {
    let history = history();
    let (mut files, wanted) = history[39].clone();
    files.insert(commits::NAME.into(), history[0].0[Path::new(commits::NAME)].clone());
    assert!(opens_whole(&files, &wanted, "a low count"));
    files.get_mut(Path::new(LOG)).unwrap()[5000] ^= 1;
    assert!(!opens_whole(&files, &wanted, "a low count and a flipped bit"));

    let mut saved = salvage(folder_of(&files).path()).unwrap();
    saved.records.remove(&Record::Meta.key());
    assert_eq!(saved.records, history[saved.commit as usize - 1].1);
}

#[test]
fn a_crash_at_any_point_of_a_rewrite_loses_nothing() {
    let (folder, mut random) = (tempdir().unwrap(), ChaCha8Rng::seed_from_u64(1));
    let (mut disk, table) = open(folder.path()).unwrap();
    for _ in 0..30 {
        change(&table, &mut random, 60_000);
        disk.commit(&table).unwrap();
    }
    let (long, mut pages) = (disk.log.size(), 0);
    disk.rewrite = Some(Rewrite::begin(folder.path(), &table).unwrap());
    while disk.rewrite.is_some() {
        // A page may be copied while it has changes that are yet to be committed.
        change(&table, &mut random, 20_000);
        assert!(disk.shorten_log(&table));
        change(&table, &mut random, 20_000);
        disk.commit(&table).unwrap();
        assert!(opens_whole(&files(folder.path()), &records(&table), "during a rewrite"));
        pages += 1;
    }
    assert!(pages > 2 && disk.log.size() < long, "{pages} pages, {} bytes", disk.log.size());
    change(&table, &mut random, 100);
    disk.commit(&table).unwrap();
    assert!(opens_whole(&files(folder.path()), &records(&table), "after a rewrite"));
}

#[test]
fn the_log_stays_short_and_outlives_a_rewrite_that_fails() {
    let folder = tempdir().unwrap();
    let (mut disk, table) = open(folder.path()).unwrap();
    let value = Bytes::from(vec![1; 1 << 20]);
    let mut overwrite = |times| {
        for _ in 0..times {
            table.lock().write("s", "k", Some(&value)).unwrap();
            disk.commit(&table).unwrap();
            disk.shorten_log(&table);
        }
        disk.log.size() >> 20
    };
    fs::create_dir(folder.path().join(NEW_LOG)).unwrap();
    assert_eq!(overwrite(24), 24);
    fs::remove_dir(folder.path().join(NEW_LOG)).unwrap();
    assert!(overwrite(20) < 16);
}

/// A format 1 store as its release wrote it: 20 commits in a table, and 20 in two journals.
fn format_1_store() -> (Files, Records) {
    let (folder, mut random) = (tempdir().unwrap(), ChaCha8Rng::seed_from_u64(1));
    let table = Mutex::new(Table::new(&Config::default()));
    table.lock().track_changes();
    let database = fjall::Database::builder(folder.path().join("data")).open().unwrap();
    let keyspace = database.keyspace("records", Default::default).unwrap();
    for commits in 1..=40 {
        change(&table, &mut random, 6000);
        let mut batch = database.batch().durability(Some(fjall::PersistMode::Buffer));
        let mut table = table.lock();
        batch.insert(&keyspace, "m", Meta { commits, ..table.meta }.encode_to_vec());
        for Entry { key, value } in table.take_changes() {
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
    drop((keyspace, database));

    // fjall begins a new journal only after 64 MB, so the one journal is divided here.
    let mut files = files(folder.path());
    let journal = files.remove(Path::new("data/0.jnl")).unwrap();
    let trailers = journal.windows(4).enumerate().filter(|(_, bytes)| bytes == b"FJL\x03");
    let ends: Vec<_> = trailers.map(|(at, _)| at + 4).take(40).collect();
    files.insert("data/1.jnl".into(), journal[ends[19]..ends[29]].to_vec());
    files.insert("data/2.jnl".into(), journal[ends[29]..ends[39] + 100].to_vec());
    files.insert("FORMAT".into(), "slmem-store 1\n".into());
    files.insert("commits".into(), 40u64.to_le_bytes().into());
    (files, records(&table))
}

#[test]
fn a_damaged_format_1_store_is_upgraded_whole_or_refused_untouched() {
    let (whole, wanted) = format_1_store();
    sweep(&whole, &wanted, 4);

    let with = |name: &str, change: &dyn Fn(&mut Vec<u8>)| {
        let mut files = whole.clone();
        change(files.get_mut(Path::new(name)).unwrap());
        files
    };
    let halved = with("data/1.jnl", &|journal| journal.truncate(journal.len() / 2));
    assert!(!opens_whole(&halved, &wanted, "half of the older journal"));
    let renumbered = with("data/2.jnl", &|journal| journal[5] ^= 0x20);
    assert!(opens_whole(&renumbered, &wanted, "a batch's sequence number"));
    let torn = with("data/2.jnl", &|journal| {
        let start = journal[..60].to_vec();
        journal.splice(journal.len() - 100.., start);
    });
    assert!(opens_whole(&torn, &wanted, "a torn batch"));
}

#[test]
fn an_upgrade_keeps_the_old_store_and_may_be_interrupted() {
    let (old, wanted) = format_1_store();
    let folder = folder_of(&old);
    drop(open(folder.path()).unwrap());
    assert!(files(&folder.path().join("format-1")) == old);

    // The new files appear in this order, and then the old ones move.
    let (new, mut crashed) = (files(folder.path()), old);
    for name in [LOG, "commits", "FORMAT"].map(Path::new) {
        crashed.insert(name.into(), new[name].clone());
        assert!(opens_whole(&crashed, &wanted, "an interrupted upgrade"));
    }
}

#[test]
fn a_store_that_was_rolled_back_is_upgraded_again() {
    let (old, wanted) = format_1_store();
    let folder = folder_of(&old);
    drop(open(folder.path()).unwrap());
    let mut rolled_back = files(folder.path());
    rolled_back.extend(old.clone());

    let folder = folder_of(&rolled_back);
    assert!(records(&open(folder.path()).unwrap().1) == wanted);
    for kept in ["format-1", "format-1.2"] {
        assert!(files(&folder.path().join(kept)) == old, "{kept}");
    }
}
