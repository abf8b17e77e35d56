//! Registers and seats in memory: the whole memory store, and the disk store's
//! working copy.
//!
//! The table is behind one lock, on the serving thread, so no call here may take long. Work
//! on all registers is done a page at a time.

mod accounting;
mod export;
mod replies;
mod space;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};
use std::time::{Duration, Instant};
use std::{io, mem};

use bytes::Bytes;
use prost::Message;
use slmem_proto::Result;
use slmem_proto::v1::{
    InspectSpaceResponse, Open, RegisterSummary, Reply, Seat, Shape, SpaceSummary, Steps,
};

use super::frames::Frame;
use super::interface::{LISTING_PAGE, Priority, check_vacant, no_such_space, owned};
use super::layout::{Entry, Meta, Record};
use super::long_work::TURN_BYTES;
use crate::config::Config;
use crate::seat::{self, Moment};
use accounting::{Accounting, Changes, SEAT_OVERHEAD};
pub(super) use export::Export;
use export::Exporter;
use replies::SeatWithReplies;
use space::{Registers, Space, Spaces};

pub(crate) struct Table {
    pub meta: Meta,
    spaces: Spaces,
    accounting: Accounting,
    exporter: Exporter,
    started: Instant,
    lease: Duration,
}

/// All that a write to one space's registers touches.
struct Writer<'a> {
    space: &'a str,
    registers: &'a mut Registers,
    accounting: &'a mut Accounting,
    exporter: &'a Exporter,
}

impl Writer<'_> {
    fn write(&mut self, key: &str, value: Option<&Bytes>, priority: Priority) -> Result<()> {
        if self.exporter.is_running() {
            let record = Record::Register(self.space.into(), key.into());
            let old = self.registers.get(key).cloned();
            let room = self.accounting.export_limit();
            self.exporter.before_change(&record, old, value.is_none(), room);
        }
        self.registers.write(self.accounting, self.space, key, value, priority)
    }
}

impl Table {
    pub(crate) fn new(config: &Config) -> Self {
        let capacity = usize::try_from(config.max_stored_bytes).unwrap_or(usize::MAX);
        Self {
            meta: Meta::fresh(),
            spaces: BTreeMap::new(),
            accounting: Accounting { capacity, ..Accounting::default() },
            exporter: Exporter::default(),
            started: Instant::now(),
            lease: config.lease,
        }
    }

    fn moment(&self) -> Moment {
        Moment::new(self.started.elapsed(), self.lease)
    }

    pub(crate) fn version(&self) -> u64 {
        self.accounting.version
    }

    pub(crate) fn stored_bytes(&self) -> u64 {
        self.accounting.stored as u64
    }

    pub(crate) fn place(&mut self, placement: Option<u64>) -> Result<()> {
        let placed = self.meta.placed(placement)?;
        if placed != self.meta {
            self.meta = placed;
            self.accounting.touch(|| Record::Meta);
        }
        Ok(())
    }

    pub(crate) fn read(&self, space: &str, key: &str) -> Option<Bytes> {
        self.spaces.get(space)?.registers.get(key).cloned()
    }

    pub(crate) fn write(&mut self, name: &str, key: &str, value: Option<&Bytes>) -> Result<()> {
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
        let accounting = &mut self.accounting;
        let mut writer = Writer { space: name, registers, accounting, exporter: &self.exporter };
        let written = writer.write(key, value, Priority::Normal);
        if registers.count() == 0 {
            self.spaces.remove(name);
            self.accounting.stored -= SEAT_OVERHEAD;
        }
        written
    }

