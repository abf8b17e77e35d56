//! How far a call may send ahead of what its service has read.
//!
//! A wide window makes an upload over a long link fast. But a call that is made to wait fills
//! its window, and that is memory. So the windows share a budget, and narrow as calls open.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use tokio::sync::watch;

use crate::limits::WIDE_WINDOW_BYTES;

/// The one size that all of a listener's windows have.
pub(super) struct Windows {
    budget: usize,
    narrowest: u32,
    /// The open calls, and one more for each connection, which may start a call at any time.
    shares: AtomicUsize,
    size: watch::Sender<u32>,
}

/// One window's share of the budget, until it is dropped.
pub(super) struct Share(Arc<Windows>);

impl Windows {
    pub(super) fn new(budget: usize, narrowest: u32) -> Self {
        let windows = Self { budget, narrowest, shares: 0.into(), size: watch::Sender::new(0) };
        windows.widen();
        windows
    }

    /// The size, as it changes.
    pub(super) fn size(&self) -> watch::Receiver<u32> {
        self.size.subscribe()
    }

    /// Counts one more window, and narrows them all at once if the budget demands it.
    pub(super) fn share(self: &Arc<Self>) -> Share {
        let affordable = self.affordable(self.shares.fetch_add(1, Relaxed) + 1);
        self.resize(|size| size.min(affordable));
        Share(self.clone())
    }

    /// Widens the windows as far as the budget allows. Every connection must be told of a
    /// change, so this is done now and then, and not whenever a call ends.
    pub(super) fn widen(&self) {
        self.resize(|_| self.affordable(self.shares.load(Relaxed)));
    }

    fn resize(&self, new_size: impl FnOnce(u32) -> u32) {
        self.size.send_if_modified(|size| {
            let old_size = std::mem::replace(size, new_size(*size));
            old_size != *size
        });
    }

    fn affordable(&self, shares: usize) -> u32 {
        let even = self.budget / shares.max(1).next_power_of_two();
        (even.min(WIDE_WINDOW_BYTES as usize) as u32).max(self.narrowest)
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.0.shares.fetch_sub(1, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_stay_within_their_budget_down_to_the_narrowest_and_widen_again() {
        let budget = 16 << 20;
        let narrowest = 128 << 10;
        let windows = Arc::new(Windows::new(budget, narrowest));
        let size = windows.size();
        let mut shares = Vec::new();
        for count in 1..=200 {
            shares.push(windows.share());
            let size = *size.borrow();
            assert_eq!(size == WIDE_WINDOW_BYTES, count <= 8);
            assert!(size == narrowest || (size > narrowest && count * size as usize <= budget));
        }
        shares.clear();
        assert_eq!(*size.borrow(), narrowest);
        windows.widen();
        assert_eq!(*size.borrow(), WIDE_WINDOW_BYTES);
    }
}
