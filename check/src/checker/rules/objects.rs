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

use super::values::{UNSEEN, Values};
use super::{Compiled, Rules};
use crate::Result;
use crate::checker::interpret::Op;
use crate::text::counted;

/// A simple type, and its initial state.
pub struct Simple<T>(Rc<T>);

impl<T: SimpleType<Response: Serialize>> Simple<T> {
    pub fn compile(kind: Kind, ops: &[Op], initial: T) -> Result<Compiled<Self>> {
        let signatures = kind.operations();
        let action = |op: &Op| {
            let (call, signature) = (op.call(), signatures.iter().find(|one| one.name == op.f));
            let (Ok(parsed), Some(signature)) = (call.parse(), signature) else {
                let refusal = kind.validate(&call).err().map(|error| error.to_string());
                let keyed = if op.argument.is_array() {
                    "; if that has a key, say --keyed yes"
                } else {
                    ""
                };
                return Err(op.refuse(refusal.unwrap_or_default() + keyed));
            };
            let result = op.result.filter(|_| signature.observes);
            let result = result
                .map(|result| if kind == Kind::Set { sorted(result) } else { result.clone() });
            Ok(Some((parsed, result)))
        };
        let actions = ops.iter().map(action).collect::<Result<_>>()?;
        Ok(Compiled { rules: Self(Rc::new(initial)), actions })
    }
}

/// A set's elements as its `read` lists them. They may be recorded in any order.
pub fn sorted(result: &Value) -> Value {
    let mut result = result.clone();
    if let Value::Array(elements) = &mut result {
        elements.sort_by(|a, b| (a.as_str(), a.as_i64()).cmp(&(b.as_str(), b.as_i64())));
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

    fn step(&self, state: &Rc<T>, action: &Self::Action) -> Option<Rc<T>> {
        let mut next = state.clone();
        self.advance(&mut next, action).then_some(next)
    }

    fn advance(&self, state: &mut Rc<T>, (operation, result): &Self::Action) -> bool {
        if let Some(result) = result {
            return json!(state.peek(operation)) == *result;
        }
        SimpleType::apply(Rc::make_mut(state), operation);
        true
    }

    fn observes(&self, (_, result): &Self::Action) -> bool {
        result.is_some()
    }

    fn overwrites(&self, (later, _): &Self::Action, (earlier, _): &Self::Action) -> bool {
        T::overwrites(later, earlier)
    }
}

/// How many processes a snapshot or an ABA-detecting register has: as many as the header
/// says, or else as a scan has entries, or else as take part.
pub fn count_processes<'a>(
    ops: impl Iterator<Item = &'a Op<'a>> + Clone,
    stated: Option<usize>,
) -> usize {
    let scans = ops.clone().filter(|op| op.f == "scan");
    let width = || scans.filter_map(|scan| scan.result?.as_array()).map(Vec::len).next();
    let highest = || ops.map(|op| op.process() + 1).max();
    stated.or_else(width).or_else(highest).unwrap_or_default().min(PROCESS_LIMIT)
}

/// The number of processes, which every operation's own must be below.
fn checked_processes(ops: &[Op], stated: Option<usize>) -> Result<usize> {
    let processes = count_processes(ops.iter(), stated);
    match ops.iter().find(|op| op.process() >= processes) {
        Some(stray) => {
            Err(stray.refuse(format!("the object has only {}", counted(processes, "process"))))
        }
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
    pub fn compile(ops: &[Op], stated: Option<usize>) -> Result<Compiled<Self>> {
        let processes = checked_processes(ops, stated)?;
        let mut values = Values::default();
        let mut actions = Vec::with_capacity(ops.len());
        for op in ops {
            actions.push(match (op.f, op.result) {
                ("scan", Some(Value::Array(view))) if view.len() == processes => {
                    let view =
                        view.iter().map(|entry| (!entry.is_null()).then(|| values.see(entry)));
                    Some(Access::Scan(Snapshot(view.collect())))
                }
                ("scan", _) => {
                    let entries = counted(processes, "entry");
                    return Err(op.refuse(format!("a scan returns a list of {entries}")));
                }
                ("update", _) if op.argument.is_null() => {
                    return Err(op.refuse("`update` needs a value other than null"));
                }
                ("update", _) => None,
                _ => return Err(op.unknown("update, scan")),
            });
        }
        for (action, op) in actions.iter_mut().zip(ops).filter(|(_, op)| op.f == "update") {
            let value = values.number(op.argument);
            let matters = value != UNSEEN || op.end.is_some();
            *action = matters.then_some(Access::Update(op.process(), value));
        }
        Ok(Compiled { rules: Self(processes), actions })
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

    fn overwrites(&self, later: &Access, earlier: &Access) -> bool {
        matches!((later, earlier), (Access::Update(a, _), Access::Update(b, _)) if a == b)
    }
}

/// An ABA-detecting register for so many processes.
pub struct Aba(usize);

type AbaResponse = Option<(Option<u32>, bool)>;

impl Aba {
    pub fn compile(ops: &[Op], stated: Option<usize>) -> Result<Compiled<Self>> {
        let mut values = Values::default();
        let mut actions = Vec::with_capacity(ops.len());
        for op in ops {
            let result = op.result.map(|result| result.as_array().map(Vec::as_slice));
            let response = match (op.f, result) {
                ("read", Some(Some([value, Value::Bool(changed)]))) => {
                    Some(((!value.is_null()).then(|| values.see(value)), *changed))
                }
                ("read", Some(_)) => return Err(op.refuse("a read returns [VALUE, CHANGED]")),
                ("write", _) if op.argument.is_null() => {
                    return Err(op.refuse("`write` needs a value other than null"));
                }
                ("read" | "write", _) => None,
                _ => return Err(op.unknown("write, read")),
            };
            actions.push(Some((op.process(), RegisterOperation::Read, response)));
        }
        for (action, op) in actions.iter_mut().zip(ops).filter(|(_, op)| op.f == "write") {
            // Who writes makes no difference, so equal writes count as equal.
            *action = Some((0, RegisterOperation::Write(values.number(op.argument)), None));
        }
        Ok(Compiled { rules: Self(checked_processes(ops, stated)?), actions })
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

    fn overwrites(&self, (_, later, _): &Self::Action, _earlier: &Self::Action) -> bool {
        *later != RegisterOperation::Read
    }
}
