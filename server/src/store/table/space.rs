//! A space in memory, and its records as they are stored.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};

use bytes::Bytes;
use prost::Message;
use slmem_proto::Result;
use slmem_proto::v1::{SeatSummary, Shape};

use super::accounting::{Accounting, SEAT_OVERHEAD, cost};
use super::replies::SeatWithReplies;
use crate::seat::Moment;
use crate::store::interface::Priority;
use crate::store::layout::{self, Entry, Record};

/// The first clone of a `Bytes` allocates a count of references, which stays. For values
/// up to this size that would be much of their memory, so they are copied instead.
const COPIED_BYTES: usize = 256;

pub(super) type Spaces = BTreeMap<String, Space>;

#[derive(Default)]
pub(super) struct Space {
    pub shape: Option<Shape>,
    pub seats: BTreeMap<u32, SeatWithReplies>,
    pub registers: Registers,
}

#[derive(Default)]
pub(super) struct Registers {
    values: BTreeMap<String, Bytes>,
    /// The cost of all of them.
    cost: usize,
}

impl Registers {
    pub(super) fn get(&self, key: &str) -> Option<&Bytes> {
        self.values.get(key)
    }

    pub(super) fn count(&self) -> usize {
        self.values.len()
    }

    /// The registers whose keys sort after this one, in that order.
    pub(super) fn after<'a>(
        &'a self,
        key: &str,
    ) -> impl Iterator<Item = (&'a String, &'a Bytes)> + use<'a> {
        self.values.range::<str, _>((Excluded(key), Unbounded))
    }

    pub(super) fn write(
        &mut self,
        accounting: &mut Accounting,
        space: &str,
        key: &str,
        value: Option<&Bytes>,
        priority: Priority,
    ) -> Result<()> {
        let old = self.values.get_mut(key);
        let old_cost = old.as_ref().map_or(0, |old| cost(key, Some(old)));
        let new_cost = value.map_or(0, |value| cost(key, Some(value)));
        accounting.charge(old_cost, new_cost, priority)?;
        self.cost = self.cost + new_cost - old_cost;
        // A copy, because a slice would keep its whole network buffer alive.
        match (old, value.map(|value| Bytes::copy_from_slice(value))) {
            (Some(old), Some(value)) => *old = value,
            (None, Some(value)) => {
                self.values.insert(key.to_owned(), value);
                accounting.repeated_names += space.len();
            }
            (Some(_), None) => {
                self.values.remove(key);
                accounting.repeated_names -= space.len();
            }
            (None, None) => return Ok(()),
        }
        accounting.touch(|| Record::Register(space.into(), key.into()));
        Ok(())
    }

    /// Takes in a register from a file, whatever the store's limit.
    pub(super) fn load(
        &mut self,
        accounting: &mut Accounting,
        space: &str,
        key: String,
        value: Bytes,
    ) {
        let cost = cost(&key, Some(&value));
        self.cost += cost;
        accounting.stored += cost;
        accounting.repeated_names += space.len();
        self.values.insert(key, value);
    }
}

impl Space {
    /// The stored bytes that it counts for.
    pub(super) fn cost(&self) -> usize {
        (1 + self.seats.len()) * SEAT_OVERHEAD + self.registers.cost
    }

    pub(super) fn seat_summaries(&self, at: Moment) -> Vec<SeatSummary> {
        self.seats.iter().map(|(&process, entry)| entry.state.summary(process, at)).collect()
    }

    /// For [`free_in_turns`](crate::store::long_work::free_in_turns).
    pub(super) fn into_garbage(self) -> impl Iterator<Item = usize> {
        let seats = self.seats.into_values().map(|_| SEAT_OVERHEAD);
        seats.chain(self.registers.values.into_iter().map(|(key, value)| cost(&key, Some(&value))))
    }
}

fn share(value: &Bytes) -> Bytes {
    if value.len() <= COPIED_BYTES { Bytes::copy_from_slice(value) } else { value.clone() }
}

/// The value of a space's record, as it is stored.
pub(super) fn stored_value(spaces: &Spaces, record: &Record) -> Option<Bytes> {
    let space = spaces.get(record.space())?;
    match record {
        Record::Meta => None,
        Record::Shape(_) => Some(space.shape.as_ref()?.encode_to_vec().into()),
        Record::Seat(_, process) => Some(space.seats.get(process)?.encode().into()),
        Record::Register(_, key) => space.registers.get(key).map(share),
    }
}

/// The spaces' records whose keys sort after this record's key, in that order.
pub(super) fn entries_after<'a>(
    spaces: &'a Spaces,
    key: &str,
) -> impl Iterator<Item = Entry> + use<'a> {
    let after = Record::parse(key.as_bytes()).unwrap_or(Record::Meta);
    let rest = spaces.range::<str, _>((Included(after.space()), Unbounded));
    rest.flat_map(move |(name, space)| {
        let (with_shape, first_seat, last_key) = match &after {
            _ if name != after.space() => (true, 0, ""),
            Record::Meta | Record::Shape(_) => (false, 0, ""),
            Record::Seat(_, process) => (false, process + 1, ""),
            Record::Register(_, key) => (false, u32::MAX, key.as_str()),
        };
        let shape = space.shape.as_ref().filter(|_| with_shape);
        let shape =
            shape.map(|shape| Entry::new(Record::Shape(name.clone()).key(), shape.encode_to_vec()));
        let seats = (space.seats.range(first_seat..)).map(|(&process, seat)| {
            Entry::new(Record::Seat(name.clone(), process).key(), seat.encode())
        });
        let registers = (space.registers.after(last_key))
            .map(|(key, value)| Entry::new(layout::register_key(name, key), share(value)));
        shape.into_iter().chain(seats).chain(registers)
    })
}
