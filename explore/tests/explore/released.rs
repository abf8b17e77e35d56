//! A released implementation keeps its steps: the schedules that each release wrote, which are
//! in `tests/schedules`, replay move for move.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use slmem_explore::schedule::Schedule;
use slmem_objects::catalog::Kind;

use crate::interleaver::{Reads, replay};

fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/schedules")
}

/// The text of each schedule of each release.
fn stored() -> Vec<(PathBuf, String)> {
    let entries = |folder: &Path| fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let releases = entries(&folder()).filter(|path| path.is_dir());
    let files = releases.flat_map(|release| entries(&release));
    files.map(|file| (file.clone(), fs::read_to_string(file).unwrap())).collect()
}

#[test]
fn the_schedules_of_every_release_replay_with_the_same_steps_and_results() {
    let mut failures = Vec::new();
    for (file, text) in stored() {
        let schedule: Schedule = text.parse().unwrap();
        for reads in [Reads::Ahead, Reads::Stepwise] {
            if let Err(cause) = replay(&schedule, reads) {
                failures.push(format!("{}, {reads:?}: {cause}", file.display()));
            }
        }
    }
    assert!(failures.is_empty(), "a released name changed its steps:\n{}", failures.join("\n"));
}

#[test]
fn the_stored_schedules_reach_every_kind_of_object_and_of_move() {
    let stored = stored();
    let objects: BTreeSet<_> = stored
        .iter()
        .filter_map(|(_, text)| text.lines().find_map(|line| line.strip_prefix("object ")))
        .collect();
    for kind in ["register", "aba", "snapshot", "counter", "max", "set", "map", "clock"] {
        let kind: Kind = kind.parse().unwrap();
        assert!(objects.iter().any(|object| object.starts_with(kind.name())), "{kind}");
    }
    for wanted in [" crash\n", "; restart;", " cut", "\nbranch\n", "write checkpoint/"] {
        assert!(stored.iter().any(|(_, text)| text.contains(wanted)), "{wanted}");
    }
}

#[test]
fn a_replay_notices_another_step_another_result_and_another_algorithm() {
    let text = fs::read_to_string(folder().join("0.1.1/snapshot-strong_flagged.random.txt"));
    let text = text.unwrap();
    for (from, to, wanted) in [
        ("read R/X", "read R/Y", "was to `read R/Y`"),
        ("=> [", "=> [9,", "was to return [9,"),
        ("snapshot:strong/flagged", "snapshot:shortcut/flagged", "was to"),
    ] {
        let changed: Schedule = text.replacen(from, to, 1).parse().unwrap();
        let cause = replay(&changed, Reads::Ahead).unwrap_err();
        assert!(cause.contains(wanted), "{cause}");
    }
}
