//! Who may hold a process id: the rules that all stores share.
//!
//! A seat is one process id of a space. Each new holder gets a higher epoch, and steps
//! from an older epoch are refused. The lease only decides when a silent holder may be
//! replaced, so a wrong clock can never let two holders' steps mix.

use std::collections::BTreeMap;
use std::time::Duration;

use slmem_proto::v1::{Open, Seat, SeatSummary, Shape};
use slmem_proto::{Error, Reason, Result};

/// A session renews its seat this many times in a lease.
pub(crate) const RENEWALS_PER_LEASE: u32 = 3;

/// What a store remembers of one process id. This is a stored format.
#[derive(Clone, Copy, PartialEq, prost::Message)]
pub(crate) struct SeatState {
    #[prost(uint64, tag = "1")]
    pub epoch: u64,
    /// The present holder, or 0 once the seat is closed or has expired.
    #[prost(fixed64, tag = "2")]
    pub holder: u64,
    /// The latest holder that did not just borrow the seat (see `Open.borrow`).
    #[prost(fixed64, tag = "3")]
    pub owner: u64,
    /// When the lease ends, in milliseconds on the store's clock.
    #[prost(uint64, tag = "4")]
    pub expires: u64,
    /// The number of the first step that has not run.
    #[prost(uint64, tag = "5")]
    pub next: u64,
}

/// A reading of the store's clock, in milliseconds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Moment {
    pub now: u64,
    /// When a lease that is renewed now ends: a whole lease after the next
    /// renewal is due.
    pub lease_end: u64,
}

impl Moment {
    pub(crate) fn new(now: Duration, lease: Duration) -> Self {
        let lease_end = now + lease + lease / RENEWALS_PER_LEASE;
        Self { now: now.as_millis() as u64, lease_end: lease_end.as_millis() as u64 }
    }
}

impl SeatState {
    pub(crate) fn is_held(&self, at: Moment) -> bool {
        self.holder != 0 && at.now < self.expires
    }

    fn is_free(&self, at: Moment) -> bool {
        !self.is_held(at) || self.holder != self.owner
    }

    /// Whether `seat` names the present holder, even if its lease has run out.
    pub(crate) fn is(&self, seat: &Seat) -> bool {
        self.holder != 0 && self.holder == seat.holder && self.epoch == seat.epoch
    }

    pub(crate) fn seat(&self, space: &str, process: u32, store: u64) -> Seat {
        Seat { space: space.to_owned(), process, epoch: self.epoch, holder: self.holder, store }
    }

    pub(crate) fn summary(&self, process: u32, at: Moment) -> SeatSummary {
        SeatSummary { process, epoch: self.epoch, held: self.is_held(at), steps: self.next }
    }

    /// How many steps of a list that begins at `first` have already run.
    pub(crate) fn repeated(&self, first: u64, length: usize) -> Result<usize> {
        match self.next.checked_sub(first) {
            Some(behind) => Ok(behind.min(length as u64) as usize),
            None => Err(Error::invalid(format!(
                "step {first} came before step {}; steps are numbered without gaps",
                self.next
            ))),
        }
    }
}

/// Chooses the seat that `open` gets, and its state from then on.
pub(crate) fn grant(
    open: &Open,
    shape: Option<&Shape>,
    seats: &BTreeMap<u32, SeatState>,
    at: Moment,
) -> Result<(u32, SeatState)> {
    let space = &open.space;
    let wanted = open.shape.clone().unwrap_or_default();
    if let Some(shape) = shape.filter(|&shape| *shape != wanted) {
        let message = format!("space {space:?} holds {shape}, not {wanted}");
        return Err(Error::not_done(Reason::Mismatch, message));
    }
    let resent = |(_, held): &(&u32, &SeatState)| held.holder == open.holder && held.is_held(at);
    if let Some((&process, &held)) = seats.iter().find(resent) {
        return Ok((process, SeatState { expires: at.lease_end, ..held }));
    }
    let of = |process| seats.get(&process).copied().unwrap_or_default();
    let taken = |message| Error::not_done(Reason::SeatTaken, message);
    let process = match open.process {
        Some(process) => process,
        None => {
            (0..wanted.processes).find(|&process| of(process).is_free(at)).ok_or_else(|| {
                taken(match wanted.processes {
                    1 => format!("the only seat of {space:?} is taken"),
                    seats => format!("all {seats} seats of {space:?} are taken"),
                })
            })?
        }
    };
    let last = of(process);
    if open.succeeds != 0 {
        if last.owner != open.succeeds && last.owner != open.holder {
            return Err(fenced(space, process));
        }
    } else if !last.is_free(at) && !open.take_over {
        return Err(taken(format!("process {process} of {space:?} is taken by another client")));
    }
    let state = SeatState {
        epoch: last.epoch + 1,
        holder: open.holder,
        owner: if open.borrow { last.owner } else { open.holder },
        expires: at.lease_end,
        next: 0,
    };
    Ok((process, state))
}

pub(crate) fn fenced(space: &str, process: u32) -> Error {
    let message = format!(
        "this client no longer holds process {process} of {space:?}: \
         the seat was taken over or expired, or the space was deleted"
    );
    Error::not_done(Reason::Fenced, message)
}

pub(crate) fn reply_gone(step: u64) -> Error {
    Error::unknown(
        Reason::ReplyGone,
        format!("step {step} has run, but its reply is no longer kept"),
    )
}

pub(crate) fn check_store(expected: Option<u64>, identity: u64) -> Result<()> {
    let Some(expected) = expected.filter(|&expected| expected != identity) else {
        return Ok(());
    };
    let message = format!(
        "the server has lost its data, or was restored from a backup: \
         this client knew store {expected:016x}, and now finds {identity:016x}"
    );
    Err(Error::unknown(Reason::StoreChanged, message))
}
