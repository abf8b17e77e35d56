//! A fault at every operation of a start, a commit, a rewrite, an upgrade and a restore. After
//! each the server restarts and goes on, and then the power is cut.

use std::collections::BTreeSet;
use std::io;

use parking_lot::Mutex;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::machine::{Fault, Restart};
use super::samples::{self, Records, change, open, records};
use super::simulated::Simulated;
use crate::store::disk::commits::Commits;
use crate::store::disk::files::Mode;
use crate::store::disk::folder::Folder;
use crate::store::disk::log::{self, Log};
use crate::store::disk::setup::{FORMAT, prepare};
use crate::store::disk::{Disk, restore};
use crate::store::layout::{Entry, Meta};
use crate::store::table::Table;

const FAULTS: [Fault; 4] = [Fault::Error, Fault::LateError, Fault::Full, Fault::Kill];
const RESTARTS: [Restart; 3] = [Restart::Warm, Restart::Eviction, Restart::PowerCut];

/// One machine's life, and what its clients have been told.
struct Run {
    disk: Simulated,
    random: ChaCha8Rng,
    /// The last state that a client could have seen.
    acknowledged: Records,
    /// The state after a commit that failed, which may or may not have taken effect.
    in_doubt: Option<Records>,
    rewrites: usize,
    /// What has befallen it, for the message of a failure.
    story: String,
}

impl Run {
    fn new(disk: Simulated, acknowledged: Records) -> Self {
        // Every run makes the same changes until its fault, so its operations have the same numbers.
        let random = ChaCha8Rng::seed_from_u64(1);
        Self { disk, random, acknowledged, in_doubt: None, rewrites: 0, story: String::new() }
    }

    fn fork(&self, seed: u64) -> Self {
        Self {
            in_doubt: self.in_doubt.clone(),
            story: format!("seed {seed}"),
            ..Self::new(self.disk.fork(seed), self.acknowledged.clone())
        }
    }

    fn open(&mut self) -> io::Result<(Disk, Mutex<Table>)> {
        let (disk, table) = open(&self.disk.folder())?;
        let found = records(&table);
        let in_doubt = self.in_doubt.take();
        let is_known = found == self.acknowledged || Some(&found) == in_doubt.as_ref();
        assert!(is_known, "writes were lost: {}", self.story);
        self.acknowledged = found;
        Ok((disk, table))
    }

    /// Does as a server would, until the disk fails or it has made this many commits.
    fn serve(&mut self, commits: usize) -> io::Result<()> {
        let (mut disk, table) = self.open()?;
        for _ in 0..commits {
            change(&table, &mut self.random, 60);
            self.commit(&mut disk, &table)?;
        }
        Ok(())
    }

    /// Makes a rewrite due.
    fn lengthen_log(&mut self) -> io::Result<()> {
        let (mut disk, table) = self.open()?;
        for value in [Some(&vec![1; 25_000].into()), None] {
            table.lock().write("long", "log", value).unwrap();
            self.commit(&mut disk, &table)?;
        }
        Ok(())
    }

    /// Serves until one commit after it has tried to rewrite its log.
    fn rewrite(&mut self) -> io::Result<()> {
        let (mut disk, table) = self.open()?;
        while disk.shorten_log(&table) {
            change(&table, &mut self.random, 20);
            self.commit(&mut disk, &table)?;
            // A page may be copied while it has changes that are yet to be committed.
            change(&table, &mut self.random, 20);
            // A second rewrite would mend whatever harm the first has done.
            if disk.rewrite.is_none() {
                break;
            }
        }
        self.commit(&mut disk, &table)
    }

    fn commit(&mut self, disk: &mut Disk, table: &Mutex<Table>) -> io::Result<()> {
        let size = disk.log.size();
        self.in_doubt = Some(records(table));
        disk.commit(table)?;
        self.acknowledged = self.in_doubt.take().unwrap();
        self.rewrites += usize::from(disk.log.size() < size);
        Ok(())
    }

    /// Restores a backup of the acknowledged state.
    fn restore(&mut self) -> io::Result<()> {
        let entries = self.acknowledged.clone().into_iter();
        let entries = entries.map(|(key, value)| Ok(Entry::new(key, value)));
        restore(&self.disk.folder(), Meta::fresh(), entries)
    }

    fn restart(&mut self, restart: Restart) -> Option<String> {
        let victim = self.disk.restart(restart);
        self.story += &format!(", fault at {victim:?}, {restart:?}");
        victim
    }

    /// Serves on a sound disk, and cuts the power.
    fn go_on(&mut self, commits: usize) {
        for commits in [commits, 0] {
            let served = self.serve(commits);
            served.unwrap_or_else(|cause| panic!("the store was refused: {cause}: {}", self.story));
            self.restart(Restart::PowerCut);
        }
    }
}

