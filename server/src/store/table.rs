//! Registers and seats in memory: the whole memory store, and the disk store's
//! working copy.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::ops::Bound::{Excluded, Unbounded};
use std::time::{Duration, Instant};

use bytes::Bytes;
use prost::Message;
use slmem_proto::limits::{KEPT_BYTES, KEPT_REPLIES};
use slmem_proto::v1::{
    InspectSpaceResponse, Open, RegisterSummary, Reply, Seat, Shape, SpaceSummary, Steps,
};
use slmem_proto::{Error, Reason, Result};

use super::layout::{Meta, Record};
use super::{PAGE, check_vacant, no_such_space, owned};
use crate::Config;
use crate::seat::{self, Moment, SeatState};

/// What a register, a kept reply and a seat or space cost beyond their own bytes.
const REGISTER_OVERHEAD: usize = 128;
const REPLY_OVERHEAD: usize = size_of::<Reply>();
const SEAT_OVERHEAD: usize = 2048;
/// A list is interrupted once its replies hold this many bytes.
const REPLY_BYTES_AT_ONCE: usize = 2 << 20;

pub struct Table {
    pub meta: Meta,
    spaces: BTreeMap<String, Space>,
    accounting: Accounting,
    started: Instant,
    lease: Duration,
}

#[derive(Default)]
struct Space {
    shape: Option<Shape>,
    seats: BTreeMap<u32, SeatWithReplies>,
    registers: BTreeMap<String, Bytes>,
}

/// A seat, and the replies to its latest steps.
#[derive(Default)]
struct SeatWithReplies {
    state: SeatState,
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

/// Counts the bytes in use, and tracks which records have changed.
struct Accounting {
    capacity: usize,
    stored: usize,
    /// The bytes of all seats' kept replies. They may reach a quarter of the capacity.
    kept: usize,
    /// What has changed since the last commit, if there is a disk.
    dirty: Option<HashSet<Record>>,
    /// Rises with every change.
    version: u64,
}

impl Accounting {
    fn touch(&mut self, record: impl FnOnce() -> Record) {
        self.version += 1;
        if let Some(dirty) = &mut self.dirty {
            dirty.insert(record());
        }
    }

    /// Accounts for `old` bytes being replaced by `new`. Shrinking always succeeds.
    fn charge(&mut self, old: usize, new: usize) -> Result<()> {
        if new > old && self.stored + (new - old) > self.capacity {
            let message = format!("the server is at its limit of {} stored bytes", self.capacity);
            return Err(Error::not_done(Reason::Exhausted, message));
        }
        self.stored = self.stored + new - old;
        Ok(())
    }
}

fn cost(key: &str, value: Option<&Bytes>) -> usize {
    value.map_or(0, |value| key.len() + value.len() + REGISTER_OVERHEAD)
}

fn write(
    accounting: &mut Accounting,
    registers: &mut BTreeMap<String, Bytes>,
    (space, key): (&str, &str),
    value: Option<&Bytes>,
) -> Result<()> {
    let old = registers.get_mut(key);
    accounting.charge(cost(key, old.as_deref()), cost(key, value))?;
    // A copy, because a slice would keep its whole network buffer alive.
    match (old, value.map(|value| Bytes::copy_from_slice(value))) {
        (Some(old), Some(value)) => *old = value,
        (None, Some(value)) => _ = registers.insert(key.to_owned(), value),
        (_, None) => _ = registers.remove(key),
    }
    accounting.touch(|| Record::Register(space.into(), key.into()));
    Ok(())
}

impl SeatWithReplies {
    fn first_kept(&self) -> u64 {
        self.state.next - self.kept.len() as u64
    }

    fn keep(&mut self, accounting: &mut Accounting, reply: Reply) {
        self.kept_bytes += reply.size() + REPLY_OVERHEAD;
        accounting.kept += reply.size() + REPLY_OVERHEAD;
        self.kept.push_back(reply);
    }

    /// Forgets the replies below `acknowledged`, and the oldest of too many.
    fn forget(&mut self, accounting: &mut Accounting, acknowledged: u64) {
        while (self.first_kept() < acknowledged
            || self.kept.len() > KEPT_REPLIES
            || self.kept_bytes > KEPT_BYTES
            || accounting.kept > accounting.capacity / 4)
            && let Some(reply) = self.kept.pop_front()
        {
            self.kept_bytes -= reply.size() + REPLY_OVERHEAD;
            accounting.kept -= reply.size() + REPLY_OVERHEAD;
        }
    }

    fn vacate(&mut self, accounting: &mut Accounting) {
        self.forget(accounting, u64::MAX);
        self.kept = VecDeque::new();
        self.state.holder = 0;
    }
}

impl Table {
    pub fn new(config: &Config) -> Self {
        let capacity = usize::try_from(config.max_stored_bytes).unwrap_or(usize::MAX);
        Self {
            meta: Meta::fresh(),
            spaces: BTreeMap::new(),
            accounting: Accounting { capacity, stored: 0, kept: 0, dirty: None, version: 0 },
            started: Instant::now(),
            lease: config.lease,
        }
    }

