//! Where in a file an event is, and the errors for a file that ends too soon.

use crate::{Error, Result};

/// The most bytes in one event.
const EVENT_BYTES: usize = 16 << 20;

/// Turns rising offsets in a text into line numbers.
pub(super) struct LineCounter<'a> {
    text: &'a str,
    offset: usize,
    line: usize,
}

impl<'a> LineCounter<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self { text, offset: 0, line: 1 }
    }

    pub(super) fn line_at(&mut self, offset: usize) -> usize {
        self.line += self.text[self.offset..offset].matches('\n').count();
        self.offset = offset;
        self.line
    }
}

/// The lines that are not blank, each with its number and whether a newline ends it.
pub(super) fn lines(text: &str) -> impl Iterator<Item = Result<(usize, &str, bool)>> {
    let numbered = (1..).zip(text.split_inclusive('\n'));
    numbered.filter(|(_, line)| !line.trim().is_empty()).map(|(number, line)| {
        check_length(number, line.len())?;
        Ok((number, line.trim().trim_start_matches('\u{feff}'), line.ends_with('\n')))
    })
}

/// Whether a trimmed line opens or closes a block of code in Markdown.
pub(super) fn is_fence(line: &str) -> bool {
    line.starts_with("```") || line.starts_with("~~~")
}

/// Whether a trimmed line is a comment or a fence. In EDN, `#` also begins values.
pub(super) fn is_remark(line: &str) -> bool {
    match line.strip_prefix('#') {
        Some(rest) => {
            rest.starts_with([' ', '\t', '#', '!']) || !rest.contains(['_', '{', '[', '('])
        }
        None => {
            line.starts_with(';')
                || line.starts_with("//")
                || (line.starts_with("/*") && line.ends_with("*/"))
                || is_fence(line)
        }
    }
}

/// Refuses an event that is too long.
pub(super) fn check_length(line: usize, bytes: usize) -> Result<()> {
    if bytes > EVENT_BYTES {
        return Err(Error::at_line(line, "it is over the limit of 16 MiB"));
    }
    Ok(())
}

/// The error for a file that ends inside an event.
pub(super) fn cut_off(line: usize) -> Error {
    Error::at_line(
        line,
        "the history is cut off in mid-line, as by a crash; remove this line to check the rest",
    )
}

/// The error for a file that ends inside its list of events.
pub(super) fn unclosed(line: usize) -> Error {
    Error::at_line(line, "the history is cut off: its closing bracket is missing")
}
