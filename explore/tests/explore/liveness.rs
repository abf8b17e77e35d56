//! Locks and loops: deadlocks, obstruction-freedom, sequences in menus, and bounds on steps.

use std::hash::{Hash, Hasher};
use std::time::Duration;

use slmem_explore::Verdict::{Linearizable, NotLinearizable, Strong, Unknown};
use slmem_explore::program::{Item, Menus, Program};
use slmem_explore::{Explorer, Limit, Limits, Liveness, Progress};
use slmem_objects::types::Sequential;
use slmem_objects::{Memory, Object, Result, Shared, Trail};

use crate::reductions::each_reduction;
use Operation::{Acquire, Release, Touch};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Operation {
    Acquire,
    Release,
    /// Changes nothing, but its algorithm takes the same first steps as `Acquire`.
    Touch,
}

/// Whether the lock is held. An operation says whether it was allowed.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Mutex(bool);

impl Sequential for Mutex {
    type Operation = Operation;
    type Response = bool;

    fn apply(&mut self, _: usize, operation: &Operation) -> bool {
        match operation {
            Acquire => !std::mem::replace(&mut self.0, true),
            Release => std::mem::take(&mut self.0),
            Touch => true,
        }
    }
}

/// Ways for two processes to get in.
#[derive(Clone, Copy, Debug, Hash)]
enum Lock {
    Peterson,
    /// Raises its flag, and waits for the other's to fall.
    Stubborn,
    /// Writes its name until it reads it back, which excludes nobody.
    Insistent,
    /// The same with a new ballot each time, so that its states have no end.
    Ballots,
    /// Waits for the other's flag as Peterson's does, but only three times.
    Impatient,
}

impl Object for Lock {
    type Operation = Operation;
    type Response = bool;

    async fn execute(&mut self, memory: &mut impl Memory, operation: &Operation) -> Result<bool> {
        let flags = Shared::<()>::array("flag", 2);
        let turn = Shared::<usize>::new("turn");
        let me = memory.process();
        if *operation == Release {
            return flags[me].unset(memory).await.map(|()| true);
        }
        flags[me].write(memory, &()).await?;
        if matches!(self, Self::Peterson | Self::Impatient) {
            turn.write(memory, &me).await?;
        }
        let entry = memory.anchor();
        let mut round = 0;
        loop {
            memory.mark(entry, &round);
            let is_in = match self {
                Self::Peterson | Self::Impatient => {
                    round == 3
                        || flags[1 - me].read(memory).await?.is_none()
                        || turn.read(memory).await? != Some(me)
                }
                Self::Stubborn => flags[1 - me].read(memory).await?.is_none(),
                Self::Insistent | Self::Ballots => {
                    turn.write(memory, &(2 * round + me)).await?;
                    turn.read(memory).await? == Some(2 * round + me)
                }
            };
            if is_in {
                return Ok(true);
            }
            round += usize::from(matches!(self, Self::Ballots | Self::Impatient));
        }
    }
}

fn explorer(lock: Lock) -> Explorer<Lock, Mutex> {
    Explorer::new(lock, Mutex(false))
}

/// Two processes that each have this one item.
fn both(item: &[Operation]) -> Menus<Operation> {
    Menus(vec![vec![item.to_vec()]; 2])
}

fn findings(liveness: &Liveness) -> [Option<bool>; 3] {
    [liveness.blocking, liveness.obstruction_free, liveness.deadlock]
}

#[test]
fn deadlock_waiting_and_livelock_are_told_apart_under_every_reduction() {
    for (lock, item, wanted) in [
        (Lock::Peterson, &[Acquire, Release][..], [true, false, false]),
        (Lock::Stubborn, &[Acquire, Release], [true, false, true]),
        (Lock::Insistent, &[Touch], [true, true, false]),
        (Lock::Impatient, &[Touch], [false, true, false]),
    ] {
        for reductions in each_reduction() {
            let explorer = explorer(lock).reductions(reductions);
            let every = explorer.explore_menus(&both(item)).unwrap();
            assert_eq!(every.progress == Some(Progress::Blocking), wanted[0], "{lock:?}");
            for explored in [explorer.explore(&both(item).once()).unwrap(), every.explored] {
                assert_eq!(explored.verdict, Strong, "{lock:?}");
                assert_eq!(findings(&explored.liveness), wanted.map(Some), "{lock:?}");
                assert_eq!(explored.liveness.way_into_deadlock.is_some(), wanted[2], "{lock:?}");
            }
        }
    }
}

#[test]
fn the_way_into_a_deadlock_is_a_shortest_one_and_names_who_is_stuck() {
    let decided = explorer(Lock::Stubborn).explore_menus(&both(&[Acquire, Release])).unwrap();
    let way = decided.explored.liveness.way_into_deadlock.unwrap();
    let steps: Vec<_> = way.moves.iter().map(|one| &*one.step).collect();
    assert_eq!(steps, ["write flag/0", "write flag/1"]);
    assert_eq!(way.remark.matches("Acquire can never return").count(), 2, "{way}");
    assert_eq!(decided.deadlocked_program, Some(both(&[Acquire]).once()));
}

#[test]
fn waiting_for_a_process_that_has_finished_is_a_deadlock() {
    let menus = Menus(vec![vec![vec![Touch]], vec![vec![Touch, Release]]]);
    // Process 0 never lowers its flag, but it gives way each time it comes again.
    let peterson = explorer(Lock::Peterson).explore_menus(&menus).unwrap();
    assert_eq!(peterson.explored.liveness.deadlock, Some(false));
    let once = explorer(Lock::Peterson).explore(&menus.once()).unwrap();
    assert_eq!(once.liveness.way_into_deadlock.unwrap().remark.lines().count(), 1);
}

