//! One key of a store of strings.

use std::borrow::Cow;

use serde_json::Value;

use super::search::Rules;
use super::{Actions, unknown_function};
use crate::Result;
use crate::history::Operation;

/// A state is kept only as far as some `get` could see it: as a prefix of the
/// strings that were got. All other states are one, so the many wrong orders of
/// concurrent appends are never told apart.
pub struct Kv<'a> {
    /// Sorted, so those with one prefix are a range.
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

fn text(value: &Value) -> Cow<'_, str> {
    match value {
        Value::String(text) => text.into(),
        Value::Null => "".into(),
        other => other.to_string().into(),
    }
}

impl<'a> Kv<'a> {
    pub fn compile(operations: &[&'a Operation], initial: &Value) -> Result<(Self, Actions<Self>)> {
        let gets = operations.iter().filter(|operation| operation.call.f == "get");
        let mut got: Vec<_> = gets.filter_map(|operation| operation.result()).map(text).collect();
        got.sort_unstable();
        got.dedup();
        let mut kv = Self { got, initial: Prefix::default() };
        kv.initial = kv.whole(&text(initial));

        let action = |&operation: &&'a Operation| {
            let (argument, result) = (text(&operation.call.value), operation.result());
            let unseen = || !kv.got.iter().any(|got| got.contains(&*argument));
            Ok(match operation.call.f.as_str() {
                "get" => result.map(|result| Access::Get(kv.whole(&text(result)))),
                "put" | "append" if result.is_none() && unseen() => None,
                "put" => Some(Access::Put(kv.whole(&argument))),
                "append" => Some(Access::Append(argument)),
                _ => return Err(unknown_function(operation, "get, put, append")),
            })
        };
        let actions = operations.iter().map(action).collect::<Result<_>>()?;
        Ok((kv, actions))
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
}
