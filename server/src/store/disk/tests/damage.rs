//! Crashes and damage, done to the files directly.

use std::fs;
use std::path::Path;

use bytes::Bytes;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tempfile::{TempDir, tempdir};

use super::samples::{self, Files, Records, change, format_1_store, open, records};
use crate::store::disk::folder::Folder;
use crate::store::disk::rewrite::Rewrite;
use crate::store::disk::{commits, log, refusal, salvage};
use crate::store::layout::Record;

fn files(folder: &Path) -> Files {
    samples::files(&Folder::at(folder))
}

fn folder_of(files: &Files) -> TempDir {
    let folder = tempdir().unwrap();
    for (path, bytes) in files {
        match path.strip_suffix('/') {
            Some(path) => fs::create_dir(folder.path().join(path)).unwrap(),
            None => fs::write(folder.path().join(path), bytes).unwrap(),
        }
    }
    folder
}

/// Whether a folder of these files opens. It must hold all of `wanted` if it does, and be
/// unchanged if it does not.
fn opens_whole(damaged: &Files, wanted: &Records, what: &str) -> bool {
    let folder = folder_of(damaged);
    match open(&Folder::at(folder.path())) {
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
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut refused = 0;
    for (name, bytes) in whole.iter().filter(|(name, _)| !name.ends_with('/')) {
        let mut versions = vec![("deleted".to_owned(), None)];
        let used = bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
        let seeded = (0..places.min(used / 8)).map(|_| random.random_range(0..used));
        for at in seeded.chain([0, used.saturating_sub(1)]).filter(|&at| at < used) {
            let mut flipped = bytes.clone();
            flipped[at] ^= 1 << (at % 8);
            let mut zeroed = bytes.clone();
            let page = at / 4096 * 4096;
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
    let folder = tempdir().unwrap();
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let (mut disk, table) = open(&Folder::at(folder.path())).unwrap();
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
    let old = &before[log::NAME];
    let new = &after[log::NAME];
    let written: Vec<_> = (0..new.len()).filter(|&at| old.get(at) != Some(&new[at])).collect();
    for &at in written.iter().step_by(written.len() / 10) {
        let lost_end = new[..at].to_vec();
        let lost_start = [&old[..=at], &new[at + 1..]].concat();
        for torn in [lost_end, lost_start] {
            let mut crashed = before.clone();
            let mut acknowledged = after.clone();
            crashed.insert(log::NAME.into(), torn.clone());
            acknowledged.insert(log::NAME.into(), torn);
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
    files.insert(commits::NAME.into(), history[0].0[commits::NAME].clone());
    assert!(opens_whole(&files, &wanted, "a low count"));
    files.get_mut(log::NAME).unwrap()[5000] ^= 1;
    assert!(!opens_whole(&files, &wanted, "a low count and a flipped bit"));

    let mut saved = salvage(&Folder::at(folder_of(&files).path())).unwrap();
    saved.records.remove(&Record::Meta.key());
    assert_eq!(saved.records, history[saved.commit as usize - 1].1);
}

#[test]
fn salvage_is_recommended_only_if_it_would_save_something() {
    let (whole, _) = history().pop().unwrap();
    let log = &whole[log::NAME];
    let cases = [
        (log::NAME, None, false),
        (log::NAME, Some(&log[..5]), false),
        (log::NAME, Some(&log[..40]), false),
        (log::NAME, Some(&log[..2000]), true),
        (commits::NAME, None, true),
        ("FORMAT", None, true),
    ];
    for (name, bytes, helps) in cases {
        let mut damaged = whole.clone();
        damaged.remove(name);
        damaged.extend(bytes.map(|bytes| (name.to_owned(), bytes.to_vec())));
        let temporary = folder_of(&damaged);
        let folder = Folder::at(temporary.path());
        let advice = refusal(&folder, &open(&folder).err().unwrap()).message;
        assert!(advice.contains("Restore a backup"), "{advice}");
        assert_eq!(advice.contains("--salvage"), helps, "{advice}");
        assert_eq!(salvage(&folder).is_ok(), helps, "{advice}");
    }
}

#[test]
fn a_crash_at_any_point_of_a_rewrite_loses_nothing() {
    let folder = tempdir().unwrap();
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let (mut disk, table) = open(&Folder::at(folder.path())).unwrap();
    for _ in 0..30 {
        change(&table, &mut random, 60_000);
        disk.commit(&table).unwrap();
    }
    let long = disk.log.size();
    let mut pages = 0;
    disk.folder.sizes.page = 64 << 10;
    disk.rewrite = Some(Rewrite::begin(&disk.folder, &table).unwrap());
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
    let (mut disk, table) = open(&Folder::at(folder.path())).unwrap();
    let value = Bytes::from(vec![1; 1 << 20]);
    let mut overwrite = |times| {
        for _ in 0..times {
            table.lock().write("s", "k", Some(&value)).unwrap();
            disk.commit(&table).unwrap();
            disk.shorten_log(&table);
        }
        disk.log.size() >> 20
    };
    fs::create_dir(folder.path().join(log::NEW_NAME)).unwrap();
    assert_eq!(overwrite(24), 24);
    fs::remove_dir(folder.path().join(log::NEW_NAME)).unwrap();
    assert!(overwrite(20) < 16);
}

#[test]
fn a_damaged_format_1_store_is_upgraded_whole_or_refused_untouched() {
    let (whole, wanted) = format_1_store(6000);
    sweep(&whole, &wanted, 4);

    let with = |name: &str, change: &dyn Fn(&mut Vec<u8>)| {
        let mut files = whole.clone();
        change(files.get_mut(name).unwrap());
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
    let (old, wanted) = format_1_store(6000);
    let folder = folder_of(&old);
    drop(open(&Folder::at(folder.path())).unwrap());
    assert!(files(&folder.path().join("format-1")) == old);

    // The new files appear in this order, and then the old ones move.
    let new = files(folder.path());
    let mut crashed = old;
    for name in [log::NAME, "commits", "FORMAT"] {
        crashed.insert(name.into(), new[name].clone());
        assert!(opens_whole(&crashed, &wanted, "an interrupted upgrade"));
    }
}

#[test]
fn a_store_that_was_rolled_back_is_upgraded_again() {
    let (old, wanted) = format_1_store(6000);
    let folder = folder_of(&old);
    drop(open(&Folder::at(folder.path())).unwrap());
    let mut rolled_back = files(folder.path());
    rolled_back.extend(old.clone());

    let folder = folder_of(&rolled_back);
    assert!(records(&open(&Folder::at(folder.path())).unwrap().1) == wanted);
    for kept in ["format-1", "format-1.2"] {
        assert!(files(&folder.path().join(kept)) == old, "{kept}");
    }
}