    pub(crate) fn take_seat(&mut self, open: &Open) -> Result<Seat> {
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

        for record in [Record::Shape(open.space.clone()), Record::Seat(open.space.clone(), process)]
        {
            if self.exporter.is_running() {
                let old = space::stored_value(&self.spaces, &record);
                self.exporter.before_change(&record, old, false, self.accounting.export_limit());
            }
            self.accounting.touch(|| record);
        }
        let space = self.spaces.entry(open.space.clone()).or_default();
        space.shape.clone_from(&open.shape);
        let entry = space.seats.entry(process).or_default();
        if entry.state.epoch != state.epoch {
            entry.vacate(&mut self.accounting);
        }
        entry.state = state;
        Ok(state.seat(&open.space, process, self.meta.identity))
    }

    /// The parts that a holder works on, unless it has been fenced.
    fn held<'a>(&'a mut self, seat: &'a Seat) -> Result<(&'a mut SeatWithReplies, Writer<'a>)> {
        seat::check_store(Some(seat.store), self.meta.identity)?;
        let parts = self.spaces.get_mut(&seat.space).and_then(|space| {
            let entry = space.seats.get_mut(&seat.process).filter(|entry| entry.state.is(seat))?;
            let writer = Writer {
                space: &seat.space,
                registers: &mut space.registers,
                accounting: &mut self.accounting,
                exporter: &self.exporter,
            };
            Some((entry, writer))
        });
        parts.ok_or_else(|| seat::fenced(&seat.space, seat.process))
    }

    pub(crate) fn renew(&mut self, seat: &Seat) -> Result<()> {
        self.held(seat)?.0.state.expires = self.moment().lease_end;
        Ok(())
    }

    pub(crate) fn close(&mut self, seat: &Seat) -> Result<()> {
        let (entry, Writer { accounting, .. }) = self.held(seat)?;
        entry.vacate(accounting);
        accounting.touch(|| Record::Seat(seat.space.clone(), seat.process));
        Ok(())
    }

    /// See [`StepRunner::run`](super::interface::StepRunner::run).
    pub(crate) fn run(
        &mut self,
        seat: &Seat,
        list: &Steps,
        mut room: usize,
        priority: Priority,
    ) -> Result<Vec<Reply>> {
        let (entry, mut writer) = self.held(seat)?;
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
                match writer.write(&step.key, step.value.as_ref(), priority) {
                    Ok(()) => {}
                    Err(full) if replies.is_empty() => return Err(full),
                    Err(_) => break,
                }
            } else {
                reply.value = writer.registers.get(&step.key).cloned();
                if !fits(&reply) {
                    break;
                }
            }
            entry.state.next += 1;
            entry.keep(writer.accounting, reply.clone());
            replies.push(reply);
        }
        let accounting = writer.accounting;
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
            .filter(|(_, (_, entry))| entry.kept_bytes() > 0)
            .collect();
        seats.sort_by_key(|(_, (_, entry))| Reverse(entry.kept_bytes()));
        for (name, (&process, entry)) in seats {
            let Some(excess @ 1..) = accounting.kept.checked_sub(target) else { break };
            entry.shrink_to(accounting, entry.kept_bytes().saturating_sub(excess));
            accounting.touch(|| Record::Seat(name.clone(), process));
        }
    }

    /// Frees the seats whose leases have ended, in one turn's worth of the spaces after this
    /// one. Unless that was all, it names the last of them.
    pub(crate) fn expire(&mut self, after: &str) -> Option<String> {
        let at = self.moment();
        let mut visited = 0;
        for (name, space) in self.spaces.range_mut::<str, _>((Excluded(after), Unbounded)) {
            for (&process, entry) in &mut space.seats {
                if entry.state.holder != 0 && !entry.state.is_held(at) {
                    tracing::info!(space = ?name, process, "seat expired");
                    entry.vacate(&mut self.accounting);
                    self.accounting.touch(|| Record::Seat(name.clone(), process));
                }
            }
            visited += (1 + space.seats.len()) * SEAT_OVERHEAD;
            if visited >= TURN_BYTES {
                return Some(name.clone());
            }
        }
        None
    }

    pub(crate) fn list(&self, after: &str) -> Vec<SpaceSummary> {
        let page = self.spaces.range::<str, _>((Excluded(after), Unbounded)).take(LISTING_PAGE);
        page.map(|(name, space)| SpaceSummary { name: name.clone(), shape: space.shape.clone() })
            .collect()
    }

    pub(crate) fn inspect(&self, name: &str, after: &str) -> Result<InspectSpaceResponse> {
        let space = self.spaces.get(name).ok_or_else(|| no_such_space(name))?;
        let page = space.registers.after(after).take(LISTING_PAGE);
        Ok(InspectSpaceResponse {
            shape: space.shape.clone(),
            seats: space.seat_summaries(self.moment()),
            registers: page
                .map(|(key, value)| RegisterSummary { key: key.clone(), bytes: value.len() as u32 })
                .collect(),
        })
    }

    /// Deletes a space at once, however large it is. Its memory is freed later.
    pub(crate) fn delete(&mut self, name: &str, force: bool) -> Result<()> {
        let space = self.spaces.get(name).ok_or_else(|| no_such_space(name))?;
        if !force {
            check_vacant(name, &space.seat_summaries(self.moment()))?;
        }
        let mut space = self.spaces.remove(name).unwrap_or_default();
        for entry in space.seats.values_mut() {
            entry.vacate(&mut self.accounting);
        }
        self.accounting.stored -= space.cost();
        self.accounting.repeated_names -= name.len() * space.registers.count();
        self.accounting.note_deleted(name);
        self.exporter.dispose_of(name, space);
        Ok(())
    }

    /// Takes in a record from a file. A seat that was held gets a new lease.
    pub(crate) fn load(&mut self, key: &str, value: Bytes) -> io::Result<()> {
        let record = Record::parse(key.as_bytes())
            .ok_or_else(|| io::Error::other(format!("{key:?} is not the key of a record")))?;
        if record == Record::Meta {
            self.meta = Meta::decode(value)?;
            return Ok(());
        }
        let expires = self.moment().lease_end;
        let accounting = &mut self.accounting;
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
            Record::Register(name, key) => space.registers.load(accounting, &name, key, value),
            _ => space.shape = Some(Shape::decode(value)?),
        }
        Ok(())
    }

    /// Begins to note what changes.
    pub(crate) fn track_changes(&mut self) {
        self.accounting.changes = Some(Changes::default());
    }

    /// All that has changed since the last call.
    pub(crate) fn take_changes(&mut self) -> Frame {
        let Changes { deleted_spaces, records } =
            self.accounting.changes.as_mut().map(mem::take).unwrap_or_default();
        let entries = records.iter().map(|record| self.entry(record)).collect();
        Frame { deleted_spaces, entries, commit: None }
    }

    /// An upper bound on the bytes that all records take in a file.
    pub(crate) fn encoded_bytes(&self) -> u64 {
        (self.accounting.stored + self.accounting.kept + self.accounting.repeated_names) as u64
    }

    /// A record as it is stored.
    pub(crate) fn entry(&self, record: &Record) -> Entry {
        let value = match record {
            Record::Meta => Some(self.meta.encode_to_vec().into()),
            _ => space::stored_value(&self.spaces, record),
        };
        Entry { key: record.key(), value }
    }

    /// The spaces' records whose keys sort after this record's key, in that order.
    pub(crate) fn entries_after<'a>(&'a self, key: &str) -> impl Iterator<Item = Entry> + use<'a> {
        space::entries_after(&self.spaces, key)
    }

    /// Fixes the spaces' records as they are now, for [`export_page`](Self::export_page).
    pub(crate) fn begin_export(&mut self) -> Result<Export> {
        self.exporter.begin()
    }

    /// One turn's worth of an export's records, which may be none, or `None` after the last.
    pub(crate) fn export_page(&self, export: &Export) -> Result<Option<Vec<Entry>>> {
        export.next_page(&self.spaces)
    }
}
