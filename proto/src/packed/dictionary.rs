//! The two ends of a dictionary of byte strings. `Strings` in `packed.proto` has the rules.

use bytes::Bytes;
use rustc_hash::FxHashMap;

use crate::v1::Strings;
use crate::{Error, Result};

const CAPACITY: usize = 32 << 10;
const LONGEST_ENTRY: usize = 16 << 10;
const ENTRY_OVERHEAD: usize = 64;

const ABSENT: u32 = 0;
const LITERAL: u32 = 1;
const FIRST_ENTRY: u32 = 2;

/// How full a dictionary is. Both ends count alike, so they empty theirs at the same literal.
#[derive(Debug, Default)]
struct Fill(usize);

impl Fill {
    /// The entry that a literal becomes, if any. It calls `clear` if it needs the room.
    fn admit(&mut self, literal: &[u8], clear: impl FnOnce()) -> Option<Bytes> {
        if literal.len() > LONGEST_ENTRY {
            return None;
        }
        let cost = literal.len() + ENTRY_OVERHEAD;
        if self.0 + cost > CAPACITY {
            self.0 = 0;
            clear();
        }
        self.0 += cost;
        // A copy, because a slice would keep its whole network buffer alive.
        Some(Bytes::copy_from_slice(literal))
    }
}

#[derive(Debug, Default)]
pub(super) struct Encoder {
    codes: FxHashMap<Bytes, u32>,
    fill: Fill,
}

impl Encoder {
    pub(super) fn encode<S: AsRef<[u8]>>(
        &mut self,
        strings: impl Iterator<Item = Option<S>>,
        to_literal: impl Fn(S) -> Bytes,
    ) -> Strings {
        let mut literals = Vec::new();
        let code = |string: Option<S>| {
            let Some(string) = string else { return ABSENT };
            let bytes = string.as_ref();
            if bytes.len() <= LONGEST_ENTRY
                && let Some(&code) = self.codes.get(bytes)
            {
                return code;
            }
            if let Some(entry) = self.fill.admit(bytes, || self.codes.clear()) {
                self.codes.insert(entry, FIRST_ENTRY + self.codes.len() as u32);
            }
            literals.push(to_literal(string));
            LITERAL
        };
        Strings { codes: strings.map(code).collect(), literals }
    }
}

#[derive(Debug, Default)]
pub(super) struct Decoder {
    entries: Vec<Bytes>,
    fill: Fill,
}

impl Decoder {
    /// Makes an item of each string.
    pub(super) fn decode<T>(
        &mut self,
        strings: Strings,
        mut item: impl FnMut(Option<&Bytes>) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = Vec::with_capacity(strings.codes.len());
        let mut literals = strings.literals.iter();
        for code in strings.codes {
            let missing = || Error::invalid(format!("the code {code} stands for no string"));
            items.push(item(match code {
                ABSENT => None,
                LITERAL => {
                    let literal = literals.next().ok_or_else(missing)?;
                    let entry = self.fill.admit(literal, || self.entries.clear());
                    self.entries.extend(entry);
                    Some(literal)
                }
                _ => Some(self.entries.get((code - FIRST_ENTRY) as usize).ok_or_else(missing)?),
            })?);
        }
        match literals.next() {
            None => Ok(items),
            Some(_) => Err(Error::invalid("a packed message has a literal without a code")),
        }
    }
}
