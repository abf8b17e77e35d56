//! EDN values, and the other forms that Clojure prints, read as JSON.
//!
//! Keywords, symbols and characters become strings, a set becomes a sorted array, and
//! a tag is dropped. So does a number become a string if JSON cannot hold it.

use serde_json::{Number, Value};

use crate::history::NESTING;

/// Why there is no value.
pub(super) enum Flaw {
    /// The text ends inside it.
    Unfinished,
    Invalid(String),
}

/// Reads the values of a text, one after another.
pub(super) struct Reader<'a> {
    text: &'a str,
    /// The offset of the next byte.
    pub at: usize,
}

fn is_space(byte: u8) -> bool {
    byte == b',' || byte.is_ascii_whitespace()
}

impl<'a> Reader<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self { text, at: 0 }
    }

    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    fn take_while(&mut self, wanted: impl Fn(u8) -> bool) -> &'a str {
        let rest = self.rest();
        let length = rest.bytes().position(|byte| !wanted(byte)).unwrap_or(rest.len());
        self.at += length;
        &rest[..length]
    }

    fn token(&mut self) -> &'a str {
        self.take_while(|byte| !is_space(byte) && !b"[](){}\";\\".contains(&byte))
    }

    fn character(&mut self) -> Result<char, Flaw> {
        let character = self.rest().chars().next().ok_or(Flaw::Unfinished)?;
        self.at += character.len_utf8();
        Ok(character)
    }

    /// Skips spaces, comments and discarded values, and gives the byte after them.
    pub(super) fn peek(&mut self, depth: usize) -> Result<Option<u8>, Flaw> {
        loop {
            self.take_while(is_space);
            match self.rest().as_bytes() {
                [b';', ..] => _ = self.take_while(|byte| byte != b'\n'),
                [b'#', b'_', ..] => {
                    self.at += 2;
                    self.value(depth + 1)?;
                }
                rest => return Ok(rest.first().copied()),
            }
        }
    }

    /// The next value, which is inside `depth` others.
    pub(super) fn value(&mut self, depth: usize) -> Result<Value, Flaw> {
        if depth > NESTING {
            return Err(Flaw::Invalid(format!("values nest deeper than the limit of {NESTING}")));
        }
        let first = self.peek(depth)?.ok_or(Flaw::Unfinished)?;
        if !b"[](){}\"\\#".contains(&first) {
            return Ok(atom(self.token()));
        }
        self.at += 1;
        match first {
            b'[' => self.items(b']', depth).map(Value::Array),
            b'(' => self.items(b')', depth).map(Value::Array),
            b'{' => self.map(depth),
            b'"' => self.string().map(Value::String),
            b'\\' => self.named_character().map(Value::String),
            b'#' => self.after_hash(depth),
            _ => Err(Flaw::Invalid(format!("this is not valid EDN: a stray {}", first as char))),
        }
    }

    fn items(&mut self, close: u8, depth: usize) -> Result<Vec<Value>, Flaw> {
        let mut items = Vec::new();
        while self.peek(depth)? != Some(close) {
            items.push(self.value(depth + 1)?);
        }
        self.at += 1;
        Ok(items)
    }

    fn map(&mut self, depth: usize) -> Result<Value, Flaw> {
        let mut items = self.items(b'}', depth)?.into_iter();
        if !items.len().is_multiple_of(2) {
            return Err(Flaw::Invalid("this is not valid EDN: a map's key has no value".into()));
        }
        let name = |key| if let Value::String(name) = key { name } else { key.to_string() };
        Ok(std::iter::from_fn(|| Some((name(items.next()?), items.next()?))).collect())
    }

    fn after_hash(&mut self, depth: usize) -> Result<Value, Flaw> {
        match self.rest().bytes().next().ok_or(Flaw::Unfinished)? {
            b'{' => {
                self.at += 1;
                let mut elements = self.items(b'}', depth)?;
                elements.sort_by_cached_key(|one| (one.as_i64(), one.to_string()));
                Ok(elements.into())
            }
            // `##Inf`, and a variable such as `#'jepsen.core/run!`.
            b'#' | b'\'' => Ok(format!("#{}", self.token()).into()),
            // Before version 1.7, Clojure printed an object as `#<Class text>`.
            b'<' => {
                let start = self.at;
                let mut open = 0;
                loop {
                    match self.character()? {
                        '<' => open += 1,
                        '>' if open == 1 => return Ok(self.text[start..self.at].into()),
                        '>' => open -= 1,
                        _ => {}
                    }
                }
            }
            _ => {
                self.token();
                self.value(depth + 1)
            }
        }
    }

    fn string(&mut self) -> Result<String, Flaw> {
        let mut string = String::new();
        loop {
            string += self.take_while(|byte| byte != b'"' && byte != b'\\');
            // Two escapes in a row may be the halves of one character.
            let mut units = Vec::new();
            while let Some(unit) = self.rest().strip_prefix('\\').and_then(code_unit) {
                units.push(unit);
                self.at += r"\u0000".len();
            }
            if !units.is_empty() {
                string += &String::from_utf16_lossy(&units);
                continue;
            }
            if self.character()? == '"' {
                return Ok(string);
            }
            string.push(match self.character()? {
                'n' => '\n',
                't' => '\t',
                'r' => '\r',
                'f' => '\u{c}',
                'b' => '\u{8}',
                other => other,
            });
        }
    }

    fn named_character(&mut self) -> Result<String, Flaw> {
        let name = format!("{}{}", self.character()?, self.token());
        Ok(match name.as_str() {
            "newline" => "\n".into(),
            "return" => "\r".into(),
            "space" => " ".into(),
            "tab" => "\t".into(),
            _ => code_unit(&name).map_or(name, |unit| String::from_utf16_lossy(&[unit])),
        })
    }
}

/// The UTF-16 unit at the start of a text such as `u00e9`.
fn code_unit(text: &str) -> Option<u16> {
    u16::from_str_radix(text.strip_prefix('u')?.get(..4)?, 16).ok()
}

fn atom(token: &str) -> Value {
    match token {
        "nil" => Value::Null,
        "true" => true.into(),
        "false" => false.into(),
        _ => number(token).unwrap_or_else(|| token.strip_prefix(':').unwrap_or(token).into()),
    }
}

fn number(token: &str) -> Option<Value> {
    if !token.trim_start_matches(['+', '-']).starts_with(|first: char| first.is_ascii_digit()) {
        return None;
    }
    let digits = token.strip_suffix(['N', 'M']).unwrap_or(token);
    let number = match digits.contains(['.', 'e', 'E']) {
        // A float is sure to keep only so many digits of an exact decimal.
        true if token.ends_with('M') && digits.len() > f64::DIGITS as usize + 1 => None,
        true => digits.parse().ok().and_then(Number::from_f64),
        false => digits.parse().ok().and_then(Number::from_i128),
    };
    Some(number.map_or_else(|| digits.into(), Value::Number))
}
