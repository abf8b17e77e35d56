//! What is written to a backup reads back, and no other bytes pass for one.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Cursor};

use futures::{FutureExt, TryStreamExt, stream};
use proptest::prelude::*;
use prost::Message;
use slmem_proto::dial::Credentials;
use slmem_proto::listen::Listener;
use slmem_proto::v1::Shape;
use tokio_util::sync::CancellationToken;

use super::file::{self, Backup};
use super::{count, save};
use crate::config::Config;
use crate::properties::{Damage, odd_frame, seeded};
use crate::store::frames::{Frame, Position};
use crate::store::layout::{Entry, Meta, Record};
use crate::store::local::Local;

/// A store's own record, and then its spaces' in order. Some stores take several frames.
fn store() -> impl Strategy<Value = Vec<Entry>> {
    let space = "a|ab|é ";
    let small = prop::collection::vec(any::<u8>(), 0..40);
    let value = prop_oneof![30 => small, 1 => Just(vec![7; Frame::COPY_BYTES])];
    let register = (space, "\\PC{1,3}", value)
        .prop_map(|(space, key, value)| (Record::Register(space, key).key(), value));
    let shape = (space, 1..1024u32).prop_map(|(space, processes)| {
        (Record::Shape(space).key(), Shape { processes, ..Shape::default() }.encode_to_vec())
    });
    // The bytes of a seat that is free, with an epoch and nothing else.
    let seat = (space, 0..1024u32, 1..128u8).prop_map(|(space, process, epoch)| {
        (Record::Seat(space, process).key(), vec![0x0a, 2, 0x08, epoch])
    });
    let records = prop::collection::vec(prop_oneof![4 => register, 1 => shape, 1 => seat], 0..12);
    (any::<u64>(), records).prop_map(|(identity, records)| {
        let mut records = BTreeMap::from_iter(records);
        records.insert(Record::Meta.key(), Meta { identity, ..Meta::fresh() }.encode_to_vec());
        records.into_iter().map(|(key, value)| Entry::new(key, value)).collect()
    })
}

fn encode(store: &[Entry]) -> Vec<u8> {
    let pieces = file::encode(stream::iter(store.iter().cloned().map(Ok)));
    pieces.try_collect::<Vec<_>>().now_or_never().unwrap().unwrap().concat()
}

fn read(bytes: &[u8]) -> io::Result<Backup<Cursor<&[u8]>>> {
    Backup::new(Cursor::new(bytes))
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_backup_reads_back_as_it_was_written(store in store()) {
        let bytes = encode(&store);
        let backup = read(&bytes).unwrap();
        let meta = Entry::new(Record::Meta.key(), backup.meta.encode_to_vec());
        let found: Vec<_> = [meta].into_iter().chain(backup.map(Result::unwrap)).collect();
        prop_assert!(found == store);

        let contents = count(read(&bytes).unwrap()).unwrap();
        let records = store[1..].iter().map(|entry| Record::parse(entry.key.as_bytes()).unwrap());
        let registers = records.clone().filter(|record| matches!(record, Record::Register(..)));
        let spaces: BTreeSet<_> =
            records.map(|record| record.space().to_owned()).collect();
        prop_assert_eq!(contents.registers, registers.count() as u64);
        prop_assert_eq!(contents.spaces, spaces.len() as u64);
    }

    #[test]
    fn a_backup_with_changed_bytes_is_refused(store in store(), damage in Damage::any()) {
        let whole = encode(&store);
        let damaged = damage.done_to(&whole);
        prop_assert_eq!(read(&damaged).and_then(count).is_ok(), damaged == whole);
    }

    #[test]
    fn a_backup_of_odd_records_that_verifies_can_be_restored(frame in odd_frame()) {
        let (mut bytes, mut position) = Position::begin("slmem-backup 1\n");
        let meta = Entry::new(Record::Meta.key(), Meta::fresh().encode_to_vec());
        bytes.extend(position.encode(&Frame::of(vec![meta])));
        bytes.extend(position.encode(&Frame { commit: Some(0), ..frame }));
        if read(&bytes).and_then(count).is_ok() {
            let restored = Local::holding(&Config::default(), Meta::fresh(), read(&bytes).unwrap());
            prop_assert!(restored.is_ok(), "{:?}", restored.err());
        }
    }
}

#[tokio::test]
async fn a_listener_without_backups_is_explained_and_leaves_no_file() {
    let listener = Listener::local().await.unwrap();
    let folder = tempfile::tempdir().unwrap();
    let address = listener.address().to_string();
    tokio::spawn(listener.serve(Default::default(), &[], CancellationToken::new()));
    let saved = save(&address, &Credentials::default(), &folder.path().join("backup")).await;
    assert!(saved.unwrap_err().message.contains("newer than version 0.1.0"));
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}
