//! Reading a table as it was at one instant, a page at a time, while it goes on changing.
//!
//! Nothing is copied at that instant. Instead, before the table changes a record that has
//! yet to be read, it leaves the old value here; and it leaves a deleted space here whole.
//! A page is the table's present records, with those laid over them.
//!
//! Of a seat only the epoch is kept exactly, since a backup holds no more of it.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::{iter, mem};

use bytes::Bytes;
use parking_lot::Mutex;
use slmem_proto::{Error, Reason, Result};

use super::accounting::cost;
use super::space::{Space, Spaces, entries_after};
use crate::store::interface::already_backing_up;
use crate::store::layout::{self, Entry, Record};
use crate::store::long_work::{TURN_BYTES, free_in_turns};

/// The reader's end of an export, which lasts until this is dropped.
pub(crate) struct Export(Arc<Mutex<Option<Unread>>>);

/// The table's end of the export that is running, if there is one.
#[derive(Default)]
pub(super) struct Exporter(Weak<Mutex<Option<Unread>>>);

/// What the table no longer holds of the records that have yet to be read. It is given up
/// if it grows too large.
struct Unread {
    /// The key of the last record that was read.
    after: String,
    /// The values that changed records had, or `None` for those that did not exist.
    originals: BTreeMap<String, Option<Bytes>>,
    /// Each as it was when it was first deleted. `originals` has its changes until then.
    deleted: Spaces,
    /// The cost of both.
    cost: usize,
}

impl Exporter {
    /// Begins an export of the records of all spaces, as they are now.
    pub(super) fn begin(&mut self) -> Result<Export> {
        if self.is_running() {
            return Err(already_backing_up());
        }
        let unread = Arc::new(Mutex::new(Some(Unread {
            after: Record::Meta.key(),
            originals: BTreeMap::new(),
            deleted: Spaces::new(),
            cost: 0,
        })));
        self.0 = Arc::downgrade(&unread);
        Ok(Export(unread))
    }

    pub(super) fn is_running(&self) -> bool {
        self.0.strong_count() > 0
    }

    /// Must be told of a record just before it is written, or `freed`. The export fails if
    /// it then costs more than `room`.
    pub(super) fn before_change(
        &self,
        record: &Record,
        old: Option<Bytes>,
        freed: bool,
        room: usize,
    ) {
        let Some(export) = self.0.upgrade() else { return };
        export.lock().take_if(|unread| {
            unread.keep_original(record, old, freed);
            unread.cost > room
        });
    }

    /// Takes a space that has been deleted, and frees it once it is not needed.
    pub(super) fn dispose_of(&self, name: &str, space: Space) {
        if let Some(export) = self.0.upgrade()
            && let Some(unread) = &mut *export.lock()
            && name >= layout::space_of(&unread.after)
            && !unread.deleted.contains_key(name)
        {
            unread.cost += space.cost();
            unread.deleted.insert(name.to_owned(), space);
        } else {
            free_in_turns(space.into_garbage());
        }
    }
}

impl Export {
    pub(super) fn next_page(&self, present: &Spaces) -> Result<Option<Vec<Entry>>> {
        let mut unread = self.0.lock();
        let unread = unread.as_mut().ok_or_else(|| {
            let message = "the store changed by more than the server can keep for a backup; \
                           try again under fewer writes, or over a faster link";
            Error::not_done(Reason::Exhausted, message)
        })?;
        let mut page = unread.page(present);
        let Some(last) = page.last() else { return Ok(None) };
        unread.advance_to(last.key.clone());
        page.retain(|entry| entry.value.is_some());
        Ok(Some(page))
    }
}

impl Unread {
    fn keep_original(&mut self, record: &Record, old: Option<Bytes>, freed: bool) {
        let key = record.key();
        if key <= self.after || self.deleted.contains_key(record.space()) {
            return;
        }
        match self.originals.get(&key) {
            // Objects make and free registers all the time, and those must not pile up.
            Some(None) if freed => {
                self.cost -= cost(&key, None);
                self.originals.remove(&key);
            }
            None if old.is_some() || !freed => {
                self.cost += cost(&key, old.as_ref());
                self.originals.insert(key, old);
            }
            _ => {}
        }
    }

    /// The next records. Those that did not exist are among them, without a value, so that
    /// no turn spends long in passing over them.
    fn page(&self, present: &Spaces) -> Vec<Entry> {
        let present = entries_after(present, &self.after).map(|mut entry| {
            entry.value.take_if(|_| self.deleted.contains_key(layout::space_of(&entry.key)));
            entry
        });
        let deleted = entries_after(&self.deleted, &self.after);
        let originals = (self.originals.iter())
            .map(|(key, value)| Entry { key: key.clone(), value: value.clone() });

        let mut page = Vec::new();
        let mut page_cost = 0;
        for entry in overlay(overlay(present, deleted), originals) {
            page_cost += cost(&entry.key, entry.value.as_ref());
            page.push(entry);
            if page_cost >= TURN_BYTES {
                break;
            }
        }
        page
    }

    /// Lets go of what has been read.
    fn advance_to(&mut self, last: String) {
        for (key, value) in self.originals.extract_if(..=&last, |_, _| true) {
            self.cost -= cost(&key, value.as_ref());
        }
        let reached = layout::space_of(&last).to_owned();
        for (_, space) in self.deleted.extract_if(..reached, |_, _| true) {
            self.cost -= space.cost();
            free_in_turns(space.into_garbage());
        }
        self.after = last;
    }
}

impl Drop for Unread {
    fn drop(&mut self) {
        let originals = mem::take(&mut self.originals).into_iter();
        let originals = originals.map(|(key, value)| cost(&key, value.as_ref()));
        let deleted = mem::take(&mut self.deleted).into_values().flat_map(Space::into_garbage);
        free_in_turns(originals.chain(deleted));
    }
}

/// Merges two runs of entries in order of key. Of two with one key, only the upper is kept.
fn overlay(
    lower: impl Iterator<Item = Entry>,
    upper: impl Iterator<Item = Entry>,
) -> impl Iterator<Item = Entry> {
    let mut lower = lower.peekable();
    let mut upper = upper.peekable();
    iter::from_fn(move || {
        let Some(above) = upper.peek() else { return lower.next() };
        match lower.next_if(|below| below.key <= above.key) {
            Some(below) if below.key < above.key => Some(below),
            _ => upper.next(),
        }
    })
}
