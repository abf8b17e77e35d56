//! Which format a text is in.

use super::{History, edn, json, log};
use crate::Result;

impl History {
    /// Reads a history in any of the formats.
    pub fn parse(text: &str) -> Result<Self> {
        let start = text.trim_start();
        let inside = start.trim_start_matches(|c: char| "[({".contains(c) || c.is_whitespace());
        let parsed = match (start.chars().next(), inside.chars().next()) {
            (None, _) | (Some('{'), Some('"') | None) | (Some('['), Some('"')) => json::parse(text),
            (Some('{' | '(' | ';' | '#'), _)
            | (Some('['), Some(':' | '{' | ']' | ';' | '#') | None) => edn::parse(text),
            _ => return log::parse(text),
        };
        // A log's first line may look like anything, but is then no event of the other formats.
        let has_event = start.lines().next().is_some_and(|line| line.contains("type"));
        parsed.or_else(|error| if has_event { Err(error) } else { log::parse(text).or(Err(error)) })
    }
}
