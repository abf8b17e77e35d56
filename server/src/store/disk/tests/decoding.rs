//! What is written to the log reads back, and no other bytes make its reader panic.

use bytes::Bytes;
use proptest::prelude::*;

use super::samples::{Records, open, records};
use super::simulated::Simulated;
use crate::properties::{Damage, odd_frame, seeded};
use crate::store::disk::folder::Folder;
use crate::store::disk::recovery::is_damage;
use crate::store::disk::{commits, log, salvage};
use crate::store::frames::Frame;
use crate::store::layout::{self, Record};

#[derive(Clone, Debug)]
enum Change {
    Write { space: String, key: String, value: Option<Vec<u8>> },
    Delete { space: String },
}

fn history() -> impl Strategy<Value = Vec<Vec<Change>>> {
    let space = "a|ab|é ";
    let value = prop::option::weighted(0.8, prop::collection::vec(any::<u8>(), 0..40));
    let write = (space, "[ab]|\\PC{1,3}", value).prop_map(|(space, key, value)| Change::Write {
        space,
        key,
        value,
    });
    let change = prop_oneof![8 => write, 1 => space.prop_map(|space| Change::Delete { space })];
    prop::collection::vec(prop::collection::vec(change, 1..4), 1..8)
}

/// A store that has made these commits, and what it should hold after each that changed it.
fn written(history: Vec<Vec<Change>>) -> (Folder, Vec<Records>) {
    let mut folder = Simulated::empty().folder();
    // Or most damage would fall on zeros that nothing reads.
    folder.sizes.padding = 0;
    let (mut disk, table) = open(&folder).unwrap();
    let mut model = Records::new();
    let mut states = vec![model.clone()];
    for changes in history {
        for change in changes {
            match change {
                Change::Write { space, key, value } => {
                    let value = value.map(Bytes::from);
                    table.lock().write(&space, &key, value.as_ref()).unwrap();
                    match value {
                        Some(value) => model.insert(layout::register_key(&space, &key), value),
                        None => model.remove(&layout::register_key(&space, &key)),
                    };
                }
                Change::Delete { space } => {
                    let count = model.len();
                    model.retain(|key, _| !layout::bounds(&space).contains(key));
                    assert_eq!(table.lock().delete(&space, false).is_ok(), model.len() < count);
                }
            }
        }
        disk.commit(&table).unwrap();
        states.resize(disk.commit as usize + 1, model.clone());
    }
    (folder, states)
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_log_reads_back_as_it_was_written(history in history()) {
        let (folder, states) = written(history);
        prop_assert_eq!(&records(&open(&folder).unwrap().1), states.last().unwrap());
    }

    #[test]
    fn changed_bytes_are_refused_and_salvage_gives_an_earlier_state(
        history in history(),
        name in prop_oneof![9 => Just(log::NAME), 1 => Just(commits::NAME)],
        damage in Damage::any(),
    ) {
        let (folder, states) = written(history);
        let whole = folder.read(name).unwrap();
        let damaged = damage.done_to(&whole);
        folder.write(name, &damaged).unwrap();
        match open(&folder) {
            Ok((_, table)) => {
                // What follows the last commit is taken for a torn one.
                prop_assert!(damaged.starts_with(&whole));
                prop_assert_eq!(&records(&table), states.last().unwrap());
            }
            Err(cause) => prop_assert!(is_damage(&cause) && damaged != whole, "{}", cause),
        }
        if let Ok(mut saved) = salvage(&folder) {
            saved.records.remove(&Record::Meta.key());
            prop_assert_eq!(&saved.records, &states[saved.commit as usize]);
        }
    }

    #[test]
    fn a_log_of_odd_records_is_refused_or_opens_as_a_sound_store(frame in odd_frame()) {
        let folder = Simulated::empty().folder();
        let (mut disk, _) = open(&folder).unwrap();
        disk.log.append(&Frame { commit: Some(1), ..frame }).unwrap();
        disk.commits.write(1, disk.identity).unwrap();
        drop(disk);
        match open(&folder) {
            Ok((_, table)) => {
                let mut stored = salvage(&folder).unwrap().records;
                stored.remove(&Record::Meta.key());
                prop_assert!(records(&table).keys().eq(stored.keys()));
            }
            Err(cause) => prop_assert!(is_damage(&cause), "{}", cause),
        }
    }
}
