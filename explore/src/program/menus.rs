//! What each process may do, again and again: `acquire then release | read`.

use std::fmt;
use std::str::FromStr;

use slmem_objects::catalog::Call;

use super::{Item, Program, parse_item, parse_lists, refuse_reserved, show_call, show_lists};
use crate::{Error, Result};

/// The word between two operations of a sequence.
const THEN: &str = "then";

/// For each process, the items that it may pick, in any order and any number of times.
///
/// An item is a sequence of operations, which the process calls one after another before
/// it picks again. Menus are written like a program, with `then` inside a sequence.
///
/// ```
/// use slmem_explore::program::Menus;
///
/// let menus: Menus = "acquire then release; peek | peek".parse()?;
/// assert_eq!(menus.0[0][0].len(), 2);
/// # Ok::<(), slmem_explore::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Menus<O = Call>(pub Vec<Vec<Vec<O>>>);

impl<O: Clone> Menus<O> {
    /// The program in which each process runs each of its items once.
    pub fn once(&self) -> Program<O> {
        Program::of(self.0.iter().map(|items| items.concat()))
    }
}

fn operation<O: Clone>(item: &Item<O>) -> Result<O> {
    let Item::Call(call) = item else {
        let word = item.reserved_word().unwrap_or_default();
        return Err(refuse_reserved(word, "a menu has only operations"));
    };
    Ok(call.clone())
}

/// Menus whose items are the program's operations, each on its own.
impl<O: Clone> TryFrom<&Program<O>> for Menus<O> {
    type Error = Error;

    fn try_from(program: &Program<O>) -> Result<Self> {
        let menu =
            |items: &Vec<Item<O>>| items.iter().map(|item| Ok(vec![operation(item)?])).collect();
        program.0.iter().map(menu).collect::<Result<_>>().map(Self)
    }
}

fn parse_sequence(words: &[&str]) -> Result<Vec<Call>> {
    // In `write then` and `put then 1` the word is a value.
    if words.len() < 3 || matches!(words, ["put", _, _]) {
        return Ok(vec![operation(&parse_item(words)?)?]);
    }
    let mut parts: Vec<_> = words.split(|&word| word == THEN).map(<[_]>::to_vec).collect();
    for part in parts.iter_mut().rev().skip(1) {
        // People write `acquire, then release`.
        if let Some(last) = part.pop() {
            part.extend(Some(last.trim_end_matches(',')).filter(|word| !word.is_empty()));
        }
    }
    if parts.iter().any(Vec::is_empty) {
        return Err(Error::input(
            "`then` goes between two operations, as in `acquire then release`",
        ));
    }
    parts.iter().map(|words| operation(&parse_item(words)?)).collect()
}

impl FromStr for Menus {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parse_lists(text, parse_sequence).map(Self)
    }
}

impl<O: fmt::Display> fmt::Display for Menus<O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let show = |calls: &Vec<O>| calls.iter().map(show_call).collect::<Vec<_>>().join(" then ");
        f.write_str(&show_lists(&self.0, show))
    }
}
