//! Which format a text is in.

use std::borrow::Cow;

use super::position::{is_fence, is_remark};
use super::{History, edn, fastlin, json, log, violin};
use crate::{Error, Result};

impl History {
    /// Reads a history in any of the formats.
    pub fn parse(text: &str) -> Result<Self> {
        let is_preamble = |line: &&str| line.trim().is_empty() || is_remark(line.trim());
        let length = text.split_inclusive('\n').take_while(is_preamble).map(str::len).sum();
        let (preamble, body) = text.split_at(length);
        let first = body.lines().next().unwrap_or_default().trim();
        if violin::is_its(preamble, first) {
            return violin::parse(text);
        }
        if fastlin::is_its(preamble, first) {
            return fastlin::parse(text);
        }
        // A file of nothing but remarks is an empty history only if they are EDN's.
        let bare = if body.is_empty() { text.into() } else { without_remarks(preamble, body) };
        parse_events(&bare)?.ok_or_else(|| {
            let blank = bare.lines().take_while(|line| line.trim().is_empty()).count();
            let cause = "this is no history in a known format: it begins like none of slmem, Jepsen, Violin and fastlin, and no line is an event of a Jepsen log";
            Error::at_line(blank + 1, cause)
        })
    }
}

/// The body, on its own lines, without the fence that may close it.
fn without_remarks<'a>(preamble: &str, body: &'a str) -> Cow<'a, str> {
    if preamble.is_empty() {
        return body.into();
    }
    let is_fenced = preamble.lines().any(|line| is_fence(line.trim()));
    let split =
        body.trim_end().rsplit_once('\n').filter(|(_, last)| is_fenced && is_fence(last.trim()));
    let events = split.map_or(body, |(events, _)| &body[..=events.len()]);
    ("\n".repeat(preamble.matches('\n').count()) + events).into()
}

/// Reads JSON, EDN or a log, or gives `None` if the text is none of them.
fn parse_events(text: &str) -> Result<Option<History>> {
    let start = text.trim_start();
    let inside = start.trim_start_matches(|c: char| "[({".contains(c) || c.is_whitespace());
    let (parsed, is_meant) = match (start.chars().next(), inside.chars().next()) {
        (None, _) | (Some('{'), Some('"') | None) | (Some('['), Some('"')) => {
            (json::parse(text), true)
        }
        (Some('{' | '(' | ';' | '#'), _)
        | (Some('['), Some(':' | '{' | ']' | ';' | '#') | None) => {
            let opening = &start[..start.len() - inside.len()];
            let is_map = opening.contains('{') && inside.starts_with(':');
            (edn::parse(text), is_map || text.contains(":type"))
        }
        _ => return log::parse(text),
    };
    let error = match parsed {
        Ok(history) => return Ok(Some(history)),
        Err(error) => error,
    };
    // A log's first line may look like anything, but is then no event of the other formats.
    let has_event = start.lines().next().is_some_and(|line| line.contains("type"));
    if is_meant && has_event {
        return Err(error);
    }
    match log::parse(text) {
        Ok(None) | Err(_) if is_meant => Err(error),
        log => log,
    }
}
