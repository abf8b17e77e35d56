//! A strongly linearizable snapshot with no other snapshot beneath it.

use std::sync::Arc;

use bytes::Bytes;

use super::{Attempt, Snapshot, View, entry_limit};
use crate::aba::{self, Glancing};
use crate::frame::Frame;
use crate::{Error, Key, Memory, Result, Shared};

/// The default snapshot, and slmem's own simplification of the paper's `slss`.
///
/// It has one register `V[p]` for each process, and an ABA-detecting register R. R holds a view
/// or a *claim*, which is the empty view and so equals no collect. A process's own write of R
/// is no change to it.
///
/// ```text
/// update(v):  V[me] = v;  R.write(claim)
///
/// scan():     loop:  R.write(claim), or R.write(my last collect), or R.read()
///                    view = one collect of V
///                    (held, changed) = R.glance()
///                    if not changed, and held is view or my claim:  return view
/// ```
///
/// **Why it is strong.** Cut a run at the writes of R. No update ends inside one stretch, so
/// `V[p]` holds p's last finished update or its pending one. A scan returns only from a round
/// that lies inside one stretch. If R holds a view, all scans of that stretch return that
/// view. If it holds a claim, only the claimant's scans return, one after another. So a scan
/// takes effect at its last glance, and an update at its write of R, or just before the first
/// scan that shows it. A scan's view therefore holds for as long as R is unchanged, and a scan
/// that repeats is one glance.
///
/// Updates are wait-free, and scans lock-free. Its 2n + 1 bounded registers are among those of
/// `strong/flagged`, whose rounds R guards too, so the two algorithms can share an object.
#[derive(Clone, Debug, Hash)]
pub struct Direct<R = aba::Strong<View>> {
    /// V.
    entries: Arc<[Shared<Bytes>]>,
    /// R.
    published: R,
    scanner: Scanner,
}

const CLAIM: View = View::new();

impl Direct {
    /// A snapshot for this many processes.
    pub fn new(processes: usize) -> Self {
        Self::with_register("", processes, aba::Strong::new("R/", processes))
    }
}

impl<R: Glancing<View>> Direct<R> {
    /// A snapshot with any register for R. Its own keys begin with `{prefix}S/V/`.
    pub fn with_register(prefix: &str, processes: usize, published: R) -> Self {
        let entries = Shared::array(&format!("{prefix}S/V"), processes);
        let view = vec![None; processes];
        let scanner = Scanner { view, holds: false, opening: Opening::Claim, streak: 0 };
        Self { entries, published, scanner }
    }
}

impl<R: Glancing<View>> Snapshot for Direct<R> {
    async fn update(&mut self, memory: &mut impl Memory, value: Bytes) -> Result<()> {
        Error::check_size(value.len(), entry_limit(memory.processes()))?;
        let mut frame = Frame::new(self, memory);
        frame.write_v(&value).await?;
        frame.write_r(CLAIM).await
    }

    async fn scan(&mut self, memory: &mut impl Memory) -> Result<View> {
        let mut frame = Frame::new(self, memory);
        while !frame.attempt().await? {}
        Ok(self.scanner.view.clone())
    }

    async fn try_scan(&mut self, memory: &mut impl Memory) -> Result<Attempt> {
        let scanned = Frame::new(self, memory).attempt().await?;
        Ok(Attempt { view: self.scanner.view.clone(), scanned })
    }

    async fn recheck(&mut self, memory: &mut impl Memory) -> Result<bool> {
        Ok(self.scanner.holds && Frame::new(self, memory).repeat().await?)
    }

    /// An update may have stopped between its two writes, so this makes the second.
    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        let mut frame = Frame::new(self, memory);
        frame.own.scanner.start_over();
        frame.own.published.recover(frame.memory).await?;
        frame.write_r(CLAIM).await
    }

    fn quiet_scan(&self) -> Vec<Key> {
        self.quiet_recheck().filter(|_| self.scanner.may_repeat()).into_iter().collect()
    }

    fn quiet_recheck(&self) -> Option<Key> {
        Some(self.published.glanced_at())
    }

    fn expects_updates(&self) -> bool {
        self.scanner.streak > 0 && !self.scanner.may_repeat()
    }
}

