//! Processes whose types differ share a general object, and lose nothing.

use futures::executor::block_on;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use slmem_objects::general::General;
use slmem_objects::laws::{self, Law};
use slmem_objects::types::MapOperation::{Get, Put, Remove};
use slmem_objects::types::SetOperation::{Clear, Contains, Insert, Read};
use slmem_objects::types::{Data, Map, Scalar, Set, SetResponse, SimpleType};
use slmem_objects::{Error, Process, Result};

use crate::world::World;

/// A new holder of a seat, as a function from operations to responses.
fn join<T: SimpleType>(
    world: &World,
    process: usize,
) -> impl FnMut(T::Operation) -> Result<T::Response> + use<T> {
    let mut process = Process::rejoin(General::<T>::new(3).prune_every(4), world.link(process));
    move |operation| block_on(process.call(&operation))
}

fn nodes(world: &World) -> usize {
    world.state().registers.keys().filter(|key| key.as_str().starts_with("node")).count()
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
struct Narrow {
    name: String,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
struct Wide {
    name: String,
    #[serde(default)]
    balance: u64,
}

fn narrow() -> Narrow {
    Narrow { name: "a".into() }
}

fn wide(balance: u64) -> Wide {
    Wide { name: "a".into(), balance }
}

#[test]
fn a_map_keeps_each_value_as_written_whatever_type_checkpoints_it() {
    fn check<V: Data + Default>(written: Value) {
        let world = World::new(3, true);
        join::<Map<u8, Value>>(&world, 0)(Put(0, written.clone())).unwrap();
        // The first learns of the value from its node, and the second from a checkpoint.
        for _ in 0..2 {
            let mut other = join::<Map<u8, V>>(&world, 1);
            (0..30).for_each(|_| _ = other(Put(1, V::default())).unwrap());
            assert_eq!(other(Get(1)).unwrap(), Some(V::default()));
        }
        assert!(nodes(&world) < 12);
        assert_eq!(join::<Map<u8, Value>>(&world, 2)(Get(0)).unwrap(), Some(written));
    }
    check::<Narrow>(json!({"name": "a", "balance": 100}));
    check::<Wide>(json!({"name": "a"}));
    check::<u64>(json!("no number"));
}

#[test]
fn a_key_that_gains_a_default_field_is_the_same_key() {
    let world = World::new(3, true);
    join::<Map<Narrow, u8>>(&world, 0)(Put(narrow(), 1)).unwrap();
    let mut upgraded = join::<Map<Wide, u8>>(&world, 1);
    assert_eq!(upgraded(Get(wide(0))).unwrap(), Some(1));
    upgraded(Remove(wide(0))).unwrap();
    (0..30).for_each(|_| _ = upgraded(Put(wide(5), 2)).unwrap());
    assert_eq!(join::<Map<Wide, u8>>(&world, 2)(Get(wide(0))).unwrap(), None);
}

#[test]
fn an_element_of_another_type_fails_only_the_reads_that_need_it() {
    let world = World::new(3, true);
    let (mut any, mut numbers) = (join::<Set>(&world, 0), join::<Set<u64>>(&world, 1));
    any(Insert(Scalar::Text("five".into()))).unwrap();
    (0..30).for_each(|number| _ = numbers(Insert(number)).unwrap());
    assert_eq!(numbers(Contains(5)).unwrap(), SetResponse::Contains(true));
    let error = numbers(Read).unwrap_err();
    assert!(matches!(error, Error::Undecodable { .. }) && error.to_string().contains("five"));
    assert!(matches!(any(Read).unwrap(), SetResponse::Elements(all) if all.len() == 31));
    numbers(Clear).unwrap();
    assert_eq!(numbers(Read).unwrap(), SetResponse::Elements(vec![]));
}

/// A type of a user's own: a register, whose operation is a write or else a read.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Cell<V>(V);

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
enum Use<V> {
    Write(V),
    Touch,
    Look,
}

impl<V: Data + Default> SimpleType for Cell<V> {
    const NAME: &'static str = "cell";
    type Operation = Use<V>;
    type Response = Option<V>;

    fn apply(&mut self, operation: &Use<V>) -> Option<V> {
        if let Use::Write(value) = operation {
            self.0 = value.clone();
        }
        (*operation == Use::Look).then(|| self.0.clone())
    }

    fn overwrites(later: &Use<V>, earlier: &Use<V>) -> bool {
        matches!(later, Use::Write(_)) || !matches!(earlier, Use::Write(_))
    }
}

#[test]
fn a_type_that_drops_a_field_saves_no_checkpoint_and_one_that_adds_a_field_does() {
    let world = World::new(3, true);
    join::<Cell<Wide>>(&world, 0)(Use::Write(wide(100))).unwrap();
    let mut old = join::<Cell<Narrow>>(&world, 1);
    (0..30).for_each(|_| _ = old(Use::Touch).unwrap());
    assert_eq!(join::<Cell<Wide>>(&world, 2)(Use::Look).unwrap(), Some(wide(100)));

    old(Use::Write(narrow())).unwrap();
    let mut new = join::<Cell<Wide>>(&world, 0);
    (0..30).for_each(|_| _ = new(Use::Touch).unwrap());
    assert!(nodes(&world) < 12);
    assert_eq!(old(Use::Look).unwrap(), Some(narrow()));
}

/// Its state `Some(None)` is stored as null, which reads back as `None`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Nested(Option<Option<u8>>);

impl SimpleType for Nested {
    const NAME: &'static str = "nested";
    type Operation = bool;
    type Response = bool;

    fn apply(&mut self, &sets: &bool) -> bool {
        if sets {
            self.0 = Some(None);
        }
        !sets && self.0.is_some()
    }

    fn overwrites(_later: &bool, earlier: &bool) -> bool {
        !earlier
    }
}

#[test]
fn a_state_that_does_not_read_back_breaks_a_law_and_is_never_saved() {
    assert_eq!(laws::check::<Nested>(&[true, false]).unwrap_err().law, Law::RoundTrip);
    let world = World::new(3, true);
    let mut first = join::<Nested>(&world, 0);
    first(true).unwrap();
    (0..30).for_each(|_| assert!(first(false).unwrap()));
    assert!(join::<Nested>(&world, 1)(false).unwrap());
}
