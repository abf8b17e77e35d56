//! The histories of fastlin: `# queue`, and then lines such as `enq 5 10 20`.
//!
//! Each is an operation, its value, its start and its end. The value -1 is an empty result. An
//! operation that ends at some time precedes one that starts at it, so the events are numbered.

use serde_json::Value;

use super::lanes::assign_processes;
use super::position::{cut_off, is_remark, lines};
use super::{Call, Ending, History, Operation};
use crate::text::excerpt;
use crate::{Error, Result};

const TYPES: [&str; 4] = ["queue", "stack", "set", "priorityqueue"];

/// What a line's value is.
#[derive(Clone, Copy)]
enum Role {
    Added,
    Returned,
    /// An element of a set, and the operation's answer.
    Element(bool),
}

/// The order of the events of one time.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Moment {
    End,
    StartOfInstant,
    EndOfInstant,
    Start,
}

/// The type that a line such as `# queue` names.
fn named_type(line: &str) -> Option<&'static str> {
    let name = line.trim().strip_prefix('#')?.trim();
    TYPES.into_iter().find(|known| known.eq_ignore_ascii_case(name))
}

/// An operation's name in a history, and its value's role.
fn method<'a>(word: &'a str, model: Option<&str>) -> Option<(&'a str, Role)> {
    let is_set = model.is_none_or(|model| model == "set");
    Some(match word {
        "contains_true" => ("contains", Role::Element(true)),
        "contains_false" => ("contains", Role::Element(false)),
        "insert" | "add" | "remove" if is_set => (word, Role::Element(true)),
        "enq" | "enqueue" | "push" | "insert" | "add" => (word, Role::Added),
        "deq" | "dequeue" | "pop" | "poll" | "remove" | "peek" => (word, Role::Returned),
        _ => return None,
    })
}

/// Whether a file is in this format, by its opening remarks and its first other line.
pub(super) fn is_its(preamble: &str, first: &str) -> bool {
    match preamble.lines().find_map(named_type) {
        Some(_) => first.split_whitespace().next().is_none_or(|word| method(word, None).is_some()),
        None => operation(first, None).is_ok(),
    }
}

/// A line's operation, with its start and its end.
fn operation(line: &str, model: Option<&str>) -> Result<(Call, Value, [i128; 2]), String> {
    let mut words = line.split_whitespace();
    let [Some(word), Some(value), Some(start), Some(end), None] = [(); 5].map(|()| words.next())
    else {
        return Err(
            "expected an operation, a value, a start and an end, such as `enq 5 10 20`".into()
        );
    };
    if model.is_none() && ["add", "remove"].contains(&word) {
        return Err(format!("`{word}` needs a first line that names the type, such as `# queue`"));
    }
    let (f, role) = method(word, model)
        .ok_or_else(|| format!("fastlin's format has no operation {:?}", excerpt(word, 40)))?;
    let (Ok(start), Ok(end)) = (start.parse(), end.parse()) else {
        return Err("its start and its end must be integers".into());
    };
    if end < start {
        return Err("it ends before it starts".into());
    }
    let value = value.parse::<i64>().map_or_else(|_| Value::from(value), Value::from);
    let (argument, result) = match role {
        Role::Added if value == -1 => {
            return Err("-1 cannot be added, since it stands for an empty result".into());
        }
        Role::Added => (value, Value::Null),
        Role::Returned if value == -1 => (Value::Null, Value::Null),
        Role::Returned => (Value::Null, value),
        Role::Element(answer) => (value, answer.into()),
    };
    Ok((Call::new(f, argument), result, [start, end]))
}

pub(super) fn parse(text: &str) -> Result<History> {
    let mut history = History::default();
    let mut events = Vec::new();
    for line in lines(text) {
        let (number, line, ended) = line?;
        if let Some(name) = named_type(line) {
            if history.header.model.replace(name.into()).is_some() {
                return Err(Error::at_line(
                    number,
                    "another history begins here; give each its own file",
                ));
            }
        } else if !is_remark(line) {
            let is_cut = !ended && line.split_whitespace().count() < 4;
            let (call, result, [start, end]) = operation(line, history.header.model.as_deref())
                .map_err(
                    |cause| if is_cut { cut_off(number) } else { Error::at_line(number, cause) },
                )?;
            let index = history.operations.len();
            events.extend(match start == end {
                true => {
                    [(start, Moment::StartOfInstant, index), (end, Moment::EndOfInstant, index)]
                }
                false => [(start, Moment::Start, index), (end, Moment::End, index)],
            });
            let operation = Operation::new(0, call, Ending::Ok(result), 0, 0);
            history.operations.push(Operation { line: number, ..operation });
        }
    }
    events.sort_unstable();
    for (number, (_, moment, index)) in (1..).zip(events) {
        match moment {
            Moment::Start | Moment::StartOfInstant => history.operations[index].start = number,
            Moment::End | Moment::EndOfInstant => history.operations[index].end = number,
        }
    }
    history.operations.sort_by_cached_key(|operation| operation.start);
    assign_processes(&mut history.operations);
    Ok(history)
}