/// Each of these says whether the scan may return the scanner's view.
impl<R: Glancing<View>, M: Memory> Frame<'_, Direct<R>, M> {
    /// Repeats the last scan if that is likely to work, and otherwise runs a round.
    async fn attempt(&mut self) -> Result<bool> {
        if !self.own.scanner.may_repeat() {
            self.expect_round();
            return self.round().await;
        }
        let repeated = self.repeat().await?;
        if repeated {
            self.own.scanner.streak = 0;
        }
        Ok(repeated)
    }

    /// The body of the scan's loop.
    async fn round(&mut self) -> Result<bool> {
        let opening = self.own.scanner.opening;
        match opening {
            Opening::Claim => self.write_r(CLAIM).await?,
            Opening::Publish => self.write_r(self.own.scanner.view.clone()).await?,
            Opening::Watch => self.read_r().await?,
        }
        let view = self.collect_v().await?;
        let (held, changed) = self.glance_r().await?;
        let scanned = !changed && (held == view || opening == Opening::Claim);
        self.own.scanner.after_round(self.memory.process(), view, &held, scanned);
        Ok(scanned)
    }

    /// The last scan's round goes on to one more glance.
    async fn repeat(&mut self) -> Result<bool> {
        let (held, changed) = self.glance_r().await?;
        self.own.scanner.after_repeat(&held, changed);
        Ok(!changed)
    }
}

/// The accessors.
impl<R: Glancing<View>, M: Memory> Frame<'_, Direct<R>, M> {
    fn expect_round(&mut self) {
        let entries = self.own.entries.iter().map(Shared::key);
        self.memory.expect(entries.chain([self.own.published.glanced_at()]));
    }

    async fn write_v(&mut self, value: &Bytes) -> Result<()> {
        self.own.scanner.start_over();
        self.own.entries[self.memory.process()].write(self.memory, value).await
    }

    async fn collect_v(&mut self) -> Result<View> {
        self.mark();
        Shared::collect(&self.own.entries, self.memory).await
    }

    async fn write_r(&mut self, view: View) -> Result<()> {
        self.memory.mark_before(self.entry, &self.own.scanner, &self.own.published);
        self.own.published.write_seen(self.memory, view).await
    }

    async fn read_r(&mut self) -> Result<()> {
        self.memory.mark_before(self.entry, &self.own.scanner, &self.own.published);
        self.own.published.read(self.memory).await.map(drop)
    }

    async fn glance_r(&mut self) -> Result<(View, bool)> {
        let (held, changed) = self.own.published.glance(self.memory).await?;
        Ok((held.unwrap_or(CLAIM), changed))
    }
}

/// What a process remembers of its scans, and how it chooses to go on.
///
/// Safety rests on `view` and `holds` alone. The rest is for progress. A scan claims again only
/// after its collect has changed, and a failed round that found its collect in R is followed by
/// no write. So the snapshot is lock-free, and scanners that are left alone settle on one view.
/// A failed claim is not followed by another, which would most likely only disturb others.
#[derive(Clone, Debug, Hash)]
struct Scanner {
    /// The last collect.
    view: View,
    /// Whether a scan returned it, and R has not been seen to change since.
    holds: bool,
    opening: Opening,
    /// How many collects in a row have found others' updates, up to [`BUSY`].
    streak: u8,
}

/// After a streak of this length, a scan does not try to repeat the last.
const BUSY: u8 = 2;

/// How the next round opens.
#[derive(Clone, Copy, Debug, PartialEq, Hash)]
enum Opening {
    /// With a claim. The round then succeeds unless another's write of R falls inside it.
    Claim,
    /// By writing the last collect, which others' scans can return too.
    Publish,
    /// By reading R, which holds a view.
    Watch,
}

impl Scanner {
    fn may_repeat(&self) -> bool {
        self.holds && self.streak < BUSY
    }

    fn start_over(&mut self) {
        self.holds = false;
        self.opening = Opening::Claim;
    }

    fn after_round(&mut self, me: usize, view: View, held: &View, scanned: bool) {
        let differs = |process: usize| view[process] != self.view[process];
        let others_updated = (0..view.len()).any(|process| process != me && differs(process));
        let claim_failed = !scanned && self.opening == Opening::Claim;
        // One scan that finds nothing new does not end a busy spell.
        let may_claim = others_updated || differs(me) || (scanned && self.streak == BUSY);
        self.opening = if !scanned && *held == view {
            Opening::Watch
        } else if may_claim && !claim_failed {
            Opening::Claim
        } else {
            Opening::Publish
        };
        self.streak = if others_updated { BUSY.min(self.streak + 1) } else { 0 };
        self.holds = scanned;
        self.view = view;
    }

    /// Once scanners have settled on a view, the next claim is most likely an update's.
    fn after_repeat(&mut self, held: &View, changed: bool) {
        self.holds = !changed;
        if *held != CLAIM {
            self.opening = if changed { Opening::Watch } else { Opening::Claim };
        }
    }
}
