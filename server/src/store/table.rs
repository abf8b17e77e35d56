//! Registers and seats in memory: the whole memory store, and the disk store's
//! working copy.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};
use std::io;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::time::{Duration, Instant};

use bytes::Bytes;
use prost::Message;
use slmem_proto::Result;
use slmem_proto::v1::{
    InspectSpaceResponse, Open, RegisterSummary, Reply, Seat, Shape, SpaceSummary, Steps,
};

use super::accounting::Accounting;
use super::layout::{Entry, Meta, Record};
use super::replies::SeatWithReplies;
use super::{Priority, REGISTERS_PAGE, SPACES_PAGE, check_vacant, no_such_space, owned};
use crate::Config;
use crate::seat::{self, Moment};

/// What a register, and a seat or a space, cost beyond their own bytes.
const REGISTER_OVERHEAD: usize = 128;
const SEAT_OVERHEAD: usize = 2048;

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

fn cost(key: &str, value: Option<&Bytes>) -> usize {
    value.map_or(0, |value| key.len() + value.len() + REGISTER_OVERHEAD)
}

fn write(
    accounting: &mut Accounting,
    registers: &mut BTreeMap<String, Bytes>,
    (space, key): (&str, &str),
    value: Option<&Bytes>,
    priority: Priority,
) -> Result<()> {
    let old = registers.get_mut(key);
    accounting.charge(cost(key, old.as_deref()), cost(key, value), priority)?;
    // A copy, because a slice would keep its whole network buffer alive.
    match (old, value.map(|value| Bytes::copy_from_slice(value))) {
        (Some(old), Some(value)) => *old = value,
        (None, Some(value)) => {
            registers.insert(key.to_owned(), value);
            accounting.repeated_names += space.len();
        }
        (Some(_), None) => {
            registers.remove(key);
            accounting.repeated_names -= space.len();
        }
        (None, None) => return Ok(()),
    }
    accounting.touch(|| Record::Register(space.into(), key.into()));
    Ok(())
}

impl Table {
    pub fn new(config: &Config) -> Self {
        let capacity = usize::try_from(config.max_stored_bytes).unwrap_or(usize::MAX);
        Self {
            meta: Meta::fresh(),
            spaces: BTreeMap::new(),
            accounting: Accounting { capacity, ..Accounting::default() },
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
            if value.is_none() {
                return Ok(());
            }
            self.accounting.charge(0, SEAT_OVERHEAD, Priority::Normal)?;
        }
        let registers = &mut self.spaces.entry(name.to_owned()).or_default().registers;
        let written = write(&mut self.accounting, registers, (name, key), value, Priority::Normal);
        if registers.is_empty() {
            self.spaces.remove(name);
            self.accounting.stored -= SEAT_OVERHEAD;
        }
        written
    }

    pub fn take_seat(&mut self, open: &Open) -> Result<Seat> {
        seat::check_store(open.store, self.meta.describe().store)?;
        self.place(Some(open.placement))?;
        let space = self.spaces.get(&open.space);
        let entries = space.iter().flat_map(|space| &space.seats);
        let seats: BTreeMap<_, _> =
            entries.map(|(&process, entry)| (process, entry.state)).collect();
        let shape = space.and_then(|space| space.shape.as_ref());
        let (process, state) = seat::grant(open, shape, &seats, self.moment())?;
        let new = usize::from(space.is_none()) + usize::from(!seats.contains_key(&process));
        let priority = if space.is_some() { Priority::Reserve } else { Priority::Normal };
        self.accounting.charge(0, new * SEAT_OVERHEAD, priority)?;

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
    pub fn run(
        &mut self,
        seat: &Seat,
        list: &Steps,
        mut room: usize,
        priority: Priority,
    ) -> Result<Vec<Reply>> {
        let (entry, registers, accounting) = self.held(seat)?;
        let mut fits =
            |reply: &Reply| room.checked_sub(reply.size()).map(|rest| room = rest).is_some();
        let repeated = entry.state.repeated(list.first, list.steps.len())?;
        if repeated > 0 {
            let kept =
                entry.replies_from(list.first).ok_or_else(|| seat::reply_gone(list.first))?;
            return Ok(kept.take(repeated).take_while(|reply| fits(reply)).cloned().collect());
        }

        let mut replies = Vec::with_capacity(list.steps.len());
        for step in &list.steps {
            let mut reply = Reply::default();
            if step.is_write() {
                let value = step.value.as_ref();
                match write(accounting, registers, (&seat.space, &step.key), value, priority) {
                    Ok(()) => {}
                    Err(full) if replies.is_empty() => return Err(full),
                    Err(_) => break,
                }
            } else {
                reply.value = registers.get(&step.key).cloned();
                if !fits(&reply) {
                    break;
                }
            }
            entry.state.next += 1;
            entry.keep(accounting, reply.clone());
            replies.push(reply);
        }
        entry.forget(accounting, list.acknowledged.min(list.first));
        accounting.touch(|| Record::Seat(seat.space.clone(), seat.process));
        if accounting.kept > accounting.kept_limit() {
            self.shed_replies();
        }
        Ok(replies)
    }

    /// Brings the kept replies well under their limit, at the cost of the seats that keep
    /// the most. Otherwise idle readers of large values would leave no room for anyone else.
    fn shed_replies(&mut self) {
        let accounting = &mut self.accounting;
        let target = accounting.kept_limit() / 8 * 7;
        let mut seats: Vec<_> = (self.spaces.iter_mut())
            .flat_map(|(name, space)| space.seats.iter_mut().map(move |seat| (name, seat)))
            .collect();
        seats.sort_by_key(|(_, (_, entry))| Reverse(entry.kept_bytes()));
        for (name, (&process, entry)) in seats {
            let Some(excess @ 1..) = accounting.kept.checked_sub(target) else { break };
            entry.shrink_to(accounting, entry.kept_bytes().saturating_sub(excess));
            accounting.touch(|| Record::Seat(name.clone(), process));
        }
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
        let page = self.spaces.range::<str, _>((Excluded(after), Unbounded)).take(SPACES_PAGE);
        page.map(|(name, space)| SpaceSummary { name: name.clone(), shape: space.shape.clone() })
            .collect()
    }

    pub fn inspect(&self, name: &str, after: &str) -> Result<InspectSpaceResponse> {
        let (space, at) =
            (self.spaces.get(name).ok_or_else(|| no_such_space(name))?, self.moment());
        let page =
            space.registers.range::<str, _>((Excluded(after), Unbounded)).take(REGISTERS_PAGE);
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
            self.accounting.repeated_names -= name.len();
            self.accounting.touch(|| Record::Register(name.into(), key));
        }
        Ok(())
    }

