//! Six small games on slmem's own objects.
//!
//! In each game one process flips a coin. The adversary schedules every step, sees
//! the coin once it is flipped, and wins if some other process's result matches it.
//! Against an atomic object it wins half the time. Against a strongly linearizable
//! one it can do no better.

use std::str::FromStr;

use serde_json::{Value, json};
use slmem_check::history::{History, Operation};
use slmem_objects::catalog::{Kind, Spec};

use crate::program::Program;
use crate::{Error, Result};

/// A program, and what the adversary must bring about.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Game {
    /// Its name.
    pub name: &'static str,
    /// The object that it is played on.
    pub kind: Kind,
    /// The program, with one `flip`.
    pub program: &'static str,
    /// When the adversary wins, in words, with c for the coin.
    pub goal: &'static str,
    /// The implementations that are worth comparing on it.
    pub implementations: &'static [&'static str],
    /// The process whose results decide.
    pub(super) judged: usize,
    /// Whether this result, of that process's operation of this number, suits the coin.
    suits: fn(coin: u64, item: usize, result: &Value) -> bool,
}

/// An unset entry reads as 0.
fn number(value: &Value) -> u64 {
    value.as_u64().unwrap_or(0)
}

impl Game {
    /// Every game.
    pub const ALL: &[Self] = &[
        Self {
            name: "counter",
            kind: Kind::Counter,
            program: "inc; flip | inc | read",
            goal: "the read returns c",
            implementations: &[
                "atomic",
                "collect",
                "general/double-collect",
                "general/atomic",
                "strong/double-collect",
                "strong",
                "direct",
            ],
            judged: 2,
            suits: |coin, _, result| number(result) == coin,
        },
        Self {
            name: "aba",
            kind: Kind::Aba,
            program: "write 1; write 2; flip; write 2; write 2; write 1 | read; read",
            goal: "the first read returns 1, and the second (2, true) if c = 1, or (1, false) if c = 0",
            implementations: &["atomic", "linearizable", "printed", "strong"],
            judged: 1,
            suits: |coin, item, result| match item {
                0 => result[0] == 1,
                _ => *result == json!([1 + coin, coin == 1]),
            },
        },
        Self {
            name: "snapshot",
            kind: Kind::Snapshot,
            program: "update 1; flip | update 1 | scan",
            goal: "entry 0 of the scan is c",
            implementations: &[
                "atomic",
                "collect",
                "double-collect",
                "afek",
                "no-aba/double-collect",
                "versioned",
                "strong/double-collect",
                "strong",
                "direct",
            ],
            judged: 2,
            suits: |coin, _, result| number(&result[0]) == coin,
        },
        Self {
            name: "helping",
            kind: Kind::Snapshot,
            program: "update 1; update 2; flip | scan | scan",
            goal: "entry 0 of process 1's scan is 1 + c",
            implementations: &["atomic", "no-aba/atomic", "strong/atomic", "direct+atomic"],
            judged: 1,
            suits: |coin, _, result| number(&result[0]) == 1 + coin,
        },
        Self {
            name: "max",
            kind: Kind::Max,
            program: "write 1; flip | write 2 | read",
            goal: "the read returns 2c",
            implementations: &["atomic", "array", "strong", "direct"],
            judged: 2,
            suits: |coin, _, result| number(result) == 2 * coin,
        },
        Self {
            name: "retry",
            kind: Kind::Register,
            program: "write 1; flip | read | cut",
            goal: "the read returns c",
            implementations: &["retrying", "strong"],
            judged: 1,
            suits: |coin, _, result| number(result) == coin,
        },
    ];

    /// The game's object in one implementation.
    pub fn spec(&self, implementation: &str) -> Result<Spec> {
        Ok(Spec::new(self.kind, Some(implementation))?)
    }

    /// Whether the adversary has won a game that went as this history says.
    pub fn is_won(&self, coin: bool, history: &History) -> bool {
        let judged =
            history.operations.iter().filter(|operation| operation.process as usize == self.judged);
        self.suits_all(coin, judged.map(Operation::result))
    }

    /// Whether every operation of the judged process has a result that suits the coin.
    pub(super) fn suits_all<'a>(
        &self,
        coin: bool,
        results: impl Iterator<Item = Option<&'a Value>>,
    ) -> bool {
        let suits = |item, result| (self.suits)(coin.into(), item, result);
        results.enumerate().all(|(item, result)| result.is_some_and(|result| suits(item, result)))
    }

    pub(super) fn parsed(&self) -> Result<Program> {
        self.program.parse()
    }
}

impl FromStr for Game {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::ALL.iter().find(|game| game.name == name).copied().ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|game| game.name).collect();
            Error::Input(format!("there is no game {name:?}; choose from {}", names.join(", ")))
        })
    }
}