    fn moment(&self) -> Moment {
        Moment::new(self.started.elapsed(), self.lease)
    }

    pub fn version(&self) -> u64 {
        self.accounting.version
    }

    pub fn stored_bytes(&self) -> u64 {
        self.accounting.stored as u64
    }

    pub fn place(&mut self, placement: Option<u64>) -> Result<()> {
        let placed = self.meta.placed(placement)?;
        if placed != self.meta {
            self.meta = placed;
            self.accounting.touch(|| Record::Meta);
        }
        Ok(())
    }

    pub fn read(&self, space: &str, key: &str) -> Option<Bytes> {
        self.spaces.get(space)?.registers.get(key).cloned()
    }

    pub fn write(&mut self, name: &str, key: &str, value: Option<&Bytes>) -> Result<()> {
        if self.spaces.get(name).is_some_and(|space| space.shape.is_some()) {
            return Err(owned(name));
        }
        if !self.spaces.contains_key(name) {
            self.accounting.charge(0, SEAT_OVERHEAD)?;
        }
        let registers = &mut self.spaces.entry(name.to_owned()).or_default().registers;
        let written = write(&mut self.accounting, registers, (name, key), value);
        if registers.is_empty() {
            self.spaces.remove(name);
            self.accounting.stored -= SEAT_OVERHEAD;
        }
        written
    }

    pub fn take_seat(&mut self, open: &Open) -> Result<Seat> {
        seat::check_store(open.store, self.meta.identity)?;
        self.place(Some(open.placement))?;
        let space = self.spaces.get(&open.space);
        let entries = space.iter().flat_map(|space| &space.seats);
        let seats: BTreeMap<_, _> =
            entries.map(|(&process, entry)| (process, entry.state)).collect();
        let shape = space.and_then(|space| space.shape.as_ref());
        let (process, state) = seat::grant(open, shape, &seats, self.moment())?;
        let new = usize::from(space.is_none()) + usize::from(!seats.contains_key(&process));
        self.accounting.charge(0, new * SEAT_OVERHEAD)?;

        let space = self.spaces.entry(open.space.clone()).or_default();
        space.shape.clone_from(&open.shape);
        let entry = space.seats.entry(process).or_default();
        if entry.state.epoch != state.epoch {
            entry.vacate(&mut self.accounting);
        }
        entry.state = state;
        self.accounting.touch(|| Record::Shape(open.space.clone()));
        self.accounting.touch(|| Record::Seat(open.space.clone(), process));
        Ok(state.seat(&open.space, process, self.meta.identity))
    }

    /// The parts that a holder works on, unless it has been fenced.
    fn held(
        &mut self,
        seat: &Seat,
    ) -> Result<(&mut SeatWithReplies, &mut BTreeMap<String, Bytes>, &mut Accounting)> {
        seat::check_store(Some(seat.store), self.meta.identity)?;
        let parts = self.spaces.get_mut(&seat.space).and_then(|space| {
            let entry = space.seats.get_mut(&seat.process).filter(|entry| entry.state.is(seat))?;
            Some((entry, &mut space.registers, &mut self.accounting))
        });
        parts.ok_or_else(|| seat::fenced(&seat.space, seat.process))
    }

    pub fn renew(&mut self, seat: &Seat) -> Result<()> {
        self.held(seat)?.0.state.expires = self.moment().lease_end;
        Ok(())
    }

    pub fn close(&mut self, seat: &Seat) -> Result<()> {
        let (entry, _, accounting) = self.held(seat)?;
        entry.vacate(accounting);
        accounting.touch(|| Record::Seat(seat.space.clone(), seat.process));
        Ok(())
    }

    /// See [`StepRunner::run`](super::StepRunner::run).
    pub fn run(&mut self, seat: &Seat, list: &Steps) -> Result<Vec<Reply>> {
        let (entry, registers, accounting) = self.held(seat)?;
        let repeated = entry.state.repeated(list.first, list.steps.len())?;
        if repeated > 0 {
            let gone = || seat::reply_gone(list.first);
            let skipped = list.first.checked_sub(entry.first_kept()).ok_or_else(gone)?;
            return Ok(entry.kept.iter().skip(skipped as usize).take(repeated).cloned().collect());
        }

        let (mut replies, mut bytes) = (Vec::with_capacity(list.steps.len()), 0);
        for step in &list.steps {
            let mut reply = Reply::default();
            if !step.is_write() {
                reply.value = registers.get(&step.key).cloned();
            } else if let Err(full) =
                write(accounting, registers, (&seat.space, &step.key), step.value.as_ref())
            {
                if replies.is_empty() {
                    return Err(full);
                }
                break;
            }
            bytes += reply.size();
            entry.state.next += 1;
            entry.keep(accounting, reply.clone());
            replies.push(reply);
            if bytes >= REPLY_BYTES_AT_ONCE {
                break;
            }
        }
        entry.forget(accounting, list.acknowledged.min(list.first));
        accounting.touch(|| Record::Seat(seat.space.clone(), seat.process));
        Ok(replies)
    }