/// Takes Peterson's lock and gives it back, within one operation.
#[derive(Clone, Hash)]
struct Visitor;

impl Object for Visitor {
    type Operation = Operation;
    type Response = bool;

    async fn execute(&mut self, memory: &mut impl Memory, _: &Operation) -> Result<bool> {
        Lock::Peterson.execute(memory, &Acquire).await?;
        Lock::Peterson.execute(memory, &Release).await
    }
}

#[test]
fn a_crash_in_a_last_operation_can_cause_a_deadlock() {
    let deadlock = |crashes| {
        let explorer = Explorer::new(Visitor, Mutex(false)).crashes(crashes);
        explorer.explore(&both(&[Touch]).once()).unwrap().liveness.deadlock
    };
    assert_eq!([deadlock(0), deadlock(1)], [Some(false), Some(true)]);
}

#[test]
fn a_lock_needs_a_sequence_and_a_wrong_one_gets_a_program_of_whole_sequences() {
    let apart = Program::of([[Acquire, Release]; 2]);
    let decided = explorer(Lock::Peterson).explore_every_program(&apart).unwrap();
    assert_eq!(decided.explored.verdict, NotLinearizable);

    let menus = Menus(vec![vec![vec![Release, Touch], vec![Acquire, Release]], vec![]]);
    let decided = explorer(Lock::Peterson).explore_menus(&menus).unwrap();
    assert_eq!(decided.program().unwrap().0[0], [Release, Touch].map(Item::Call));

    let menus = both(&[Acquire, Release]);
    let decided = explorer(Lock::Impatient).explore_menus(&menus).unwrap();
    assert_eq!(decided.explored.verdict, NotLinearizable);
    assert_eq!(decided.program(), Some(&menus.once()));
}

#[test]
fn a_bound_on_steps_gives_a_verdict_on_a_loop_that_counts_for_ever() {
    let program = both(&[Touch]).once();
    let mut limits = Limits::default();
    limits.states = 2000;
    assert_eq!(explorer(Lock::Ballots).limits(limits).explore(&program).unwrap().verdict, Unknown);

    let bounded = explorer(Lock::Ballots).max_steps(9);
    let every = bounded.explore_menus(&both(&[Touch])).unwrap();
    assert!(!every.exhaustive && every.progress.is_none());
    for explored in [bounded.explore(&program).unwrap(), every.explored] {
        assert_eq!(explored.verdict, Strong);
        assert!(!explored.exhaustive && explored.reached_max_steps);
        assert_eq!(findings(&explored.liveness), [None; 3]);
    }
}

#[test]
fn an_operation_may_take_exactly_as_many_steps_as_the_bound() {
    // Two writes, and three rounds of two reads.
    for reductions in each_reduction() {
        let explore = |steps| {
            explorer(Lock::Impatient)
                .reductions(reductions)
                .max_steps(steps)
                .explore(&both(&[Acquire]).once())
                .unwrap()
        };
        assert_eq!([explore(7).verdict, explore(8).verdict], [Strong, NotLinearizable]);
        assert!(explore(8).exhaustive);
    }
    for (spec, steps, verdict, reached) in [
        ("counter:collect", 2, Strong, true),
        ("counter:collect", 3, Linearizable, false),
        ("counter:atomic", 1, Strong, false),
    ] {
        let program = "inc | inc | read".parse().unwrap();
        let explorer = Explorer::of(&spec.parse().unwrap(), &program).unwrap();
        let explored = explorer.max_steps(steps).explore(&program).unwrap();
        assert_eq!((explored.verdict, explored.reached_max_steps), (verdict, reached), "{spec}");
    }
}

/// Reads a register, and keeps what it read only until its next operation begins.
#[derive(Clone, Hash)]
struct Echo {
    keeps: bool,
    last: Option<usize>,
}

impl Object for Echo {
    type Operation = Operation;
    type Response = bool;

    async fn execute(&mut self, memory: &mut impl Memory, _: &Operation) -> Result<bool> {
        self.last = None;
        memory.mark(Trail::default(), &());
        let register = Shared::<usize>::new("X");
        register.write(memory, &memory.process()).await?;
        self.last = register.read(memory).await?.filter(|_| self.keeps);
        Ok(true)
    }
}

#[test]
fn a_result_that_nothing_needs_adds_no_state() {
    let states = |keeps| {
        let explorer = Explorer::new(Echo { keeps, last: None }, Mutex(false));
        explorer.explore(&Program::of([[Touch; 3]; 3])).unwrap().states
    };
    assert_eq!(states(true), states(false));
}

/// A type whose every step outlasts a short time limit. It counts its steps.
#[derive(Clone)]
struct Slow<'a>(&'a std::cell::Cell<u32>);

impl Sequential for Slow<'_> {
    type Operation = Operation;
    type Response = bool;

    fn apply(&mut self, _: usize, _: &Operation) -> bool {
        self.0.set(self.0.get() + 1);
        std::thread::sleep(SHORT);
        true
    }
}

const SHORT: Duration = Duration::from_millis(200);

impl PartialEq for Slow<'_> {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Slow<'_> {}

impl Hash for Slow<'_> {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

#[test]
fn a_slow_type_takes_no_step_after_the_time_limit() {
    let steps = std::cell::Cell::new(0);
    let mut limits = Limits::default();
    limits.time = SHORT;
    let explorer = Explorer::new(Lock::Insistent, Slow(&steps)).limits(limits);
    let explored = explorer.explore(&both(&[Touch]).once()).unwrap();
    assert_eq!((explored.verdict, explored.reached), (Unknown, Some(Limit::Time(SHORT))));
    assert!(steps.get() <= 1);
}
