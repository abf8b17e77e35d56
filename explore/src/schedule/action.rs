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
    /// Flips a coin.
    Flip {
        /// How many sides it has.
        sides: u32,
        /// The side that it shows, if that is known.
        shows: Option<u32>,
    },
    /// Loses its local state, and gives up the operation that it is running, if any.
    Crash,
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
            Self::Crash => return f.write_str("crash"),
            Self::Flip { sides, shows: None } => return write!(f, "flip {sides}"),
            Self::Flip { sides, shows: Some(side) } => return write!(f, "flip {side} of {sides}"),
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
        let action = match (verb, rest.trim()) {
            ("atomic", "") => Some(Self::Atomic),
            ("local", "") => Some(Self::Local),
            ("deliver", "") => Some(Self::Deliver),
            ("cut", "") => Some(Self::Cut),
            ("crash", "") => Some(Self::Crash),
            ("flip", coin) => parse_flip(coin),
            ("read", name) if !name.is_empty() => Some(Self::Read(key(name))),
            ("write", name) if !name.is_empty() => Some(Self::Write(key(name))),
            _ => None,
        };
        action.ok_or_else(|| {
            Error::Input(format!("`{}` is not a step, such as `read X`", excerpt(text, 60)))
        })
    }
}

fn parse_flip(coin: &str) -> Option<Action> {
    let (shows, sides) = match coin.split_whitespace().collect::<Vec<_>>()[..] {
        [sides] => (None, sides.parse().ok()?),
        [side, "of", sides] => (Some(side.parse().ok()?), sides.parse().ok()?),
        _ => return None,
    };
    (shows.unwrap_or(0) < sides).then_some(Action::Flip { sides, shows })
}
