//! slmem's own types, by the same sequential code that the explorer and the general
//! construction use.

use std::rc::Rc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use slmem_objects::catalog::Kind;
use slmem_objects::memory::PROCESS_LIMIT;
use slmem_objects::types::{
    AbaRegister, RegisterOperation, Sequential, SimpleType, Snapshot, SnapshotOperation,
};

use super::values::{UNSEEN, Values};
use super::{BuiltIn, Compiled, Rules};
use crate::checker::op::Op;
use crate::checker::options::Remedy;
use crate::checker::setting::Setting;
use crate::history::Call;
use crate::text::counted;
use crate::{Error, Result, Specification, Typed};

/// A simple type of the catalog, and its initial state.
pub(crate) struct Simple<T>(Rc<T>);

impl<T: SimpleType<Response: Serialize>> Simple<T> {
    /// A counter's and a max-register's state is the very number that it may start as.
    fn start(setting: &Setting) -> T {
        T::deserialize(setting.initial()).unwrap_or_default()
    }
}

impl<T: SimpleType<Response: Serialize> + 'static> BuiltIn for Simple<T> {
    type Rules<'a> = Self;

    fn compile<'a>(ops: &[Op<'a>], setting: &Setting) -> Result<Compiled<Self>> {
        let kind: Kind = T::NAME.parse()?;
        let signatures = kind.operations();
        let action = |op: &Op| {
            let signature = signatures.iter().find(|one| one.name == op.f);
            let (Ok(parsed), Some(signature)) = (op.call().parse(), signature) else {
                return Err(refusal(kind, op, setting));
            };
            Ok(Some((parsed, op.result.filter(|_| signature.observes).cloned())))
        };
        let actions = ops.iter().map(action).collect::<Result<_>>()?;
        Ok(Compiled { rules: Self(Rc::new(Self::start(setting))), actions })
    }

    fn plain(_parts: &[Vec<Op>], setting: &Setting) -> impl Specification + 'static {
        PlainObject { initial: Self::start(setting), reads: &["read", "get"] }
    }
}

/// The error for an operation that an object of the catalog does not take.
pub(super) fn refusal(kind: Kind, op: &Op, setting: &Setting) -> Error {
    let mut cause = kind.validate(&op.call()).err().map_or(String::new(), |why| why.to_string());
    if op.argument.is_array() {
        cause += &format!("; if that has a key, say {}", setting.spelling.of(Remedy::Keyed(true)));
    }
    op.refuse(cause)
}

/// A type of the catalog, and the names of the operations that change nothing.
struct PlainObject<T> {
    initial: T,
    reads: &'static [&'static str],
}

impl<T> Specification for PlainObject<T>
where
    T: Sequential<Operation: DeserializeOwned, Response: Serialize> + Serialize,
{
    type State = T;

    fn initial(&self) -> T {
        self.initial.clone()
    }

    fn apply(&mut self, state: &mut T, process: u32, call: &Call) -> Result<Value> {
        Typed::run(state, process, call)
    }

    fn is_read(&self, call: &Call) -> bool {
        self.reads.contains(&call.f.as_str())
    }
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
fn count_processes<'a>(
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
pub(crate) struct Entries(usize);

#[derive(PartialEq, Eq, Hash)]
pub(crate) enum SnapshotAction {
    Update(usize, u32),
    Scan(Snapshot<u32>),
}

impl BuiltIn for Entries {
    type Rules<'a> = Self;

    fn compile<'a>(ops: &[Op<'a>], setting: &Setting) -> Result<Compiled<Self>> {
        let processes = checked_processes(ops, setting.processes)?;
        let mut values = Values::default();
        let mut actions = Vec::with_capacity(ops.len());
        for op in ops {
            actions.push(match (op.f, op.result) {
                ("scan", Some(Value::Array(view))) if view.len() == processes => {
                    let view =
                        view.iter().map(|entry| (!entry.is_null()).then(|| values.see(entry)));
                    Some(SnapshotAction::Scan(Snapshot(view.collect())))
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
            *action = matters.then_some(SnapshotAction::Update(op.process(), value));
        }
        Ok(Compiled { rules: Self(processes), actions })
    }

    fn plain(parts: &[Vec<Op>], setting: &Setting) -> impl Specification + 'static {
        let processes = count_processes(parts.iter().flatten(), setting.processes);
        PlainSnapshot(processes)
    }
}

impl Rules for Entries {
    type State = Snapshot<u32>;
    type Action = SnapshotAction;

    fn initial(&self) -> Self::State {
        Snapshot::new(self.0)
    }

    fn step(&self, state: &Self::State, action: &SnapshotAction) -> Option<Self::State> {
        let mut next = state.clone();
        match action {
            SnapshotAction::Update(process, value) => {
                _ = next.apply(*process, &SnapshotOperation::Update(*value))
            }
            SnapshotAction::Scan(view) if view != state => return None,
            SnapshotAction::Scan(_) => {}
        }
        Some(next)
    }

    fn observes(&self, action: &SnapshotAction) -> bool {
        matches!(action, SnapshotAction::Scan(_))
    }

    fn suits(&self, state: &Self::State, action: &SnapshotAction) -> bool {
        matches!(action, SnapshotAction::Scan(view) if view == state)
    }

    fn needs(&self, other: &SnapshotAction, change: &SnapshotAction) -> bool {
        match (other, change) {
            (SnapshotAction::Scan(view), SnapshotAction::Update(at, value)) => {
                view.0[*at] == Some(*value)
            }
            (SnapshotAction::Update(process, _), SnapshotAction::Update(at, _)) => process == at,
            (_, SnapshotAction::Scan(_)) => false,
        }
    }

    fn overwrites(&self, later: &SnapshotAction, earlier: &SnapshotAction) -> bool {
        matches!((later, earlier), (SnapshotAction::Update(a, _), SnapshotAction::Update(b, _)) if a == b)
    }
}

/// It holds the number of entries.
struct PlainSnapshot(usize);

impl Specification for PlainSnapshot {
    type State = Snapshot<Value>;

    fn initial(&self) -> Self::State {
        Snapshot::new(self.0)
    }

    fn apply(&mut self, state: &mut Self::State, process: u32, call: &Call) -> Result<Value> {
        // The snapshot of another key may have more entries than the one that was counted.
        if process as usize >= self.0 {
            return Ok(Value::Null);
        }
        Typed::run(state, process, call)
    }

    fn is_read(&self, call: &Call) -> bool {
        call.f == "scan"
    }
}

/// An ABA-detecting register for so many processes.
pub(crate) struct Aba(usize);

type AbaResponse = Option<(Option<u32>, bool)>;

impl BuiltIn for Aba {
    type Rules<'a> = Self;

    fn compile<'a>(ops: &[Op<'a>], setting: &Setting) -> Result<Compiled<Self>> {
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
        Ok(Compiled { rules: Self(checked_processes(ops, setting.processes)?), actions })
    }

    fn plain(parts: &[Vec<Op>], setting: &Setting) -> impl Specification + 'static {
        let processes = count_processes(parts.iter().flatten(), setting.processes);
        PlainObject { initial: AbaRegister::<Value>::new(processes), reads: &[] }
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
