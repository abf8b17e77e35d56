//! Many steps in one round trip.

use std::collections::VecDeque;
use std::hash::Hash;
use std::mem;
use std::panic::Location;

use bytes::Bytes;

use super::{Key, Link, Memory, REGISTER_LIMIT, Show, Step, Trail};
use crate::{Error, Result};

/// Queued writes are sent at once when there are this many.
const QUEUED_WRITES_LIMIT: usize = 1024;
/// They are also sent at once when they hold this many bytes.
const QUEUED_BYTES_LIMIT: usize = 2 * REGISTER_LIMIT;

/// The [`Memory`] over a [`Link`], with queued writes and read-ahead.
///
/// A list is the queued writes, the read that was asked for, and the reads that
/// are [expected](Memory::expect) after it. Those are served in order while the
/// algorithm asks for the same ones. At the first difference, or write, the rest
/// are dropped.
///
/// So the steps that the algorithm sees are exactly its own, in its own order,
/// each atomic and inside its operation. A dropped read changes nothing and
/// tells nobody anything. No scheduler gains a choice that it lacked.
#[derive(Clone, Debug)]
pub struct Pipeline<L> {
    link: L,
    /// Writes that have not been sent. Empty whenever `ahead` is not.
    queued: Vec<Step>,
    queued_bytes: usize,
    /// Reads that have been sent and not yet asked for.
    ahead: VecDeque<Key>,
    /// The hinted reads still to come. They are kept while the algorithm takes
    /// other steps, such as one more round of an inner loop, and are sent again.
    expected: VecDeque<Key>,
    /// The latest mark without the writes that were queued at it. It becomes the
    /// trail once they have landed, so that a process forgets what it wrote.
    landed: Option<Trail>,
}

impl<L: Link> Pipeline<L> {
    /// A memory with nothing queued.
    pub fn new(link: L) -> Self {
        Self {
            link,
            queued: Vec::new(),
            queued_bytes: 0,
            ahead: VecDeque::new(),
            expected: VecDeque::new(),
            landed: None,
        }
    }

    /// The link beneath.
    pub fn link(&self) -> &L {
        &self.link
    }

    /// The link beneath, for use between operations.
    pub fn link_mut(&mut self) -> &mut L {
        &mut self.link
    }

    /// Gives the link back.
    pub fn into_link(self) -> L {
        self.link
    }

    /// Ends an operation: waits for its writes, and drops what was read ahead.
    pub async fn finish(&mut self) -> Result<()> {
        self.expected.clear();
        self.drop_ahead();
        self.exchange([]).await
    }

    /// Forgets an operation that did not finish. Some prefix of its steps runs.
    pub fn abandon(&mut self) {
        self.queued.clear();
        self.queued_bytes = 0;
        self.landed = None;
        self.ahead.clear();
        self.expected.clear();
        self.link.discard();
    }

    fn drop_ahead(&mut self) {
        if !self.ahead.is_empty() {
            self.ahead.clear();
            self.link.discard();
        }
    }

    /// Sends the queued writes and then `reads`, and waits for the writes.
    async fn exchange(&mut self, reads: impl IntoIterator<Item = Step> + Send) -> Result<()> {
        let mut steps = mem::take(&mut self.queued);
        self.queued_bytes = 0;
        let writes = steps.len();
        let landed = self.landed.take();
        steps.extend(reads);
        if !steps.is_empty() {
            self.link.send(steps);
        }
        for _ in 0..writes {
            self.link.receive().await?;
        }
        if let (Some(landed), Some(trail)) = (landed, self.link.trail()) {
            *trail = landed;
        }
        Ok(())
    }
}

impl<L: Link> Memory for Pipeline<L> {
    fn process(&self) -> usize {
        self.link.process()
    }

    fn processes(&self) -> usize {
        self.link.processes()
    }

    async fn read(&mut self, key: &Key) -> Result<Option<Bytes>> {
        self.expected.pop_front_if(|next| next == key);
        if self.ahead.pop_front_if(|next| next == key).is_none() {
            self.drop_ahead();
            if self.link.reads_ahead() {
                self.ahead.extend(self.expected.iter().cloned());
            }
            let keys = [key].into_iter().chain(&self.ahead);
            let reads: Vec<_> = keys.cloned().map(Step::Read).collect();
            self.exchange(reads).await?;
        }
        self.link.receive().await
    }

    async fn write(&mut self, key: &Key, value: Option<Bytes>) -> Result<()> {
        let size = value.as_ref().map_or(0, Bytes::len);
        Error::check_size(size, REGISTER_LIMIT)?;
        self.drop_ahead();
        self.queued.push(Step::Write(key.clone(), value));
        self.queued_bytes += size;
        if self.queued.len() >= QUEUED_WRITES_LIMIT || self.queued_bytes >= QUEUED_BYTES_LIMIT {
            self.exchange([]).await?;
        }
        Ok(())
    }

    async fn read_exclusive(&mut self, key: &Key) -> Result<Option<Bytes>> {
        self.drop_ahead();
        self.exchange([Step::ReadExclusive(key.clone())]).await?;
        self.link.receive().await
    }

    async fn flush(&mut self) -> Result<()> {
        self.finish().await
    }

    fn use_reserve(&mut self, allowed: bool) {
        self.link.use_reserve(allowed);
    }

    fn describe(&mut self, key: &Key, show: Show) {
        self.link.describe(key, show);
    }

    fn expect(&mut self, keys: impl IntoIterator<Item = Key>) {
        // A caller may already have hinted its callee's reads along with its own.
        let mut keys = keys.into_iter();
        let mut known = 0;
        let Some(new) = keys.find(|key| {
            known += 1;
            self.expected.get(known - 1) != Some(key)
        }) else {
            return;
        };
        let repeated = self.expected.iter().take(known - 1).cloned();
        let mut keys: VecDeque<_> = repeated.chain([new]).chain(keys).collect();
        keys.append(&mut self.expected);
        self.expected = keys;
    }

    fn expect_nothing(&mut self) {
        self.expected.clear();
    }

    fn anchor(&mut self) -> Trail {
        self.link.trail().map(|trail| *trail).unwrap_or_default()
    }

    fn mark(&mut self, since: Trail, state: &impl Hash) {
        if let Some(trail) = self.link.trail() {
            *trail = since;
            // Hints change no step that the algorithm sees, so they are left out.
            trail.record(&(Location::caller(), state));
            if !self.queued.is_empty() {
                let mut landed = *trail;
                landed.record(&"landed");
                self.landed = Some(landed);
                trail.record(&self.queued);
            }
        }
    }

    fn anchor_of(&mut self, own: &impl Hash) -> Trail {
        self.link.trail().map(|trail| trail.toggled(own)).unwrap_or_default()
    }

    fn mark_before(&mut self, since: Trail, state: &impl Hash, callee: &impl Hash) {
        self.mark(since, state);
        if let Some(trail) = self.link.trail() {
            *trail = trail.toggled(callee);
            self.landed = self.landed.map(|landed| landed.toggled(callee));
        }
    }
}
