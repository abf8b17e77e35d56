//! Counted nouns.

use std::fmt::Display;

/// A number and its noun, in the plural unless the number is 1.
///
/// ```
/// use slmem_check::text::counted;
///
/// assert_eq!([counted(1, "step"), counted(0, "step")], ["1 step", "0 steps"]);
/// assert_eq!([counted(2, "process"), counted(2, "key")], ["2 processes", "2 keys"]);
/// assert_eq!([counted(2, "entry"), counted(2, "crash")], ["2 entries", "2 crashes"]);
/// ```
#[doc(hidden)]
pub fn counted(number: impl Display, noun: &str) -> String {
    let number = number.to_string();
    match noun.strip_suffix("ry") {
        _ if number == "1" => format!("1 {noun}"),
        Some(stem) => format!("{number} {stem}ries"),
        None if noun.ends_with('s') || noun.ends_with("sh") => format!("{number} {noun}es"),
        None => format!("{number} {noun}s"),
    }
}
