//! What a process does in one move.

use std::fmt;
use std::str::FromStr;

use slmem_check::text::excerpt;
use slmem_objects::Key;

use crate::{Error, Result};

/// What a process does in one move. It prints as a schedule file has it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// Reads a register.
    Read(Key),
    /// Writes a register.
    Write(Key),
    /// Runs a whole operation of an ideal object.
    Atomic,
    /// Runs a whole operation that takes no step.
    Local,
    /// Receives the reply to its read, in a program with a cut.
    Deliver,
    /// Breaks the links on which a reply is on its way.
    Cut,
}

/// Whether a key would be misread in a line of a schedule, and so is written as JSON.
fn needs_quotes(key: &str) -> bool {
    key.is_empty()
        || key.contains("=>")
        || key.contains(|c: char| c.is_whitespace() || c.is_control() || c == '"')
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (verb, key) = match self {
            Self::Read(key) => ("read", key.as_str()),
            Self::Write(key) => ("write", key.as_str()),
            Self::Atomic => return f.write_str("atomic"),
            Self::Local => return f.write_str("local"),
            Self::Deliver => return f.write_str("deliver"),
            Self::Cut => return f.write_str("cut"),
        };
        if needs_quotes(key) {
            write!(f, "{verb} {}", serde_json::json!(key).to_string().replace("=>", r"=\u003e"))
        } else {
            write!(f, "{verb} {key}")
        }
    }
}

impl FromStr for Action {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (verb, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
        let key =
            |text: &str| serde_json::from_str(text).unwrap_or_else(|_| text.to_owned()).into();
        Ok(match (verb, rest.trim()) {
            ("atomic", "") => Self::Atomic,
            ("local", "") => Self::Local,
            ("deliver", "") => Self::Deliver,
            ("cut", "") => Self::Cut,
            ("read", name) if !name.is_empty() => Self::Read(key(name)),
            ("write", name) if !name.is_empty() => Self::Write(key(name)),
            _ => {
                let text = excerpt(text, 60);
                return Err(Error::Input(format!("`{text}` is no step, such as `read X` is")));
            }
        })
    }
}
