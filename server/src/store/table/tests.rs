//! Exports are of one instant, and no turn of long work does more than its share.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use bytes::Bytes;
use futures::{StreamExt, poll};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use slmem_proto::Reason;
use slmem_proto::v1::{Open, Seat, Shape, Step, Steps};
use tokio::task::yield_now;

use super::Table;
use super::accounting::SEAT_OVERHEAD;
use crate::backup::file::vacated;
use crate::config::Config;
use crate::store::interface::{LISTING_PAGE, Priority, Store};
use crate::store::layout::{self, Entry, Meta, Record};
use crate::store::local::Local;
use crate::store::long_work::TURN_BYTES;

/// No register costs less than 128 bytes.
const MOST_PER_TURN: usize = TURN_BYTES / 128;
const MANY: usize = 5 * MOST_PER_TURN;

fn open(space: &str, process: u32, holder: u64) -> Open {
    let shape = Some(Shape { kind: "raw".into(), format_version: 1, processes: 3 });
    let process = Some(process);
    Open { space: space.into(), shape, process, holder, take_over: true, ..Open::default() }
}

/// Many small registers of one space, each of which holds a count of `alive` until it is freed.
fn many(alive: &Arc<[u8]>) -> impl Iterator<Item = Entry> {
    (0..MANY).map(|key| {
        Entry::new(
            layout::register_key("large", &key.to_string()),
            Bytes::from_owner(alive.clone()),
        )
    })
}

fn large_table(alive: &Arc<[u8]>) -> Table {
    let mut table = Table::new(&Config::default());
    for Entry { key, value } in many(alive) {
        table.load(&key, value.unwrap()).unwrap();
    }
    table
}

/// Lets other tasks run until every register is freed, and checks how many each turn frees.
async fn assert_freed_in_turns(alive: &Arc<[u8]>) {
    let mut left = Arc::strong_count(alive) - 1;
    assert_eq!(left, MANY, "some were freed at once");
    for _ in 0..100 {
        yield_now().await;
        let now = Arc::strong_count(alive) - 1;
        // The order of two tasks that have both yielded is not fixed, so there may be two turns.
        assert!(left - now <= 2 * MOST_PER_TURN, "{} were freed in one turn", left - now);
        left = now;
    }
    assert_eq!(left, 0);
}

/// Makes changes of every kind.
struct Clients {
    random: ChaCha8Rng,
    /// The seats that have been taken, and how many steps each has run.
    seats: Vec<(Seat, u64)>,
}

impl Clients {
    fn change(&mut self, table: &mut Table, deletes: bool) {
        let random = &mut self.random;
        let space = *["a", "ab", "b", "c", "d"].choose(random).unwrap();
        let key = random.random_range(0..8).to_string();
        // About five of the large ones fill a page.
        let size = *[1, TURN_BYTES / 5].choose(random).unwrap();
        let value = random.random_ratio(3, 4).then(|| Bytes::from(vec![random.random(); size]));
        // Many of these are refused, since the space is owned or gone or the seat is fenced.
        match random.random_range(0..20) {
            0 | 1 if deletes => drop(table.delete(space, true)),
            2 => {
                let open = open(space, random.random_range(0..3), random.random());
                self.seats.push((table.take_seat(&open).unwrap(), 0));
            }
            3..10 => drop(table.write(space, &key, value.as_ref())),
            _ => {
                let steps = vec![Step::write(key, value)];
                for (seat, next) in self.seats.iter_mut().filter(|(seat, _)| seat.space == space) {
                    let list = Steps { first: *next, steps: steps.clone(), acknowledged: *next };
                    *next += u64::from(table.run(seat, &list, 0, Priority::Normal).is_ok());
                }
            }
        }
    }
}

#[test]
fn an_export_is_of_one_instant_whatever_changes_between_its_pages() {
    let as_saved = |entries: Vec<Entry>| -> Vec<_> {
        entries.into_iter().map(|entry| vacated(entry).unwrap()).collect()
    };
    let mut pages = 0;
    let seeds = u64::from(crate::properties::cases()) / 2;
    for seed in 0..seeds {
        let mut table = Table::new(&Config::default());
        let mut clients = Clients { random: ChaCha8Rng::seed_from_u64(seed), seats: Vec::new() };
        for _ in 0..80 {
            clients.change(&mut table, false);
        }
        let wanted = as_saved(table.entries_after(&Record::Meta.key()).collect());
        let export = table.begin_export().unwrap();
        let mut exported = Vec::new();
        loop {
            for _ in 0..20 {
                clients.change(&mut table, true);
            }
            let Some(page) = table.export_page(&export).unwrap() else { break };
            exported.extend(page);
            pages += 1;
        }
        assert!(as_saved(exported) == wanted, "seed {seed}");

        for space in table.list("") {
            table.delete(&space.name, true).unwrap();
        }
        assert_eq!(table.encoded_bytes(), 0, "seed {seed}");
    }
    assert!(pages > 2 * seeds, "{pages} pages");
}