/// Does `work` with each fault at each of its operations, and then restarts in as many `ways`
/// and calls `recover`. Returns the operations.
fn at_every_operation(
    start: &Run,
    ways: usize,
    work: impl Fn(&mut Run) -> io::Result<()>,
    mut recover: impl FnMut(&mut Run),
) -> Vec<String> {
    let mut operations = Vec::new();
    let mut seed = 0;
    loop {
        let mut victim = None;
        for fault in FAULTS {
            for _ in 0..ways {
                seed += 1;
                let mut run = start.fork(seed);
                run.story += &format!(", {fault:?} after {} operations", operations.len());
                run.disk.plan(operations.len(), fault);
                let result = work(&mut run);
                victim = run.restart(RESTARTS[seed as usize % RESTARTS.len()]);
                if victim.is_none() {
                    result.unwrap();
                    return operations;
                }
                run.random = ChaCha8Rng::seed_from_u64(seed);
                recover(&mut run);
            }
            // One that changes nothing can only fail. Its other faults are those of the next.
            if victim.as_ref().is_some_and(|victim| victim.starts_with("look")) {
                break;
            }
        }
        operations.extend(victim);
    }
}

fn go_on(run: &mut Run) {
    // With no commit, it is what the start itself showed that must outlive the power cut.
    let commits = run.random.random_range(0..3);
    run.go_on(commits);
}

#[track_caller]
fn assert_among(operations: &[String], wanted: &str) {
    assert!(operations.iter().any(|operation| operation.starts_with(wanted)), "{operations:#?}");
}

fn nothing() -> Run {
    Run::new(Simulated::empty(), Records::new())
}

fn store_after(commits: usize) -> Run {
    let mut run = nothing();
    run.serve(commits).unwrap();
    run
}

fn backup() -> Run {
    Run::new(Simulated::empty(), store_after(12).acknowledged)
}