    /// Takes in a record from a file. A seat that was held gets a new lease.
    pub fn load(&mut self, key: &str, value: Bytes) -> io::Result<()> {
        let record = Record::parse(key.as_bytes())
            .ok_or_else(|| io::Error::other(format!("{key:?} is not the key of a record")))?;
        if record == Record::Meta {
            self.meta = Meta::decode(value)?;
            return Ok(());
        }
        let (expires, accounting) = (self.moment().lease_end, &mut self.accounting);
        let space = self.spaces.entry(record.space().to_owned()).or_insert_with(|| {
            accounting.stored += SEAT_OVERHEAD;
            Space::default()
        });
        match record {
            Record::Seat(_, process) => {
                let mut entry = SeatWithReplies::decode(&value, accounting)?;
                entry.state.expires = expires;
                space.seats.insert(process, entry);
                accounting.stored += SEAT_OVERHEAD;
            }
            Record::Register(name, key) => {
                accounting.stored += cost(&key, Some(&value));
                accounting.repeated_names += name.len();
                space.registers.insert(key, value);
            }
            _ => space.shape = Some(Shape::decode(value)?),
        }
        Ok(())
    }

    /// Begins to note which records change.
    pub fn track_changes(&mut self) {
        self.accounting.dirty = Some(HashSet::new());
    }

    /// Every record that has changed since the last call.
    pub fn take_changes(&mut self) -> Vec<Entry> {
        let dirty = self.accounting.dirty.as_mut().map(std::mem::take).unwrap_or_default();
        dirty.iter().map(|record| self.entry(record)).collect()
    }

    /// An upper bound on the bytes that all records take in a file.
    pub fn encoded_bytes(&self) -> u64 {
        (self.accounting.stored + self.accounting.kept + self.accounting.repeated_names) as u64
    }

    /// The records whose keys sort after this one's, in that order.
    pub fn records_after(&self, after: &Record) -> impl Iterator<Item = Record> {
        let spaces = self.spaces.range::<str, _>((Included(after.space()), Unbounded));
        spaces.flat_map(move |(name, space)| {
            let (with_shape, first_seat, last_key) = match after {
                _ if name != after.space() => (space.shape.is_some(), 0, ""),
                Record::Meta | Record::Shape(_) => (false, 0, ""),
                Record::Seat(_, process) => (false, process + 1, ""),
                Record::Register(_, key) => (false, u32::MAX, key.as_str()),
            };
            let shape = with_shape.then(|| Record::Shape(name.clone()));
            let seats = space.seats.range(first_seat..);
            let registers = space.registers.range::<str, _>((Excluded(last_key), Unbounded));
            (shape.into_iter())
                .chain(seats.map(|(&process, _)| Record::Seat(name.clone(), process)))
                .chain(registers.map(|(key, _)| Record::Register(name.clone(), key.clone())))
        })
    }

    /// A record as it is stored.
    pub fn entry(&self, record: &Record) -> Entry {
        let space = self.spaces.get(record.space());
        let value = || {
            Some(match record {
                Record::Meta => self.meta.encode_to_vec().into(),
                Record::Shape(_) => space?.shape.as_ref()?.encode_to_vec().into(),
                Record::Seat(_, process) => space?.seats.get(process)?.encode().into(),
                Record::Register(_, key) => space?.registers.get(key)?.clone(),
            })
        };
        Entry { key: record.key(), value: value() }
    }
}
