//! What to run.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use slmem_check::text::excerpt;

use crate::{Error, Result};

/// A program and its arguments. It parses as a shell splits words, and is run with no
/// shell, so nothing in it is expanded.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CommandLine {
    text: String,
    pub(super) words: Vec<String>,
    /// How long the program may take over one answer, 10 seconds at first. It has
    /// twice as long for its first, in which to start.
    pub timeout: Duration,
    /// Whether its standard error is copied to ours as it comes.
    pub shows_log: bool,
}

impl CommandLine {
    /// The text that it was parsed from.
    pub fn as_str(&self) -> &str {
        &self.text
    }
}

impl FromStr for CommandLine {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let words = shlex::split(text)
            .ok_or_else(|| Error::input("the command has a quote that is not closed"))?;
        if words.is_empty() {
            return Err(Error::input("the command is empty; write one such as 'python3 mine.py'"));
        }
        Ok(Self { text: text.into(), words, timeout: Duration::from_secs(10), shows_log: false })
    }
}

/// Its beginning, for messages.
impl fmt::Display for CommandLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&excerpt(&self.text, 200))
    }
}
