//! The wait-free snapshot of Afek, Attiya, Dolev, Gafni, Merritt and Shavit, in
//! its form with sequence numbers.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::memory::REGISTER_LIMIT;
use crate::snapshot::collects::twice;
use crate::snapshot::{Snapshot, View, entry_limit};
use crate::{Error, Key, Memory, Result, Shared};

/// A double collect in which every update leaves a scan for others to borrow.
/// Only linearizable.
///
/// A process that is seen to move twice has run a whole scan inside ours, so a
/// scan ends within n + 1 rounds.
#[derive(Clone, Debug, Hash)]
pub struct Afek {
    entries: Arc<[Shared<Entry>]>,
    updates: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Entry {
    number: u64,
    value: Bytes,
    /// The scan that this update began with.
    view: View,
}

fn value_of(entry: &Option<Entry>) -> Option<Bytes> {
    entry.as_ref().map(|entry| entry.value.clone())
}

impl Afek {
    /// A snapshot whose keys begin with `prefix`.
    pub fn new(prefix: &str, processes: usize) -> Self {
        let entries = Shared::array(&format!("{prefix}V"), processes);
        Self { entries, updates: 0 }
    }
}

impl Snapshot for Afek {
    async fn update(&mut self, memory: &mut impl Memory, value: Bytes) -> Result<()> {
        // A register holds n + 1 values, and a collect is kept to four full registers.
        let n = self.entries.len();
        let limit = entry_limit(n + 1).min(4 * REGISTER_LIMIT / (n * (n + 1)));
        Error::check_size(value.len(), limit)?;
        let view = self.scan(memory).await?;
        self.updates = self.updates.wrapping_add(1);
        let entry = Entry { number: self.updates, value, view };
        self.entries[memory.process()].write(memory, &entry).await
    }

    async fn scan(&mut self, memory: &mut impl Memory) -> Result<View> {
        let start = memory.anchor();
        let mut moved = vec![false; self.entries.len()];
        loop {
            memory.expect(self.quiet_scan());
            memory.mark(start, &(&self, &moved));
            let first = Shared::collect(&self.entries, memory).await?;
            let mut first = VecDeque::from(first);
            // What the scan returns, as far as the second collect has got.
            let mut agreed = Some(View::new());
            let mut borrowed = None;
            for (process, register) in self.entries.iter().enumerate() {
                let new = register.read(memory).await?;
                match first.pop_front() {
                    // A view has been borrowed, so the remaining reads decide nothing.
                    None => {}
                    Some(old) if old == new => {
                        if let Some(view) = &mut agreed {
                            view.push(value_of(&new));
                        }
                    }
                    Some(_) if mem::replace(&mut moved[process], true) => {
                        let view = new.map(|entry| entry.view);
                        let whole = view.filter(|view| view.len() == moved.len());
                        let broken = || register.undecodable("it has no whole view");
                        borrowed = Some(whole.ok_or_else(broken)?);
                        agreed = None;
                        first.clear();
                    }
                    Some(_) => agreed = None,
                }
                memory.mark(start, &(&self, process, &moved, &first, &agreed, &borrowed));
            }
            if let Some(view) = agreed.or(borrowed) {
                return Ok(view);
            }
        }
    }

    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        let own = self.entries[memory.process()].read(memory).await?;
        self.updates = own.map_or(0, |entry| entry.number);
        Ok(())
    }

    fn quiet_scan(&self) -> Vec<Key> {
        twice(&self.entries)
    }
}