#[test]
fn an_export_that_would_keep_too_much_fails_and_no_write_does() {
    let value = Bytes::from(vec![1; 100_000]);
    let mut table = Table::new(&Config { max_stored_bytes: 4_000_000, ..Config::default() });
    let write = |table: &mut Table, keys: std::ops::Range<u32>, value| {
        for key in keys {
            table.write("s", &key.to_string(), value).unwrap();
        }
    };
    write(&mut table, 0..35, Some(&value));
    let export = table.begin_export().unwrap();
    assert!(table.begin_export().is_err());

    // Neither a register that comes and goes nor a second overwrite takes more room.
    for key in 100..20_000 {
        table.write("s", &key.to_string(), Some(&Bytes::new())).unwrap();
        write(&mut table, key..key + 1, None);
    }
    write(&mut table, 10..34, Some(&value));
    write(&mut table, 10..34, Some(&value));
    assert!(table.export_page(&export).is_ok());

    write(&mut table, 0..35, Some(&value));
    assert_eq!(table.export_page(&export).unwrap_err().reason, Reason::Exhausted);
    drop(export);
    assert!(table.begin_export().is_ok());
}

#[tokio::test]
async fn an_export_gives_way_after_each_turn_of_records() {
    let alive = Arc::from([1]);
    let store = Local::holding(&Config::default(), Meta::fresh(), many(&alive).map(Ok)).unwrap();
    let mut entries = Arc::new(store).export().await.unwrap();
    let mut turns = vec![0];
    loop {
        match poll!(entries.next()) {
            Poll::Pending => turns.push(0),
            Poll::Ready(Some(_)) => *turns.last_mut().unwrap() += 1,
            Poll::Ready(None) => break,
        }
    }
    assert_eq!(turns.iter().sum::<usize>(), 1 + MANY);
    assert!(turns.iter().all(|&entries| entries <= MOST_PER_TURN), "{turns:?}");
}

#[test]
fn an_export_passes_over_registers_that_are_newer_than_it_in_turns() {
    let mut table = Table::new(&Config::default());
    let export = table.begin_export().unwrap();
    for key in 0..MANY {
        table.write("s", &key.to_string(), Some(&Bytes::new())).unwrap();
    }
    let pages: Vec<_> = std::iter::from_fn(|| table.export_page(&export).unwrap()).collect();
    assert!(pages.len() >= MANY / MOST_PER_TURN && pages.iter().all(Vec::is_empty));
}

#[tokio::test]
async fn a_deleted_space_is_one_change_and_is_freed_in_turns() {
    let alive = Arc::from([1]);
    let mut table = large_table(&alive);
    table.track_changes();
    assert_eq!(table.inspect("large", "").unwrap().registers.len(), LISTING_PAGE);
    table.delete("large", false).unwrap();
    let changes = table.take_changes();
    assert_eq!(changes.deleted_spaces, ["large"]);
    assert_eq!(changes.entries, []);
    assert_eq!(table.stored_bytes(), 0);
    assert_freed_in_turns(&alive).await;
}

#[tokio::test]
async fn what_an_abandoned_export_kept_is_freed_in_turns() {
    let alive = Arc::from([1]);
    let mut table = large_table(&alive);
    let export = table.begin_export().unwrap();
    for key in 0..MANY / 2 {
        table.write("large", &key.to_string(), None).unwrap();
    }
    table.delete("large", false).unwrap();
    drop(export);
    assert_freed_in_turns(&alive).await;
}

#[test]
fn seats_expire_in_turns() {
    let mut table = Table::new(&Config { lease: Duration::ZERO, ..Config::default() });
    for space in 0..1000 {
        table.take_seat(&open(&space.to_string(), 0, 1)).unwrap();
    }
    table.track_changes();
    let mut expired = BTreeMap::new();
    let mut swept = Some(String::new());
    while let Some(after) = swept {
        swept = table.expire(&after);
        expired.insert(after, table.take_changes().entries.len());
    }
    assert_eq!(expired.values().sum::<usize>(), 1000);
    assert!(expired.values().all(|&seats| seats <= TURN_BYTES / SEAT_OVERHEAD), "{expired:?}");
}
