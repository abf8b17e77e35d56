//! The paper's `slss`.

use std::mem;

use bytes::Bytes;

use super::flagged::Flagged;
use super::{Snapshot, View, entry_limit};
use crate::aba::Detecting;
use crate::frame::Frame;
use crate::{Error, Key, Memory, Result, aba};

/// The paper's strongly linearizable snapshot, over any linearizable snapshot `S`.
///
/// Updates go to S, and views of S are published in the ABA-detecting register
/// R. A scan returns only a view that R held, undisturbed, while S agreed with
/// it, and publishes S's view whenever they disagree.
///
/// A scan takes effect at its last read of R. An update takes effect at the
/// first of: its own write of R, and the moment just before a scan that returns
/// its value. Both are known when they happen, so no later step can revise them.
///
/// It is lock-free, and bounded if S is. Over [`Flagged`] it takes 3n + 2
/// registers.
///
/// Departure from the paper's `slss`: a process's own write of R counts as seen
/// by it. Only the flag of a round's first read changes, and that is not used.
#[derive(Clone, Debug, Hash)]
pub struct OvensWoelfel<S = Flagged, R = aba::Strong<View>> {
    /// S.
    pub(super) inner: S,
    /// R.
    pub(super) published: R,
}

impl<S: Snapshot, R: Detecting<View>> OvensWoelfel<S, R> {
    /// A snapshot over `inner` and any strongly linearizable ABA-detecting register.
    pub fn new(inner: S, published: R) -> Self {
        Self { inner, published }
    }
}

impl<S: Snapshot, R: Detecting<View>> Snapshot for OvensWoelfel<S, R> {
    /// `SLupdate`.
    async fn update(&mut self, memory: &mut impl Memory, x: Bytes) -> Result<()> {
        Error::check_size(x.len(), entry_limit(memory.processes()))?;
        let mut frame = Frame::keeping(Live::Nothing, self, memory);
        frame.update_s(x).await?; // Supdate
        let s = frame.scan_s().await?; // SLUscan
        frame.write_r(s).await // SLUDWrite
    }

    /// `SLscan`.
    async fn scan(&mut self, memory: &mut impl Memory) -> Result<View> {
        let mut frame = Frame::keeping(Live::Nothing, self, memory);
        // slssrepeat
        loop {
            let (s1, _c1) = frame.read_r().await?; // DRead1
            let l = frame.scan_s().await?; // SLSscan
            let (s2, c2) = frame.read_r().await?; // DRead2
            let equal = s1 == l && l == s2; // EQcond
            if !equal {
                frame.write_r(l).await?; // SLSDWrite
            }
            // CHcond
            if equal && !c2 {
                return Ok(s2);
            }
        }
    }

    /// The last scan's round goes on to one more read of R, or to the first step of one.
    async fn recheck(&mut self, memory: &mut impl Memory) -> Result<bool> {
        let (_, changed) = aba::glance_or_read(&mut self.published, memory).await?;
        Ok(!changed)
    }

    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        self.inner.recover(memory).await?;
        self.published.recover(memory).await
    }

    fn quiet_scan(&self) -> Vec<Key> {
        let published = self.published.quiet_read();
        [published.as_slice(), &self.inner.quiet_scan(), published.as_slice()].concat()
    }

    fn quiet_recheck(&self) -> Option<Key> {
        self.published.quiet_read()
    }
}

/// What a scan still uses of its round.
#[derive(PartialEq, Hash)]
enum Live {
    Nothing,
    /// s1.
    FirstRead(View),
    /// ℓ, and whether s1 = ℓ.
    Scan(View, bool),
    /// The round has read R twice, so any further step leads to another round.
    Ended,
}

/// The accessors.
impl<S: Snapshot, R: Detecting<View>, M: Memory> Frame<'_, OvensWoelfel<S, R>, M, Live> {
    async fn update_s(&mut self, value: Bytes) -> Result<()> {
        let OvensWoelfel { inner, published } = self.own;
        self.memory.expect(inner.quiet_scan());
        self.memory.mark_before(self.entry, &(published, &value), inner);
        inner.update(self.memory, value).await
    }

    async fn scan_s(&mut self) -> Result<View> {
        let OvensWoelfel { inner, published } = self.own;
        self.memory.mark_before(self.entry, &(published, &self.live), inner);
        let view = inner.scan(self.memory).await?;
        if let Live::FirstRead(first) = &self.live {
            self.live = Live::Scan(view.clone(), *first == view);
        }
        Ok(view)
    }

    async fn read_r(&mut self) -> Result<(View, bool)> {
        let opens_round = !matches!(self.live, Live::Scan(..));
        if opens_round {
            self.live = Live::Nothing;
            self.memory.expect(self.own.quiet_scan());
        }
        let OvensWoelfel { inner, published } = self.own;
        self.memory.mark_before(self.entry, &(inner, &self.live), published);
        let (view, changed) = published.read(self.memory).await?;
        let view = view.unwrap_or_else(|| vec![None; self.memory.processes()]);
        self.live = if opens_round { Live::FirstRead(view.clone()) } else { Live::Ended };
        Ok((view, changed))
    }

    async fn write_r(&mut self, view: View) -> Result<()> {
        if mem::replace(&mut self.live, Live::Nothing) == Live::Ended {
            self.memory.expect(self.own.quiet_scan());
        }
        let OvensWoelfel { inner, published } = self.own;
        self.memory.mark_before(self.entry, &(inner, &view), published);
        published.write_seen(self.memory, view).await
    }
}
