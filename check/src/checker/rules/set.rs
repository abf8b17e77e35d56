//! A set: slmem's own, and with `remove` and changes that say whether they changed it.

use std::collections::BTreeSet;
use std::rc::Rc;

use serde::Deserialize;
use serde_json::{Value, json};
use slmem_objects::catalog::Kind;
use slmem_objects::types::Scalar;

use super::objects::refusal;
use super::values::Values;
use super::{BuiltIn, Compiled, Rules};
use crate::checker::op::Op;
use crate::checker::setting::Setting;
use crate::history::Call;
use crate::{Error, Result, Specification};

/// A set whose elements go by number.
pub(crate) struct Elements;

#[derive(PartialEq, Eq, Hash)]
pub(crate) enum SetAction {
    /// An insertion or a removal, which may have said that it changed the set.
    Change {
        element: u32,
        inserts: bool,
        must_change: bool,
    },
    Clear,
    Contains(u32, bool),
    /// The elements, in rising order.
    Read(Vec<u32>),
    /// An observer whose result is of the wrong type.
    Impossible,
}

impl BuiltIn for Elements {
    type Rules<'a> = Self;

    fn compile<'a>(ops: &[Op<'a>], setting: &Setting) -> Result<Compiled<Self>> {
        let mut values = Values::default();
        let action = |op: &Op<'a>| {
            let is_element = op.argument.is_i64() || op.argument.is_string();
            let inserts = op.f == "insert";
            Ok(Some(match (op.f, op.result) {
                ("remove", _) if !is_element => {
                    return Err(op.refuse("a set's `remove` needs an integer or a string"));
                }
                ("insert" | "contains", _) if !is_element => {
                    return Err(refusal(Kind::Set, op, setting));
                }
                ("insert" | "remove", Some(Value::Bool(false))) => {
                    SetAction::Contains(values.see(op.argument), inserts)
                }
                ("insert" | "remove", result) => {
                    let must_change = result.is_some_and(Value::is_boolean);
                    SetAction::Change { element: values.see(op.argument), inserts, must_change }
                }
                ("clear", _) if op.argument.is_null() => SetAction::Clear,
                ("clear", _) => return Err(refusal(Kind::Set, op, setting)),
                ("contains", Some(&Value::Bool(found))) => {
                    SetAction::Contains(values.see(op.argument), found)
                }
                ("read", Some(Value::Array(listed))) => {
                    let mut listed: Vec<_> = listed.iter().map(|one| values.see(one)).collect();
                    listed.sort_unstable();
                    SetAction::Read(listed)
                }
                ("contains" | "read", _) => SetAction::Impossible,
                _ => return Err(op.unknown("insert, remove, clear, contains, read")),
            }))
        };
        Ok(Compiled { rules: Self, actions: ops.iter().map(action).collect::<Result<_>>()? })
    }

    fn plain(_parts: &[Vec<Op>], _setting: &Setting) -> impl Specification + 'static {
        PlainSet
    }
}

impl Rules for Elements {
    type State = Rc<BTreeSet<u32>>;
    type Action = SetAction;

    fn initial(&self) -> Self::State {
        Rc::default()
    }

    fn step(&self, state: &Self::State, action: &SetAction) -> Option<Self::State> {
        let mut next = state.clone();
        self.advance(&mut next, action).then_some(next)
    }

    fn advance(&self, state: &mut Self::State, action: &SetAction) -> bool {
        match *action {
            SetAction::Change { element, inserts, must_change }
                if state.contains(&element) == inserts =>
            {
                !must_change
            }
            SetAction::Change { element, inserts: true, .. } => Rc::make_mut(state).insert(element),
            SetAction::Change { element, .. } => Rc::make_mut(state).remove(&element),
            SetAction::Clear => {
                *state = Rc::default();
                true
            }
            SetAction::Contains(element, found) => state.contains(&element) == found,
            SetAction::Read(ref listed) => state.len() == listed.len() && state.iter().eq(listed),
            SetAction::Impossible => false,
        }
    }

    fn observes(&self, action: &SetAction) -> bool {
        !matches!(action, SetAction::Change { .. } | SetAction::Clear)
    }

    fn needs(&self, other: &SetAction, change: &SetAction) -> bool {
        match (other, change) {
            (
                SetAction::Change { element: other, .. } | SetAction::Contains(other, _),
                SetAction::Change { element, .. },
            ) => other == element,
            _ => true,
        }
    }

    fn overwrites(&self, later: &SetAction, earlier: &SetAction) -> bool {
        match (later, earlier) {
            (
                SetAction::Change { element, inserts, .. },
                SetAction::Change { element: other, inserts: inserted, .. },
            ) => element == other && inserts != inserted,
            _ => *later == SetAction::Clear || self.observes(earlier),
        }
    }
}

struct PlainSet;

impl Specification for PlainSet {
    type State = BTreeSet<Scalar>;

    fn initial(&self) -> Self::State {
        BTreeSet::new()
    }

    fn apply(&mut self, state: &mut Self::State, _process: u32, call: &Call) -> Result<Value> {
        let element = || Scalar::deserialize(&call.value).map_err(Error::input);
        Ok(match call.f.as_str() {
            "insert" => state.insert(element()?).into(),
            "remove" => state.remove(&element()?).into(),
            "contains" => state.contains(&element()?).into(),
            "clear" => {
                state.clear();
                Value::Null
            }
            _ => json!(state),
        })
    }

    fn is_read(&self, call: &Call) -> bool {
        matches!(call.f.as_str(), "contains" | "read")
    }

    fn accepts(&self, recorded: &Value, returned: &Value) -> bool {
        match recorded {
            // A change need not say whether it changed the set.
            Value::Null => !returned.is_array(),
            Value::Array(listed) => {
                let mut listed = listed.clone();
                listed.sort_by(|a, b| (a.as_str(), a.as_i64()).cmp(&(b.as_str(), b.as_i64())));
                returned.as_array() == Some(&listed)
            }
            _ => recorded == returned,
        }
    }
}
