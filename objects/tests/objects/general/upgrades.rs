//! Processes whose types differ share a general object, and lose nothing.

use futures::executor::block_on;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use slmem_objects::catalog::{Call, Spec};
use slmem_objects::laws::{self, Law};
use slmem_objects::types::MapOperation::{Get, Put, Remove};
use slmem_objects::types::SetOperation::{Clear, Contains, Insert, Read};
use slmem_objects::types::{Data, Map, Set, SetResponse, SimpleType};
use slmem_objects::{Error, Process, Result};

use super::maps::general;
use crate::world::World;

/// A new holder of a seat, as a function from operations to responses.
fn join<T: SimpleType>(
    world: &World,
    process: usize,
) -> impl FnMut(T::Operation) -> Result<T::Response> + use<T> {
    let mut process = Process::rejoin(general::<T>(3).prune_every(4), world.link(process));
    move |operation| block_on(process.call(&operation))
}

/// One call by a new holder of seat 2, whose object takes any JSON.
fn call_untyped(world: &World, kind: &str, call: Call) -> Value {
    let object = kind.parse::<Spec>().unwrap().build(3);
    block_on(Process::rejoin(object, world.link(2)).call(&call)).unwrap()
}

/// Enough calls for several prunings.
fn repeat<O: Clone, R>(process: &mut impl FnMut(O) -> Result<R>, operation: O) {
    for _ in 0..30 {
        process(operation.clone()).unwrap();
    }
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

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(untagged)]
enum Id<R> {
    Number(u8),
    Record(R),
}

/// A map whose values, and some of whose keys, are records of one version.
type Records<R> = Map<Id<R>, R>;

fn narrow() -> Narrow {
    Narrow { name: "a".into() }
}

fn wide(balance: u64) -> Wide {
    Wide { name: "a".into(), balance }
}

#[test]
fn a_map_keeps_each_value_as_written_whatever_type_checkpoints_it() {
    fn check<K: Data + Ord, V: Data + Default>(written: Value, other_key: K) {
        let world = World::new(3, true);
        call_untyped(&world, "map", Call::new("put", json!([0, written])));
        // The first learns of the value from its node, and the second from a checkpoint.
        for _ in 0..2 {
            let mut other = join::<Map<K, V>>(&world, 1);
            repeat(&mut other, Put(other_key.clone(), V::default()));
            assert_eq!(other(Get(other_key.clone())).unwrap(), Some(V::default()));
        }
        assert!(nodes(&world) < 12);
        assert_eq!(call_untyped(&world, "map", Call::new("get", 0)), written);
    }
    check::<Id<Narrow>, Narrow>(json!({"name": "a", "balance": 100}), Id::Number(1));
    check::<Id<Wide>, Wide>(json!({"name": "a"}), Id::Number(1));
    check::<u8, String>(json!(5), 1);
}

#[test]
fn a_key_that_gains_a_default_field_is_the_same_key() {
    let world = World::new(3, true);
    join::<Records<Narrow>>(&world, 0)(Put(Id::Record(narrow()), narrow())).unwrap();
    let key = Id::Record(wide(0));
    let mut upgraded = join::<Records<Wide>>(&world, 1);
    assert_eq!(upgraded(Get(key.clone())).unwrap(), Some(wide(0)));
    upgraded(Remove(key.clone())).unwrap();
    repeat(&mut upgraded, Put(Id::Record(wide(5)), wide(2)));
    assert_eq!(join::<Records<Wide>>(&world, 2)(Get(key)).unwrap(), None);
}

#[test]
fn an_element_of_another_type_fails_only_the_reads_that_need_it() {
    let world = World::new(3, true);
    call_untyped(&world, "set", Call::new("insert", "five"));
    let mut numbers = join::<Set<u64>>(&world, 1);
    for number in 0..30 {
        numbers(Insert(number)).unwrap();
    }
    assert_eq!(numbers(Contains(5)).unwrap(), SetResponse::Contains(true));
    let error = numbers(Read).unwrap_err();
    assert!(matches!(error, Error::Undecodable { .. }) && error.to_string().contains("five"));
    assert_eq!(call_untyped(&world, "set", Call::bare("read")).as_array().unwrap().len(), 31);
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
    repeat(&mut old, Use::Touch);
    assert_eq!(join::<Cell<Wide>>(&world, 2)(Use::Look).unwrap(), Some(wide(100)));

    old(Use::Write(narrow())).unwrap();
    let mut new = join::<Cell<Wide>>(&world, 0);
    repeat(&mut new, Use::Touch);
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
    for _ in 0..30 {
        assert!(first(false).unwrap());
    }
    assert!(join::<Nested>(&world, 1)(false).unwrap());
}
