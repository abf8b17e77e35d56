//! A general object's registers as they are stored, read without the object's own code.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use slmem_objects::{Bytes, Key, Step};

/// What a register is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Register {
    /// Any register of the snapshot.
    Root,
    Node {
        process: usize,
        number: u64,
    },
    Pin {
        process: usize,
    },
    Head {
        process: usize,
    },
    Chunk {
        process: usize,
        slot: bool,
        index: usize,
    },
}

/// What a step does to its register.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Verb {
    Read,
    Write,
    Free,
}

impl Register {
    pub(super) fn of(key: &Key) -> Self {
        let key = key.as_str();
        let Some(family) =
            ["node/", "pin/", "checkpoint/"].into_iter().find(|f| key.starts_with(f))
        else {
            return Self::Root;
        };
        let mut numbers = key[family.len()..].split('/').map(|part| part.parse().unwrap());
        let process = numbers.next().unwrap();
        match (family, numbers.next(), numbers.next()) {
            ("node/", Some(number), None) => Self::Node { process, number: number as u64 },
            ("pin/", None, _) => Self::Pin { process },
            ("checkpoint/", None, _) => Self::Head { process },
            ("checkpoint/", Some(slot), Some(index)) => {
                Self::Chunk { process, slot: slot == 1, index }
            }
            _ => panic!("a general object has no register {key}"),
        }
    }
}

/// What a step does, and to which register.
pub(super) fn parse(step: &Step) -> (Verb, Register) {
    match step {
        Step::Read(key) | Step::ReadExclusive(key) => (Verb::Read, Register::of(key)),
        Step::Write(key, Some(_)) => (Verb::Write, Register::of(key)),
        Step::Write(key, None) => (Verb::Free, Register::of(key)),
    }
}

/// The head of a checkpoint. One with no bytes has been emptied.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Head {
    pub view: Vec<u64>,
    pub floor: Vec<u64>,
    pub freed: Vec<u64>,
    pub bytes: u64,
    pub slot: bool,
}

impl Head {
    pub(super) fn decode(bytes: &Bytes) -> Self {
        postcard::from_bytes(bytes).expect("a head decodes")
    }
}

/// The state in a checkpoint's chunks.
pub(super) fn saved_state<T: DeserializeOwned>(chunks: &[u8]) -> T {
    #[derive(Deserialize)]
    struct Saved<T> {
        state: T,
    }
    ciborium::from_reader::<Saved<T>, _>(chunks).expect("a checkpoint decodes").state
}

/// How many nodes a view holds.
pub(super) fn size(view: &[u64]) -> u64 {
    view.iter().sum()
}

/// Whether `view` holds every node that `part` does.
pub(super) fn includes(view: &[u64], part: &[u64]) -> bool {
    view.iter().zip(part).all(|(whole, part)| whole >= part)
}
