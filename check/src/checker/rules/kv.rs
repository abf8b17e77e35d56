//! One key of a store of strings.

use std::borrow::Cow;

use serde_json::Value;

use super::{Compiled, Rules};
use crate::Result;
use crate::checker::interpret::Op;

/// The string under one key.
///
/// A string matters only if some `get` returned it or a longer one that starts with it,
/// so a state is a prefix of those results. All other strings count as one state, which
/// merges the many wrong orders of concurrent appends.
pub struct Kv<'a> {
    /// What the gets returned. They are sorted, so those with one prefix are a range.
    got: Vec<Cow<'a, str>>,
    initial: Prefix,
}

/// The first `length` bytes, which `got[first..end]` share.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Prefix {
    first: usize,
    end: usize,
    length: usize,
}

#[derive(PartialEq, Eq, Hash)]
pub enum Access<'a> {
    Get(Prefix),
    Put(Prefix),
    Append(Cow<'a, str>),
}

/// A value as a store of strings holds it.
pub fn text(value: &Value) -> Cow<'_, str> {
    match value {
        Value::String(text) => text.into(),
        Value::Null => "".into(),
        other => other.to_string().into(),
    }
}

impl<'a> Kv<'a> {
    pub fn compile(ops: &[Op<'a>], initial: &Value) -> Result<Compiled<Self>> {
        let gets = ops.iter().filter(|op| op.f == "get");
        let mut got: Vec<_> = gets.filter_map(|op| op.result).map(text).collect();
        got.sort_unstable();
        got.dedup();
        let mut kv = Self { got, initial: Prefix::default() };
        kv.initial = kv.whole(&text(initial));

        let action = |op: &Op<'a>| {
            let argument = text(op.argument);
            let unseen = || !kv.got.iter().any(|got| got.contains(&*argument));
            Ok(match op.f {
                "get" => op.result.map(|result| Access::Get(kv.whole(&text(result)))),
                "put" | "append" if op.end.is_none() && unseen() => None,
                "put" => Some(Access::Put(kv.whole(&argument))),
                "append" => Some(Access::Append(argument)),
                _ => return Err(op.unknown("get, put, append")),
            })
        };
        let actions = ops.iter().map(action).collect::<Result<_>>()?;
        Ok(Compiled { rules: kv, actions })
    }

    fn whole(&self, text: &str) -> Prefix {
        self.extend(Prefix { first: 0, end: self.got.len(), length: 0 }, text)
    }

    fn extend(&self, Prefix { first, end, length }: Prefix, suffix: &str) -> Prefix {
        let (range, suffix) = (&self.got[first..end], suffix.as_bytes());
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
    type Action = Access<'a>;

    fn initial(&self) -> Prefix {
        self.initial
    }

    fn step(&self, &state: &Prefix, access: &Access) -> Option<Prefix> {
        match access {
            Access::Get(got) => (*got == state).then_some(state),
            Access::Put(put) => Some(*put),
            Access::Append(suffix) => Some(self.extend(state, suffix)),
        }
    }

    fn observes(&self, access: &Access) -> bool {
        matches!(access, Access::Get(_))
    }

    fn overwrites(&self, later: &Access, _earlier: &Access) -> bool {
        matches!(later, Access::Put(_))
    }
}
