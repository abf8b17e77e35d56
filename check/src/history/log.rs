//! Jepsen's log, and its `history.txt`: a prefix, then process, type, function and value.
//!
//! Lines that hold no event are skipped, since a log has many.

use rustc_hash::FxHashMap;
use serde_json::Value;

use super::pairing::{Event, Pairing, Process};
use super::position::{cut_off, lines};
use super::{History, edn};
use crate::{Error, Result};

const TYPES: [&str; 4] = [":invoke", ":ok", ":fail", ":info"];
/// The loggers through which Jepsen writes its events.
const LOGGERS: [&str; 2] = ["jepsen.util", "jepsen.print"];

/// A line that looks like an event.
struct Candidate<'a> {
    process: &'a str,
    /// The type, and all that follows it.
    rest: &'a str,
    /// Whether one of Jepsen's own loggers wrote it.
    official: bool,
}

/// The first word, and what follows it.
fn split(text: &str) -> (&str, &str) {
    let (word, rest) = text.split_once([' ', '\t']).unwrap_or((text, ""));
    (word, rest.trim_start())
}

fn is_function(word: &str) -> bool {
    (word.starts_with([':', '"']) && !word.ends_with(',')) || word == "nil"
}

/// How a byte changes the depth of brackets. A terminal's escape cancels its own bracket.
fn nesting(byte: u8) -> isize {
    match byte {
        b'[' | b'(' | b'{' => 1,
        b']' | b')' | b'}' | 0x1b => -1,
        _ => 0,
    }
}

fn find_event(mut line: &str) -> Option<Candidate<'_>> {
    let mut official = false;
    let mut first = true;
    let mut brackets = 0;
    while !line.is_empty() {
        let (word, rest) = split(line);
        let (kind, after) = split(rest);
        // What stands in brackets is some logged value. `:type :ok` is part of a printed map.
        brackets += word.bytes().map(nesting).sum::<isize>();
        let typed = TYPES.contains(&kind) && word != ":type" && is_function(split(after).0);
        // Where an event is expected, a damaged one is an error and not noise.
        let numbered = (first || official) && kind.starts_with(':') && word.parse::<u32>().is_ok();
        let damaged = numbered || (official && TYPES.contains(&kind));
        if (official || brackets <= 0) && (typed || damaged) {
            return Some(Candidate { process: word, rest, official });
        }
        official = LOGGERS.contains(&word.trim_end_matches(':')) || (official && word == "-");
        line = rest;
        first = false;
    }
    None
}

/// Whether `line` begins as the last event did, numbers such as times aside.
fn is_start_of_event(line: &str, prefix: &str) -> bool {
    let letters = |text: &str| text.replace(|c: char| !c.is_alphabetic(), "");
    let line = letters(line);
    let prefix = letters(prefix);
    let begins_type = |start: &str| TYPES.iter().any(|kind| kind[1..].starts_with(start));
    prefix.starts_with(&line) || line.strip_prefix(&prefix).is_some_and(begins_type)
}

/// Jepsen says this once a run, and what it prints to a terminal may hold several runs.
fn is_start_of_run(line: &str) -> bool {
    line.contains("jepsen.core") && line.contains("Running test")
}

/// Clojure prints `...` for the end of a collection that is over `*print-length*`.
fn is_abbreviated(value: &Value) -> bool {
    value
        .as_array()
        .is_some_and(|items| items.iter().any(|one| one == "..." || is_abbreviated(one)))
}

/// The history, or `None` if no line is an event.
pub(super) fn parse(text: &str) -> Result<Option<History>> {
    // A client may log something that looks like an event, so Jepsen's own lines win.
    let only_official = LOGGERS.iter().any(|logger| text.contains(logger))
        && text.lines().filter_map(find_event).any(|found| found.official);
    let mut pairing = Pairing::default();
    let mut prefix = None;
    let mut skipped = Vec::new();
    // For each open operation's process, a skipped line that may have been its completion.
    let mut open = FxHashMap::<&str, Option<usize>>::default();
    let mut next_run = None;
    for line in lines(text) {
        let (number, line, ended) = line?;
        match find_event(line) {
            Some(found) if found.official || !only_official => {
                if let Some(start) = next_run {
                    let cause = "another run begins here; check each run's own log or folder";
                    return Err(Error::at_line(start, cause));
                }
                if !only_official && found.rest.starts_with(":invoke") {
                    open.insert(found.process, None);
                } else if !only_official {
                    open.remove(found.process);
                }
                prefix = Some(line[..line.len() - found.rest.len()].trim_end());
                pairing.add(number, event(&found, number, ended)?)?;
            }
            Some(_) => skipped.push(number),
            // A log may well end in other words, but not in the mere start of an event.
            None if !ended && prefix.is_some_and(|prefix| is_start_of_event(line, prefix)) => {
                return Err(cut_off(number));
            }
            None if prefix.is_some() && is_start_of_run(line) => next_run = Some(number),
            None if open.is_empty() => {}
            None => {
                let words = line.split_whitespace();
                for (word, next) in words.clone().zip(words.skip(1)) {
                    if let Some(doubt) = open.get_mut(word).filter(|_| next.starts_with(':')) {
                        *doubt = Some(number);
                    }
                }
            }
        }
    }
    if let Some(line) = open.into_values().flatten().min() {
        pairing.history.warnings.push(format!(
            "line {line} was skipped, but may be the damaged completion of an operation that has no other"
        ));
    }
    if prefix.is_none() {
        return Ok(None);
    }
    if let Some(first) = skipped.first() {
        pairing.history.warnings.push(format!(
            "lines that look like events were skipped, since Jepsen's own logger did not write them: {} in all, first line {first}",
            skipped.len()
        ));
    }
    Ok(Some(pairing.finish()))
}

fn event<'a>(found: &Candidate<'a>, line: usize, ended: bool) -> Result<Event<'a>> {
    let (kind, rest) = split(found.rest);
    let (f, rest) = split(rest);
    let mut event = Event {
        kind: &kind[1..],
        process: Process::from_word(found.process),
        f: Some(f.trim_start_matches(':').trim_matches('"')).filter(|_| f != "nil"),
        ..Event::default()
    };
    // The value of a fault, a failure or a timeout may be any text.
    if event.process.is_nemesis() || (ended && matches!(event.kind, "fail" | "info")) {
        if event.kind == "info" && !rest.starts_with(':') {
            event.value = edn::value(rest, line).ok().flatten().unwrap_or_default();
        }
        return Ok(event);
    }
    // What is left of `nil` would pass for a symbol.
    let whole = is_function(f) && (ended || !matches!(rest, "n" | "ni"));
    event.value = match edn::value(rest, line)?.filter(|_| whole) {
        Some(value) if is_abbreviated(&value) && !rest.contains("\"...\"") => {
            return Err(Error::at_line(line, "the log abbreviates this value; check history.edn"));
        }
        Some(value) => value,
        None if !ended => return Err(cut_off(line)),
        None => {
            return Err(Error::at_line(
                line,
                "expected a process, a :type, a :function and a value",
            ));
        }
    };
    Ok(event)
}
