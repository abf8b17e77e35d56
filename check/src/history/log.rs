//! Jepsen's log: a prefix, then process, type, function and value.
//!
//! Lines that hold no event are skipped, since a log has many.

use super::pairing::{Event, Pairing, cut_off, lines};
use super::{History, edn};
use crate::text::excerpt;
use crate::{Error, Result};

/// The first word, and what follows it.
fn split(text: &str) -> (&str, &str) {
    let (word, rest) = text.split_once([' ', '\t']).unwrap_or((text, ""));
    (word, rest.trim_start())
}

/// The process, or `None` for the nemesis, and the rest of the event.
fn find_event(mut line: &str) -> Option<(Option<u32>, &str)> {
    while !line.is_empty() {
        let (word, rest) = split(line);
        if rest.starts_with(':') && (word == ":nemesis" || word.parse::<u32>().is_ok()) {
            return Some((word.parse().ok(), rest));
        }
        line = rest;
    }
    None
}

/// Whether `line` begins as the last event did, numbers such as times aside.
fn is_start_of_event(line: &str, prefix: &str) -> bool {
    let letters = |text: &str| text.replace(|c: char| !c.is_alphabetic(), "");
    letters(prefix).starts_with(&letters(line))
}

pub fn parse(text: &str) -> Result<History> {
    let (mut pairing, mut prefix) = (Pairing::default(), None);
    for line in lines(text) {
        let (number, line, ended) = line?;
        let Some((process, rest)) = find_event(line) else {
            // A log may well end in other words, but not in the mere start of an event.
            if !ended && prefix.is_some_and(|prefix| is_start_of_event(line, prefix)) {
                return Err(cut_off(number));
            }
            continue;
        };
        prefix = Some(line[..line.len() - rest.len()].trim_end());
        let (kind, rest) = split(rest);
        let (f, rest) = split(rest);
        let Some(process) = process else {
            pairing.add_fault(excerpt(f.trim_start_matches(':'), 80));
            continue;
        };
        let value = if rest.is_empty() { None } else { edn::value(rest, number)? };
        let (Some(f), Some(value)) = (f.strip_prefix(':'), value) else {
            let malformed =
                Error::at_line(number, "expected a process, a :type, a :function and a value");
            return Err(if ended { malformed } else { cut_off(number) });
        };
        // What is left of `nil` would pass for a symbol.
        if !ended && matches!(rest, "n" | "ni") {
            return Err(cut_off(number));
        }
        pairing.add(
            number,
            Event { kind: &kind[1..], process, f: Some(f), value, ..Event::default() },
        )?;
    }
    if prefix.is_none() {
        return Err(Error::input(
            "this is no history: not JSON Lines, EDN, or a Jepsen log with events",
        ));
    }
    Ok(pairing.finish())
}
