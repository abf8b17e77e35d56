//! slmem's own types, by the same sequential code that the explorer and the general
//! construction use.

use std::rc::Rc;

use serde::Serialize;
use serde_json::{Value, json};
use slmem_objects::catalog::Kind;
use slmem_objects::memory::PROCESS_LIMIT;
use slmem_objects::types::{
    AbaRegister, RegisterOperation, Sequential, SimpleType, Snapshot, SnapshotOperation,
};

use super::search::Rules;
use super::values::{UNSEEN, Values};
use super::{Actions, complain, unknown_function};
use crate::Result;
use crate::history::Operation;

/// A simple type.
pub struct Simple<T>(Rc<T>);

impl<T: SimpleType<Response: Serialize>> Simple<T> {
    pub fn compile(
        kind: Kind,
        operations: &[&Operation],
        initial: T,
    ) -> Result<(Self, Actions<Self>)> {
        let signatures = kind.operations();
        let action = |operation: &&Operation| {
            let signature = signatures.iter().find(|signature| signature.name == operation.call.f);
            let (Ok(parsed), Some(signature)) = (operation.call.parse(), signature) else {
                let refusal = kind.validate(&operation.call).err();
                return Err(complain(
                    operation,
                    refusal.map(|error| error.to_string()).unwrap_or_default(),
                ));
            };
            Ok(match (signature.observes, operation.result()) {
                (false, _) => Some((parsed, None)),
                (true, result) => result.map(|result| (parsed, Some(canonical(kind, result)))),
            })
        };
        Ok((Self(Rc::new(initial)), operations.iter().map(action).collect::<Result<_>>()?))
    }
}

/// A set's elements may be recorded in any order.
fn canonical(kind: Kind, result: &Value) -> Value {
    let mut result = result.clone();
    if let (Kind::Set, Value::Array(elements)) = (kind, &mut result) {
        elements.sort_by_key(|element| (element.as_str().map(str::to_owned), element.as_i64()));
    }
    result
}

impl<T: SimpleType<Response: Serialize>> Rules for Simple<T> {
    type State = Rc<T>;
    /// An observer has its result.
    type Action = (T::Operation, Option<Value>);

    fn initial(&self) -> Rc<T> {
        self.0.clone()
    }

    fn step(&self, state: &Rc<T>, (operation, result): &Self::Action) -> Option<Rc<T>> {
        if let Some(result) = result {
            return (json!(state.peek(operation)) == *result).then(|| state.clone());
        }
        let mut next = T::clone(state);
        SimpleType::apply(&mut next, operation);
        Some(Rc::new(next))
    }

    fn observes(&self, (_, result): &Self::Action) -> bool {
        result.is_some()
    }
}

/// The number of processes, which every operation's own must be below.
fn count_processes(operations: &[&Operation], stated: Option<usize>) -> Result<usize> {
    let highest = operations.iter().map(|operation| operation.process as usize + 1).max();
    let processes = stated.or(highest).unwrap_or_default().min(PROCESS_LIMIT);
    match operations.iter().find(|operation| operation.process as usize >= processes) {
        Some(stray) => Err(complain(stray, format!("the object has only {processes} processes"))),
        None => Ok(processes),
    }
}

/// A snapshot of so many entries.
pub struct Entries(usize);

#[derive(PartialEq, Eq, Hash)]
pub enum Access {
    Update(usize, u32),
    Scan(Snapshot<u32>),
}

