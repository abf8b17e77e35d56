//! One process: its link, and whether it is held, withheld or partitioned.

use std::time::{Duration, Instant};

use slmem_proto::v1::{AdvanceResponse, Seat, Step, Verb};
use tokio::sync::{oneshot, watch};

/// How long a process whose link the proxy broke is expected to come back.
const RETURN_WAIT: Duration = Duration::from_secs(10);

/// A space and a process id.
pub type LaneId = (String, u32);

/// How long a hold, withhold or partition stays in force.
#[derive(Clone, Copy, Default)]
pub enum Span {
    #[default]
    Off,
    /// It was ordered through the control service, and lasts until it is lifted.
    Ordered,
    /// A rule fired it. It lasts until this time, or else until it is lifted.
    Fired(Option<Instant>),
}

impl Span {
    pub fn is_on(self, now: Instant) -> bool {
        !matches!(self, Self::Off) && self.end().is_none_or(|end| now < end)
    }

    pub fn end(self) -> Option<Instant> {
        if let Self::Fired(end) = self { end } else { None }
    }
}

#[derive(Clone, Copy, Default)]
enum Presence {
    /// The process has never connected, or has ended its link itself.
    #[default]
    Absent,
    Connected,
    /// The proxy broke or refused its link at this time.
    CutOff(Instant),
}

/// What the proxy knows of one process. It is kept when a link ends, so that the
/// steps which the next link resends are recognized.
#[derive(Default)]
pub struct Lane {
    pub held: Span,
    pub withholding: Span,
    /// Replies to earlier steps than this are not withheld.
    pub withhold_from: u64,
    pub partitioned: Span,

    /// The number of the current link. A relay with another number must end.
    pub link: u64,
    presence: Presence,
    pub cuts: u64,
    /// Wakes the relay when any of these fields has changed.
    pub wake: watch::Sender<()>,

    /// The seat's epoch and holder. Steps are numbered afresh when these change.
    occupant: (u64, u64),
    /// The number of the first step that has not been matched against the rules.
    pub next_to_match: u64,
    /// The number of the first step that has not been passed to the server.
    pub next_to_pass: u64,

    pub waiting_step: Option<Step>,
    pub reply_withheld: bool,
    /// While this is set, one held step may pass, and its reply is sent here.
    pub permit: Option<oneshot::Sender<AdvanceResponse>>,
}

impl Lane {
    pub fn is_connected(&self) -> bool {
        matches!(self.presence, Presence::Connected)
    }

    /// Whether the process is connected, or is expected back after a fault.
    pub fn is_present(&self, now: Instant) -> bool {
        match self.presence {
            Presence::Absent => false,
            Presence::Connected => true,
            Presence::CutOff(at) => now < at + RETURN_WAIT || self.partitioned.is_on(now),
        }
    }

    /// Begins a new link, in place of any other.
    pub fn connect(&mut self, seat: &Seat) {
        self.disconnect();
        self.presence = Presence::Connected;
        if self.occupant != (seat.epoch, seat.holder) {
            self.occupant = (seat.epoch, seat.holder);
            (self.next_to_match, self.next_to_pass, self.withhold_from) = (0, 0, 0);
        }
    }

    /// Ends the current link, if there is one.
    pub fn disconnect(&mut self) {
        self.link += 1;
        (self.presence, self.waiting_step, self.reply_withheld) = (Presence::Absent, None, false);
        self.wake.send_replace(());
    }

    /// Breaks the current link, if there is one, as a fault.
    pub fn cut(&mut self) {
        if self.is_connected() {
            self.cuts += 1;
            self.disconnect();
            self.refuse();
        }
    }

    /// Notes that the process wants a link, and that the proxy denies it one.
    pub fn refuse(&mut self) {
        self.presence = Presence::CutOff(Instant::now());
    }

    /// The faults that last, each with the verb that begins it.
    pub fn spans(&self) -> [(Verb, Span); 3] {
        [
            (Verb::Hold, self.held),
            (Verb::Withhold, self.withholding),
            (Verb::Partition, self.partitioned),
        ]
    }

    /// Carries out a verb. A fault that it begins lasts for `span`, and withholds
    /// nothing before the reply to step `from`.
    pub fn apply(&mut self, verb: Verb, span: Span, from: u64) {
        match verb {
            Verb::Hold => self.held = span,
            Verb::Release => (self.held, self.waiting_step) = (Span::Off, None),
            Verb::Withhold => (self.withholding, self.withhold_from) = (span, from),
            Verb::Deliver => (self.withholding, self.reply_withheld) = (Span::Off, false),
            Verb::Cut => self.cut(),
            Verb::Partition => {
                self.partitioned = span;
                self.cut();
            }
            Verb::Heal => self.partitioned = Span::Off,
            Verb::Unspecified => {}
        }
        self.wake.send_replace(());
    }
}