    /// Frees the seats whose leases have ended.
    pub fn expire(&mut self) {
        let at = self.moment();
        for (name, space) in &mut self.spaces {
            for (&process, entry) in &mut space.seats {
                if entry.state.holder != 0 && !entry.state.is_held(at) {
                    tracing::info!(space = ?name, process, "seat expired");
                    entry.vacate(&mut self.accounting);
                    self.accounting.touch(|| Record::Seat(name.clone(), process));
                }
            }
        }
    }

    pub fn list(&self, after: &str) -> Vec<SpaceSummary> {
        let page = self.spaces.range::<str, _>((Excluded(after), Unbounded)).take(PAGE);
        page.map(|(name, space)| SpaceSummary { name: name.clone(), shape: space.shape.clone() })
            .collect()
    }

    pub fn inspect(&self, name: &str, after: &str) -> Result<InspectSpaceResponse> {
        let (space, at) =
            (self.spaces.get(name).ok_or_else(|| no_such_space(name))?, self.moment());
        let page = space.registers.range::<str, _>((Excluded(after), Unbounded)).take(PAGE);
        Ok(InspectSpaceResponse {
            shape: space.shape.clone(),
            seats: space.seats.iter().map(|(&id, entry)| entry.state.summary(id, at)).collect(),
            registers: page
                .map(|(key, value)| RegisterSummary { key: key.clone(), bytes: value.len() as u32 })
                .collect(),
        })
    }

    pub fn delete(&mut self, name: &str, force: bool) -> Result<()> {
        let seats = self.inspect(name, "")?.seats;
        check_vacant(name, if force { &[] } else { &seats })?;
        let space = self.spaces.remove(name).unwrap_or_default();
        self.accounting.stored -= (1 + space.seats.len()) * SEAT_OVERHEAD;
        self.accounting.touch(|| Record::Shape(name.into()));
        for (process, mut entry) in space.seats {
            entry.vacate(&mut self.accounting);
            self.accounting.touch(|| Record::Seat(name.into(), process));
        }
        for (key, value) in space.registers {
            self.accounting.stored -= cost(&key, Some(&value));
            self.accounting.touch(|| Record::Register(name.into(), key));
        }
        Ok(())
    }

    /// Takes in a record from the disk. A seat that was held gets a new lease.
    pub fn load(&mut self, record: Record, bytes: &[u8]) -> Result<(), prost::DecodeError> {
        if record == Record::Meta {
            self.meta = Meta::decode(bytes)?;
            return Ok(());
        }
        let (expires, accounting) = (self.moment().lease_end, &mut self.accounting);
        let space = self.spaces.entry(record.space().to_owned()).or_insert_with(|| {
            accounting.stored += SEAT_OVERHEAD;
            Space::default()
        });
        match record {
            Record::Seat(_, process) => {
                let StoredSeat { state, kept } = StoredSeat::decode(bytes)?;
                let entry = space.seats.entry(process).or_default();
                entry.state = SeatState { expires, ..state };
                kept.into_iter().for_each(|reply| entry.keep(accounting, reply));
                accounting.stored += SEAT_OVERHEAD;
            }
            Record::Register(_, key) => {
                let value = Bytes::copy_from_slice(bytes);
                accounting.stored += cost(&key, Some(&value));
                space.registers.insert(key, value);
            }
            _ => space.shape = Some(Shape::decode(bytes)?),
        }
        Ok(())
    }

    /// Every record that has changed since the last call, as one more commit.
    /// Changes are noted from the first call on.
    pub fn take_changes(&mut self) -> Vec<(String, Option<Bytes>)> {
        let mut dirty = self.accounting.dirty.replace(HashSet::new()).unwrap_or_default();
        self.meta.commits += 1;
        dirty.insert(Record::Meta);
        dirty.iter().map(|record| (record.key(), self.encode(record))).collect()
    }

    fn encode(&self, record: &Record) -> Option<Bytes> {
        let space = self.spaces.get(record.space());
        Some(match record {
            Record::Meta => self.meta.encode_to_vec().into(),
            Record::Shape(_) => space?.shape.as_ref()?.encode_to_vec().into(),
            Record::Seat(_, process) => {
                let SeatWithReplies { state, kept, .. } = space?.seats.get(process)?;
                StoredSeat { state: *state, kept: kept.clone().into() }.encode_to_vec().into()
            }
            Record::Register(_, key) => space?.registers.get(key)?.clone(),
        })
    }
}
