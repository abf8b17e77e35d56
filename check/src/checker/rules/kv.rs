//! One key of a store of strings.

use std::borrow::Cow;

use serde_json::Value;

use super::{BuiltIn, Compiled, Rules};
use crate::checker::op::Op;
use crate::checker::setting::Setting;
use crate::history::Call;
use crate::{Result, Specification};

/// The string under one key.
///
/// A string matters only if some `get` returned it or a longer one that starts with it,
/// so a state is a prefix of those results. All other strings count as one state, which
/// merges the many wrong orders of concurrent appends.
pub(crate) struct Kv<'a> {
    /// What the gets returned. They are sorted, so those with one prefix are a range.
    got: Vec<Cow<'a, str>>,
    initial: Prefix,
}

/// The first `length` bytes, which `got[first..end]` share.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct Prefix {
    first: usize,
    end: usize,
    length: usize,
}

#[derive(PartialEq, Eq, Hash)]
pub(crate) enum KvAction<'a> {
    Get(Prefix),
    Put(Prefix),
    Append(Cow<'a, str>),
}

/// A value as a store of strings holds it.
fn text(value: &Value) -> Cow<'_, str> {
    match value {
        Value::String(text) => text.into(),
        Value::Null => "".into(),
        other => other.to_string().into(),
    }
}

impl BuiltIn for Kv<'_> {
    type Rules<'a> = Kv<'a>;

    fn compile<'a>(ops: &[Op<'a>], setting: &Setting) -> Result<Compiled<Kv<'a>>> {
        let gets = ops.iter().filter(|op| op.f == "get");
        let mut got: Vec<_> = gets.filter_map(|op| op.result).map(text).collect();
        got.sort_unstable();
        got.dedup();
        let mut kv = Kv { got, initial: Prefix::default() };
        kv.initial = kv.whole(&text(setting.initial()));

        let action = |op: &Op<'a>| {
            let argument = text(op.argument);
            let unseen = || !kv.got.iter().any(|got| got.contains(&*argument));
            Ok(match op.f {
                "get" => op.result.map(|result| KvAction::Get(kv.whole(&text(result)))),
                "put" | "append" if op.end.is_none() && unseen() => None,
                "put" => Some(KvAction::Put(kv.whole(&argument))),
                "append" => Some(KvAction::Append(argument)),
                _ => return Err(op.unknown("get, put, append")),
            })
        };
        let actions = ops.iter().map(action).collect::<Result<_>>()?;
        Ok(Compiled { rules: kv, actions })
    }

    fn plain(_parts: &[Vec<Op>], setting: &Setting) -> impl Specification + 'static {
        PlainKv(text(setting.initial()).into_owned())
    }
}

impl Kv<'_> {
    fn whole(&self, text: &str) -> Prefix {
        self.extend(Prefix { first: 0, end: self.got.len(), length: 0 }, text)
    }

    fn extend(&self, Prefix { first, end, length }: Prefix, suffix: &str) -> Prefix {
        let range = &self.got[first..end];
        let suffix = suffix.as_bytes();
        let before = range.partition_point(|got| &got.as_bytes()[length..] < suffix);
        match range[before..].partition_point(|got| got.as_bytes()[length..].starts_with(suffix)) {
            0 => Prefix::default(),
            sharing => Prefix {
                first: first + before,
                end: first + before + sharing,
                length: length + suffix.len(),
            },
        }
    }
}

impl<'a> Rules for Kv<'a> {
    type State = Prefix;
    type Action = KvAction<'a>;

    fn initial(&self) -> Prefix {
        self.initial
    }

    fn step(&self, &state: &Prefix, action: &KvAction) -> Option<Prefix> {
        match action {
            KvAction::Get(got) => (*got == state).then_some(state),
            KvAction::Put(put) => Some(*put),
            KvAction::Append(suffix) => Some(self.extend(state, suffix)),
        }
    }

    fn observes(&self, action: &KvAction) -> bool {
        matches!(action, KvAction::Get(_))
    }

    fn overwrites(&self, later: &KvAction, _earlier: &KvAction) -> bool {
        matches!(later, KvAction::Put(_))
    }
}

/// It holds the initial string.
struct PlainKv(String);

impl Specification for PlainKv {
    type State = String;

    fn initial(&self) -> String {
        self.0.clone()
    }

    fn apply(&mut self, state: &mut String, _process: u32, call: &Call) -> Result<Value> {
        match call.f.as_str() {
            "put" => *state = text(&call.value).into_owned(),
            "append" => state.push_str(&text(&call.value)),
            _ => return Ok(state.as_str().into()),
        }
        Ok(Value::Null)
    }

    fn is_read(&self, call: &Call) -> bool {
        call.f == "get"
    }

    fn accepts(&self, recorded: &Value, returned: &Value) -> bool {
        text(recorded) == text(returned)
    }
}
