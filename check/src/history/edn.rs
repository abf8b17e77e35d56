//! Jepsen's EDN: maps, one after another or inside one vector or list.

use clojure_reader::edn::{self, Edn};
use serde_json::Value;

use super::pairing::{Event, Pairing, cut_off};
use super::{History, LINE_BYTES, NESTING};
use crate::text::excerpt;
use crate::{Error, Result};

pub fn parse(text: &str) -> Result<History> {
    let mut pairing = Pairing::default();
    let mut scanner = Scanner { text, at: 0, line: 1 };
    let mut enclosed = false;
    while let Some(next) = scanner.skip_space() {
        let line = scanner.line;
        match next {
            b'[' | b'(' if !enclosed => (enclosed, scanner.at) = (true, scanner.at + 1),
            b']' | b')' if enclosed => (enclosed, scanner.at) = (false, scanner.at + 1),
            b'#' if !text[scanner.at..].starts_with("#_") => scanner.skip_tag(),
            b'#' => {
                scanner.at += 2;
                scanner.skip_space();
                scanner.form()?;
            }
            b'{' => add(&mut pairing, line, scanner.form()?)?,
            _ => {
                return Err(Error::at_line(
                    line,
                    "expected a map such as {:process 0, :type :invoke, …}",
                ));
            }
        }
    }
    if enclosed {
        return Err(Error::at_line(
            scanner.line,
            "the history is cut off: its closing bracket is missing",
        ));
    }
    Ok(pairing.finish())
}

fn add(pairing: &mut Pairing, line: usize, map: &str) -> Result<()> {
    let bad = |cause: &str| Error::at_line(line, cause);
    if map[1..].trim_start().starts_with('"') {
        return Err(bad("this looks like a JSON array; write one JSON object a line"));
    }
    let Ok(Edn::Map(map)) = edn::read_string(map) else {
        return Err(bad("this map is not valid EDN"));
    };
    let field = |name| map.get(&Edn::Key(name));
    let word = |name| match field(name) {
        Some(Edn::Key(word) | Edn::Str(word) | Edn::Symbol(word)) => Some(*word),
        _ => None,
    };
    let process = match field("process") {
        Some(Edn::Int(number)) => u32::try_from(*number).ok(),
        Some(Edn::Key("nemesis")) => {
            pairing.add_fault(excerpt(word("f").unwrap_or("nemesis"), 80));
            return Ok(());
        }
        _ => None,
    };
    let event = Event {
        kind: word("type").ok_or_else(|| bad("an event needs a :type"))?,
        process: process.ok_or_else(|| bad("an event needs a :process, a number or :nemesis"))?,
        f: word("f"),
        key: field("key").map_or(Value::Null, to_json),
        value: field("value").map_or(Value::Null, to_json),
        ..Event::default()
    };
    pairing.add(line, event)
}

/// Reads the first value in `text`, if it is whole.
pub fn value(text: &str, line: usize) -> Result<Option<Value>> {
    let mut scanner = Scanner { text, at: 0, line };
    if matches!(scanner.skip_space(), Some(b'[' | b'(' | b'{' | b'#')) {
        return Ok(edn::read_string(scanner.form()?).ok().as_ref().map(to_json));
    }
    Ok(edn::read_string(text).ok().as_ref().map(to_json))
}

/// Keywords and symbols become strings, and sets arrays.
fn to_json(edn: &Edn) -> Value {
    match edn {
        Edn::Nil => Value::Null,
        Edn::Bool(truth) => (*truth).into(),
        Edn::Int(number) => (*number).into(),
        Edn::Double(number) => number.0.into(),
        Edn::Key(word) | Edn::Symbol(word) => (*word).into(),
        Edn::Str(raw) if raw.contains('\\') => {
            serde_json::from_str(&format!("\"{raw}\"")).unwrap_or_else(|_| (*raw).into())
        }
        Edn::Str(raw) => (*raw).into(),
        Edn::Vector(items) | Edn::List(items) => items.iter().map(to_json).collect(),
        Edn::Set(items) => items.iter().map(to_json).collect(),
        Edn::Map(map) => {
            let name = |key| match to_json(key) {
                Value::String(name) => name,
                other => other.to_string(),
            };
            map.iter().map(|(key, value)| (name(key), to_json(value))).collect()
        }
        Edn::Tagged(_, inner) => to_json(inner),
        other => other.to_string().into(),
    }
}

/// Finds where each form ends, so that errors have a line and nesting a limit.
struct Scanner<'a> {
    text: &'a str,
    at: usize,
    line: usize,
}

impl<'a> Scanner<'a> {
    fn peek(&self) -> Option<u8> {
        self.text.as_bytes().get(self.at).copied()
    }

    fn next(&mut self) -> Option<u8> {
        let byte = self.peek()?;
        self.at += 1;
        self.line += usize::from(byte == b'\n');
        Some(byte)
    }

    fn skip_comment(&mut self) {
        while self.next().is_some_and(|byte| byte != b'\n') {}
    }

    fn skip_space(&mut self) -> Option<u8> {
        loop {
            match self.peek()? {
                b';' => self.skip_comment(),
                byte if byte == b',' || byte.is_ascii_whitespace() => _ = self.next(),
                byte => return Some(byte),
            }
        }
    }

    fn skip_tag(&mut self) {
        while self.peek().is_some_and(|byte| byte != b'{' && !byte.is_ascii_whitespace()) {
            self.next();
        }
    }

    /// The bracketed form that starts here.
    fn form(&mut self) -> Result<&'a str> {
        let (start, line) = (self.at, self.line);
        // A tag makes the parser recurse as a bracket does, so those in a row count.
        let (mut depth, mut tags, mut in_string) = (0_usize, 0, false);
        loop {
            match self.next().ok_or_else(|| cut_off(line))? {
                b'\\' => _ = self.next(),
                b'"' => in_string = !in_string,
                _ if in_string => {}
                b';' => self.skip_comment(),
                b'#' | b'\'' => tags += 1,
                b'[' | b'(' | b'{' => depth += 1,
                b']' | b')' | b'}' if depth <= 1 => return Ok(&self.text[start..self.at]),
                b']' | b')' | b'}' => (depth, tags) = (depth - 1, 0),
                _ => {}
            }
            if depth + tags > NESTING {
                return Err(Error::at_line(
                    line,
                    format!("values nest deeper than the limit of {NESTING}"),
                ));
            }
            if self.at - start > LINE_BYTES {
                return Err(Error::at_line(line, "this map is over the limit of 16 MiB"));
            }
        }
    }
}