impl Entries {
    pub fn compile(
        operations: &[&Operation],
        stated: Option<usize>,
    ) -> Result<(Self, Actions<Self>)> {
        let views = operations.iter().filter(|operation| operation.call.f == "scan");
        let width = views.filter_map(|scan| scan.result()?.as_array()).map(Vec::len).next();
        let processes = count_processes(operations, stated.or(width))?;
        let mut values = Values::default();
        let mut actions = Vec::with_capacity(operations.len());
        for operation in operations {
            actions.push(match (operation.call.f.as_str(), operation.result()) {
                ("scan", Some(Value::Array(view))) if view.len() == processes => {
                    let view =
                        view.iter().map(|entry| (!entry.is_null()).then(|| values.see(entry)));
                    Some(Access::Scan(Snapshot(view.collect())))
                }
                ("scan", Some(_)) => {
                    return Err(complain(
                        operation,
                        format!("a scan returns a list of {processes} entries"),
                    ));
                }
                ("update", _) if operation.call.value.is_null() => {
                    return Err(complain(operation, "`update` needs a value other than null"));
                }
                ("scan" | "update", _) => None,
                _ => return Err(unknown_function(operation, "update, scan")),
            });
        }
        for (action, operation) in actions.iter_mut().zip(operations) {
            if operation.call.f == "update" {
                let value = values.number(&operation.call.value);
                let matters = value != UNSEEN || operation.result().is_some();
                *action = matters.then_some(Access::Update(operation.process as usize, value));
            }
        }
        Ok((Self(processes), actions))
    }
}

impl Rules for Entries {
    type State = Snapshot<u32>;
    type Action = Access;

    fn initial(&self) -> Self::State {
        Snapshot::new(self.0)
    }

    fn step(&self, state: &Self::State, access: &Access) -> Option<Self::State> {
        let mut next = state.clone();
        match access {
            Access::Update(process, value) => {
                _ = next.apply(*process, &SnapshotOperation::Update(*value))
            }
            Access::Scan(view) if view != state => return None,
            Access::Scan(_) => {}
        }
        Some(next)
    }

    fn observes(&self, access: &Access) -> bool {
        matches!(access, Access::Scan(_))
    }

    fn suits(&self, state: &Self::State, access: &Access) -> bool {
        matches!(access, Access::Scan(view) if view == state)
    }

    fn needs(&self, other: &Access, change: &Access) -> bool {
        match (other, change) {
            (Access::Scan(view), Access::Update(at, value)) => view.0[*at] == Some(*value),
            (Access::Update(process, _), Access::Update(at, _)) => process == at,
            (_, Access::Scan(_)) => false,
        }
    }
}

/// An ABA-detecting register for so many processes.
pub struct Aba(usize);

type AbaResponse = Option<(Option<u32>, bool)>;

impl Aba {
    pub fn compile(
        operations: &[&Operation],
        stated: Option<usize>,
    ) -> Result<(Self, Actions<Self>)> {
        let mut values = Values::default();
        let mut actions = Vec::with_capacity(operations.len());
        for operation in operations {
            let result = operation.result().map(|result| result.as_array().map(Vec::as_slice));
            let response = match (operation.call.f.as_str(), result) {
                ("read", Some(Some([value, Value::Bool(changed)]))) => {
                    Some(((!value.is_null()).then(|| values.see(value)), *changed))
                }
                ("read", Some(_)) => {
                    return Err(complain(operation, "a read returns [VALUE, CHANGED]"));
                }
                ("read" | "write", _) => None,
                _ => return Err(unknown_function(operation, "write, read")),
            };
            actions.push(Some((operation.process as usize, RegisterOperation::Read, response)));
        }
        for (action, operation) in actions.iter_mut().zip(operations) {
            if operation.call.f == "write" {
                // Who writes makes no difference, so equal writes count as equal.
                *action =
                    Some((0, RegisterOperation::Write(values.number(&operation.call.value)), None));
            }
        }
        Ok((Self(count_processes(operations, stated)?), actions))
    }
}

impl Rules for Aba {
    type State = AbaRegister<u32>;
    type Action = (usize, RegisterOperation<u32>, AbaResponse);

    fn initial(&self) -> Self::State {
        AbaRegister::new(self.0)
    }

    fn step(
        &self,
        state: &Self::State,
        (process, operation, response): &Self::Action,
    ) -> Option<Self::State> {
        let mut next = state.clone();
        let actual = next.apply(*process, operation);
        (response.is_none() || actual == *response).then_some(next)
    }

    /// Even a read changes the state: it clears its process's flag.
    fn observes(&self, _action: &Self::Action) -> bool {
        false
    }
}