#[test]
fn no_fault_in_the_making_of_a_store_loses_a_write() {
    let operations = at_every_operation(&nothing(), 3, |run| run.serve(1), go_on);
    assert_among(&operations, r#"rename "/stores/one/FORMAT.new""#);
}

#[test]
fn no_fault_in_a_start_or_a_commit_loses_a_write() {
    let operations = at_every_operation(&store_after(3), 3, |run| run.serve(4), go_on);
    assert!(operations.iter().filter(|operation| *operation == "sync a file").count() > 4);
}

/// Starts after each fault by taking the log as it reads back, and syncing it.
fn trust_the_cache(writes_again: bool) {
    let recover = |run: &mut Run| {
        let folder = run.disk.folder();
        let (found, end) = Log::replay(&folder).unwrap();
        if writes_again {
            let bytes = folder.read(log::NAME).unwrap();
            folder.open(log::NAME, Mode::Write).unwrap().write_at(&bytes, 0).unwrap();
        }
        Log::reopen(&folder, end).unwrap();
        let commits = Commits::lock(&folder, Mode::Write).unwrap();
        commits.write(found.commit, found.meta().unwrap().identity).unwrap();
        drop(commits);
        run.go_on(2);
    };
    at_every_operation(&store_after(3), 3, |run| run.serve(4), recover);
}

#[test]
#[should_panic(expected = "the store was refused: it is damaged")]
fn a_start_that_only_synced_a_failed_commit_again_would_be_caught() {
    trust_the_cache(false);
}

#[test]
#[should_panic(expected = "the store was refused: it is damaged")]
fn a_start_that_wrote_a_failed_commit_again_in_its_place_would_be_caught() {
    trust_the_cache(true);
}

#[test]
fn no_fault_in_a_start_after_a_failed_sync_loses_a_write() {
    let mut start = store_after(3);
    let (mut disk, table) = start.open().unwrap();
    change(&table, &mut start.random, 60);
    // The frame and its padding are written first.
    start.disk.plan(2, Fault::Error);
    assert!(start.commit(&mut disk, &table).is_err());
    drop(disk);
    assert_eq!(start.restart(Restart::Warm).unwrap(), "sync a file");
    let operations = at_every_operation(&start, 3, |run| run.serve(1), go_on);
    assert_among(&operations, r#"rename "/stores/one/log.new""#);
}

#[test]
fn no_fault_in_a_rewrite_loses_a_write() {
    let mut start = store_after(8);
    start.lengthen_log().unwrap();
    let operations = at_every_operation(&start, 3, Run::rewrite, go_on);
    assert_among(&operations, r#"rename "/stores/one/log.new""#);
}

#[test]
fn no_fault_in_an_upgrade_from_format_2_loses_a_write() {
    let start = store_after(1);
    start.disk.folder().write(FORMAT, b"slmem-store 2\n").unwrap();
    let recover = |run: &mut Run| {
        go_on(run);
        // Or the older release would open the store, and overlook its deleted spaces.
        assert_eq!(run.disk.folder().read(FORMAT).unwrap(), b"slmem-store 3\n");
    };
    at_every_operation(&start, 3, |run| run.serve(1), recover);
}

#[test]
fn no_fault_in_an_upgrade_from_format_1_loses_a_write_or_the_old_store() {
    let (old, wanted) = samples::format_1_store(30);
    let start = Run::new(Simulated::empty(), wanted);
    samples::put(&start.disk.folder(), &old);
    let recover = |run: &mut Run| {
        go_on(run);
        let kept = samples::files(&run.disk.folder().child("format-1"));
        assert!(kept == old, "the old store was harmed: {}", run.story);
    };
    // Reading the old tables is slow, so there is one restart for each fault until that is done.
    let upgrade = |run: &mut Run| prepare(&run.disk.folder()).map(drop);
    let operations = at_every_operation(&start, 1, upgrade, recover);
    assert_among(&operations, r#"rename "/stores/one/FORMAT.new""#);

    prepare(&start.disk.folder()).unwrap();
    let operations = at_every_operation(&start, 3, |run| run.serve(0), recover);
    assert_among(&operations, r#"rename "/stores/one/data""#);
}

/// Either a server refuses the folder and a second restore works, or the first took effect
/// whole. Returns which, or `None` if it left no trace.
fn finish_restore(run: &mut Run) -> Option<bool> {
    let is_blank = |folder: Folder| folder.list().map_or(true, |listed| listed.is_empty());
    let mut was_whole = None;
    if !is_blank(run.disk.folder()) {
        let refusal = run.open().err().map(|cause| cause.to_string());
        assert!(refusal.iter().all(|refusal| refusal.contains("run it again")), "{refusal:?}");
        was_whole = Some(refusal.is_none());
    }
    assert_eq!(run.restore().is_err(), was_whole == Some(true), "{}", run.story);
    run.restart(Restart::PowerCut);
    go_on(run);
    was_whole
}

#[test]
fn an_interrupted_restore_is_never_served_and_can_be_run_again() {
    let mut endings = BTreeSet::new();
    at_every_operation(&backup(), 3, Run::restore, |run| {
        endings.insert(finish_restore(run));
    });
    assert_eq!(endings, [None, Some(false), Some(true)].into());
}

#[test]
#[should_panic(expected = "writes were lost")]
fn a_restore_that_looked_like_the_making_of_a_store_would_be_caught() {
    let start = backup();
    start.disk.confuse_markers();
    at_every_operation(&start, 3, Run::restore, |run| {
        finish_restore(run);
    });
}

/// Faults follow one another here, so they also befall the recovery from earlier ones.
#[test]
fn no_series_of_faults_loses_a_write() {
    let mut rewrites = 0;
    for seed in 0..u64::from(crate::properties::cases()) / 8 {
        let mut run = nothing().fork(seed);
        run.random = ChaCha8Rng::seed_from_u64(seed);
        for _ in 0..40 {
            let fault = *FAULTS.choose(&mut run.random).unwrap();
            let restart = *RESTARTS.choose(&mut run.random).unwrap();
            run.disk.plan(run.random.random_range(0..120), fault);
            let result = if run.random.random_ratio(3, 4) {
                run.serve(20)
            } else {
                run.lengthen_log().and_then(|()| run.rewrite())
            };
            let victim = run.restart(restart);
            assert!(result.is_ok() || victim.is_some(), "{result:?}: {}", run.story);
        }
        run.go_on(1);
        rewrites += run.rewrites;
    }
    assert!(rewrites > 0);
}

#[test]
fn a_space_is_deleted_on_a_disk_that_has_room_only_for_the_commit() {
    let run = nothing();
    let (mut disk, table) = open(&run.disk.folder()).unwrap();
    for key in 0..1000 {
        table.lock().write("large", &key.to_string(), Some(&"value".into())).unwrap();
    }
    disk.commit(&table).unwrap();
    let size = disk.log.size();

    table.lock().delete("large", false).unwrap();
    // The commit's frame is written, and its padding is not.
    run.disk.plan(1, Fault::Full);
    disk.commit(&table).unwrap();
    assert!(disk.log.size() - size < 40);
    drop(disk);
    assert!(run.disk.restart(Restart::PowerCut).is_some_and(|victim| victim.starts_with("write")));
    assert_eq!(records(&open(&run.disk.folder()).unwrap().1), Records::new());
}
