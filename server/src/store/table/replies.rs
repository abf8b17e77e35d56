//! A seat in a table, with the replies that it keeps to answer resent steps.

use std::collections::VecDeque;

use prost::{DecodeError, Message};
use slmem_proto::limits::{KEPT_BYTES, KEPT_REPLIES};
use slmem_proto::v1::Reply;

use super::accounting::Accounting;
use crate::seat::SeatState;

/// What a kept reply costs beyond its value.
const REPLY_OVERHEAD: usize = size_of::<Reply>();

#[derive(Default)]
pub(super) struct SeatWithReplies {
    pub state: SeatState,
    /// The last of them answers step `state.next - 1`.
    kept: VecDeque<Reply>,
    kept_bytes: usize,
}

/// A [`SeatWithReplies`] on disk.
#[derive(prost::Message)]
struct StoredSeat {
    #[prost(message, required, tag = "1")]
    state: SeatState,
    #[prost(message, repeated, tag = "2")]
    kept: Vec<Reply>,
}

impl SeatWithReplies {
    pub(super) fn decode(bytes: &[u8], accounting: &mut Accounting) -> Result<Self, DecodeError> {
        let StoredSeat { state, kept } = StoredSeat::decode(bytes)?;
        let mut seat = Self { state, ..Self::default() };
        for reply in kept {
            seat.keep(accounting, reply);
        }
        Ok(seat)
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        StoredSeat { state: self.state, kept: self.kept.clone().into() }.encode_to_vec()
    }

    pub(super) fn kept_bytes(&self) -> usize {
        self.kept_bytes
    }

    fn first_kept(&self) -> u64 {
        self.state.next.saturating_sub(self.kept.len() as u64)
    }

    /// The replies from step `first` on, unless that one has been forgotten.
    pub(super) fn replies_from(&self, first: u64) -> Option<impl Iterator<Item = &Reply>> {
        Some(self.kept.iter().skip(first.checked_sub(self.first_kept())? as usize))
    }

    pub(super) fn keep(&mut self, accounting: &mut Accounting, reply: Reply) {
        self.kept_bytes += reply.size() + REPLY_OVERHEAD;
        accounting.kept += reply.size() + REPLY_OVERHEAD;
        self.kept.push_back(reply);
    }

    /// Forgets the replies below `acknowledged`, and the oldest of too many.
    pub(super) fn forget(&mut self, accounting: &mut Accounting, acknowledged: u64) {
        self.forget_while(accounting, |seat| {
            seat.first_kept() < acknowledged
                || seat.kept.len() > KEPT_REPLIES
                || seat.kept_bytes > KEPT_BYTES
        });
    }

    /// Forgets the oldest replies, until at most `bytes` are left.
    pub(super) fn shrink_to(&mut self, accounting: &mut Accounting, bytes: usize) {
        self.forget_while(accounting, |seat| seat.kept_bytes > bytes);
    }

    fn forget_while(&mut self, accounting: &mut Accounting, too_many: impl Fn(&Self) -> bool) {
        while too_many(self)
            && let Some(reply) = self.kept.pop_front()
        {
            self.kept_bytes -= reply.size() + REPLY_OVERHEAD;
            accounting.kept -= reply.size() + REPLY_OVERHEAD;
        }
        // One long list must not leave the queue large for good.
        if self.kept.capacity() > 4 * self.kept.len() + 256 {
            self.kept.shrink_to_fit();
        }
    }

    pub(super) fn vacate(&mut self, accounting: &mut Accounting) {
        self.shrink_to(accounting, 0);
        self.kept = VecDeque::new();
        self.state.holder = 0;
    }
}
