//! Schedules, step by step, in which a collect of the checkpoints' heads is split.

use slmem_objects::Step;
use slmem_objects::catalog::AnySnapshot;
use slmem_objects::general::General;
use slmem_objects::types::MapOperation::{Get, Put};

use super::layout::{Head, Register, Verb, parse};
use super::maps::{Pages, map};
use crate::simulation::Simulation;

type Maps = Simulation<General<Pages, AnySnapshot>>;

fn head(maps: &Maps, process: usize) -> Option<Head> {
    maps.world.state().registers.get(&format!("checkpoint/{process}").into()).map(Head::decode)
}

/// Gives an emptied head the floor that version 0.1.1 leaves in it.
fn leave_floor(maps: &Maps, process: usize, floor: Vec<u64>) {
    let emptied = Head { floor, ..head(maps, process).unwrap() };
    assert_eq!(emptied.bytes, 0);
    let bytes = postcard::to_stdvec(&emptied).unwrap().into();
    maps.world.state().registers.insert(format!("checkpoint/{process}").into(), bytes);
}

fn reads_head(process: usize) -> impl Fn(&Step) -> bool {
    move |step| parse(step) == (Verb::Read, Register::Head { process })
}

/// Has `process` change the key 9 until it has saved a checkpoint.
fn prune(maps: &mut Maps, process: usize) {
    let before = head(maps, process);
    while head(maps, process) == before {
        maps.call(process, Put(9, "filler".into()));
    }
}

const READER: usize = 4;

/// Five processes, of which 1 has saved a checkpoint that the reader has not reached. Its
/// floor has a put that the reader has applied, and its view an overwritten one as well.
fn reader_behind_a_checkpoint() -> Maps {
    let mut maps = Simulation::new(map(5).prune_every(2), 5);
    // Two puts are concurrent, and the one of the higher process wins. The loser is late.
    maps.begin(2, Put(0, "loser".into()));
    maps.run_until(2, |step| matches!(parse(step), (Verb::Write, Register::Node { .. })));
    maps.call(3, Put(0, "winner".into()));
    for _ in 0..2 {
        maps.call(1, Put(9, "filler".into()));
    }
    maps.call(1, Get(0));
    assert_eq!(maps.call(READER, Get(0)).unwrap(), "winner");

    // The loser lands while process 1 prunes. So the floor has the winner and not the loser.
    maps.begin(1, Put(9, "filler".into()));
    maps.run_until(1, |step| parse(step) == (Verb::Write, Register::Pin { process: 1 }));
    maps.finish(2);
    maps.finish(1);
    let first = head(&maps, 1).unwrap();
    assert!(first.floor[3] == 1 && first.floor[2] == 0 && first.view[2] == 1, "{first:?}");
    maps
}

/// The reader looks at head 0 before it is written, and at head 1 after it is emptied.
/// Here it is emptied as version 0.1.1 does it, with its old floor.
#[test]
fn a_reader_that_finds_only_an_emptied_head_still_skips_an_overwritten_put() {
    let mut maps = reader_behind_a_checkpoint();
    let floor = head(&maps, 1).unwrap().floor;
    maps.begin(READER, Get(0));
    maps.run_until(READER, reads_head(1));
    prune(&mut maps, 0);
    leave_floor(&maps, 1, floor);
    maps.finish(READER);

    assert_eq!(maps.last_response(READER).flatten().unwrap(), "winner");
    for process in 0..5 {
        assert_eq!(maps.call(process, Get(0)).unwrap(), "winner");
    }
}

/// A reader of version 0.1.1 that finds only emptied heads forgets the nodes in their floor.
#[test]
fn a_pruner_leaves_no_floor_in_any_emptied_head() {
    let mut maps = reader_behind_a_checkpoint();
    let floor = head(&maps, 1).unwrap().floor;
    prune(&mut maps, 0);
    assert_eq!(head(&maps, 1).unwrap().floor, [0; 5]);

    leave_floor(&maps, 1, floor);
    prune(&mut maps, 0);
    assert_eq!(head(&maps, 1).unwrap().floor, [0; 5]);
}

#[test]
fn a_joiner_that_finds_only_an_emptied_head_looks_again() {
    let mut maps = Simulation::new(map(3).prune_every(2), 3);
    maps.call(1, Put(0, "kept".into()));
    for _ in 0..2 {
        prune(&mut maps, 1);
    }
    maps.begin(2, Get(0));
    maps.run_until(2, reads_head(1));
    prune(&mut maps, 0);
    assert_eq!(head(&maps, 1).unwrap().bytes, 0);
    maps.finish(2);
    assert_eq!(maps.last_response(2).flatten().unwrap(), "kept");
}
