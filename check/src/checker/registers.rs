//! Jepsen's models of registers and locks.

use serde_json::Value;
use smallvec::SmallVec;

use super::search::Rules;
use super::values::{UNSEEN, Values};
use super::{Actions, complain, unknown_function};
use crate::Result;
use crate::history::Operation;

/// A register, with or without compare-and-swap. A lock is one too.
pub struct Register(u32);

/// A read expects, a write stores, and a compare-and-swap does both.
#[derive(PartialEq, Eq, Hash)]
pub struct Exchange {
    expects: Option<u32>,
    stores: Option<u32>,
}

impl Register {
    pub fn compile(
        operations: &[&Operation],
        initial: &Value,
        cas: bool,
    ) -> Result<(Self, Actions<Self>)> {
        let mut values = Values::default();
        let mut parsed = Vec::with_capacity(operations.len());
        for operation in operations {
            let value = &operation.call.value;
            let (expects, stores) =
                match (operation.call.f.as_str(), value.as_array().map(Vec::as_slice)) {
                    ("read", _) => (operation.result(), None),
                    ("write", _) => (None, Some(value)),
                    ("cas", Some([from, to])) if cas => (Some(from), Some(to)),
                    ("cas", _) if cas => return Err(complain(operation, "`cas` needs [FROM, TO]")),
                    _ if cas => return Err(unknown_function(operation, "read, write, cas")),
                    _ => return Err(unknown_function(operation, "read, write")),
                };
            parsed.push((
                expects.map(|value| values.see(value)),
                stores,
                operation.result().is_some(),
            ));
        }
        let action = |(expects, stores, certain): (_, Option<&Value>, bool)| {
            let stores = stores.map(|value| values.number(value));
            (certain || stores != Some(UNSEEN)).then_some(Exchange { expects, stores })
        };
        Ok((Self(values.number(initial)), parsed.into_iter().map(action).collect()))
    }

    pub fn compile_mutex(operations: &[&Operation]) -> Result<(Self, Actions<Self>)> {
        const FREE: u32 = 0;
        const HELD: u32 = 1;
        let action = |operation: &&Operation| match operation.call.f.as_str() {
            "acquire" => Ok(Some(Exchange { expects: Some(FREE), stores: Some(HELD) })),
            "release" => Ok(Some(Exchange { expects: Some(HELD), stores: Some(FREE) })),
            _ => Err(unknown_function(operation, "acquire, release")),
        };
        Ok((Self(FREE), operations.iter().map(action).collect::<Result<_>>()?))
    }
}

impl Rules for Register {
    type State = u32;
    type Action = Exchange;

    fn initial(&self) -> u32 {
        self.0
    }

    fn step(&self, &state: &u32, action: &Exchange) -> Option<u32> {
        action
            .expects
            .is_none_or(|expected| expected == state)
            .then(|| action.stores.unwrap_or(state))
    }

    fn observes(&self, action: &Exchange) -> bool {
        action.stores.is_none()
    }
}

/// Registers that transactions read and write.
pub struct MultiRegister(SmallVec<[u32; 4]>);

impl MultiRegister {
    pub fn compile(operations: &[&Operation], initial: &Value) -> Result<(Self, Actions<Self>)> {
        let (mut keys, mut values) = (Values::default(), Values::default());
        let (mut parsed, mut registers) = (Vec::new(), 0);
        for operation in operations {
            if operation.call.f != "txn" {
                return Err(unknown_function(operation, "txn"));
            }
            let malformed = || complain(operation, "`txn` needs [[read or write, KEY, VALUE], …]");
            let listed = operation.result().unwrap_or(&operation.call.value);
            let mut steps = Vec::new();
            for step in listed.as_array().ok_or_else(malformed)? {
                let Some([Value::String(f), key, value]) = step.as_array().map(Vec::as_slice)
                else {
                    return Err(malformed());
                };
                let register = keys.see(key) as usize - 1;
                registers = registers.max(register + 1);
                match f.as_str() {
                    "read" | "r" if operation.result().is_none() => {}
                    "read" | "r" => steps.push((register, Some(values.see(value)), None)),
                    "write" | "w" => steps.push((register, None, Some(value))),
                    _ => return Err(malformed()),
                }
            }
            parsed.push(steps);
        }
        let step = |(register, expects, stores): (_, _, Option<&Value>)| {
            (register, Exchange { expects, stores: stores.map(|value| values.number(value)) })
        };
        let actions = parsed.into_iter().map(|steps| Some(steps.into_iter().map(step).collect()));
        Ok((Self(SmallVec::from_elem(values.number(initial), registers)), actions.collect()))
    }
}

impl Rules for MultiRegister {
    type State = SmallVec<[u32; 4]>;
    type Action = Vec<(usize, Exchange)>;

    fn initial(&self) -> Self::State {
        self.0.clone()
    }

    fn step(&self, state: &Self::State, steps: &Self::Action) -> Option<Self::State> {
        let mut state = state.clone();
        for (register, exchange) in steps {
            state[*register] = Register(0).step(&state[*register], exchange)?;
        }
        Some(state)
    }

    fn observes(&self, steps: &Self::Action) -> bool {
        steps.iter().all(|(_, exchange)| exchange.stores.is_none())
    }
}
