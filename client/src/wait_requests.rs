//! Keeping operations from starving, by timing alone.
//!
//! A scan is only lock-free: busy updaters can make it retry for ever, and no
//! algorithm on registers can prevent that and stay strong. So an operation that
//! has taken many round trips writes a request to a register. Every list
//! that writes anything also reads that register, and a process that finds a new
//! request there pauses once before it next starts to change the object.
//!
//! No algorithm sees these steps, and to an algorithm a pause is just a slow link,
//! so safety and lock-freedom cannot depend on them. A request that is never
//! renewed costs each process one pause.

use std::time::Duration;

use bytes::{Buf, BufMut, Bytes};
use slmem_proto::v1::Step;
use tokio::time::Instant;

/// The register of requests, for the objects that slmem ships. Users' own algorithms may have
/// a register of this name, so they use [`slmem_objects::memory::RESERVED_KEY`].
pub(crate) const SHIPPED_KEY: &str = "wait";
/// An operation asks at this round trip, and at every multiple of it.
const ASK_EVERY: u32 = 8;
/// It asks for this share of the time that it has taken so far, then for twice the
/// share, and so on.
const PAUSE_SHARE: f64 = 0.125;
/// Nobody pauses for longer than this.
const LONGEST_PAUSE: Duration = Duration::from_millis(250);

pub(crate) struct WaitRequests {
    key: &'static str,
    /// The last request that we made or honoured: a random number and a pause.
    known: Option<Bytes>,
    pause_until: Option<Instant>,
}

impl WaitRequests {
    pub(crate) fn new(key: &'static str) -> Self {
        Self { key, known: None, pause_until: None }
    }

    /// The step that looks for a request. Its reply goes to [`Self::hear`].
    pub(crate) fn listen(&self) -> Step {
        Step::read(self.key)
    }

    pub(crate) fn hear(&mut self, request: Option<Bytes>) {
        if request != self.known {
            let micros = request.as_deref().and_then(|mut bytes| bytes.try_get_u32().ok());
            let pause = Duration::from_micros(micros.unwrap_or(0).into());
            self.pause_until = Some(Instant::now() + pause.min(LONGEST_PAUSE));
            // A copy, because a slice would keep its whole message alive.
            self.known = request.as_deref().map(Bytes::copy_from_slice);
        }
    }

    /// When the next change may start, if not now.
    pub(crate) fn take_pause(&mut self) -> Option<Instant> {
        self.pause_until.take().filter(|&until| until > Instant::now())
    }

    /// The step that asks, if an operation that began at `started` should now.
    pub(crate) fn ask(&mut self, round_trips: u32, started: Instant) -> Option<Step> {
        if !round_trips.is_multiple_of(ASK_EVERY) {
            return None;
        }
        let share = PAUSE_SHARE * f64::from(round_trips / ASK_EVERY);
        let pause = started.elapsed().mul_f64(share).min(LONGEST_PAUSE);
        let mut request = Vec::with_capacity(12);
        request.put_u32(pause.as_micros() as u32);
        request.put_u64(rand::random());
        self.known = Some(request.into());
        Some(Step::write(self.key, self.known.clone()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_is_honoured_once_and_briefly() {
        let mut requests = WaitRequests::new(SHIPPED_KEY);
        let endless = Some(Bytes::from_static(&[0xff; 12]));
        requests.hear(endless.clone());
        assert!(requests.pause_until.take().unwrap() <= Instant::now() + LONGEST_PAUSE);
        requests.hear(endless);
        assert_eq!(requests.take_pause(), None);
    }
}
