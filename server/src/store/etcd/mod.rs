//! The store in an etcd cluster. The server keeps nothing, so any number may serve it.
//!
//! Nothing is retried here after an unknown outcome. The session ends, and its
//! client resumes, on this server or another. Leases run on the servers' wall
//! clocks.

mod backup;
mod capacity;
mod cluster;
mod compaction;
mod complaint;
mod errors;
mod identity;
mod quota;
mod requests;
mod scan;
mod startup;
mod steps;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use futures::stream::BoxStream;
use parking_lot::Mutex;
use prost::Message;
use slmem_proto::v1::{
    IdentifyResponse, InspectSpaceResponse, Open, RegisterSummary, Seat, SeatSummary, Shape,
    SpaceSummary,
};
use slmem_proto::{Error, Reason, Result};

use super::layout::{self, Entry, Record, bounds};
use super::{
    Priority, REGISTERS_PAGE, Report, SPACES_PAGE, StepRunner, Store, check_vacant, no_such_space,
    owned,
};
use crate::seat::{self, Moment};
pub use backup::restore;
use capacity::Capacity;
use cluster::Cluster;
use complaint::Complaint;
use identity::Identities;
use requests::{KeyValue, RangeRequest, RequestOp, TxnRequest, TxnResponse, get, set, unchanged};
use scan::Scan;
use steps::{EtcdRunner, StoredSeat};

/// How often a transaction is made afresh because another got there first.
const ATTEMPTS: usize = 64;
/// A key that holds nothing. Deleting it takes a read through the Raft log.
const TICK: &str = "t";
/// How many keys one request of a listing asks for. etcd loads their values, though it
/// does not send them.
const LISTED_KEYS: usize = 256;
/// A page of spaces ends after this many such requests, so that it comes in good time.
const LISTING_REQUESTS: usize = 32;

pub struct Etcd {
    cluster: Cluster,
    capacity: Capacity,
    prefix: String,
    lease: Duration,
    /// How many steps fit in one transaction, beside the write of the seat.
    txn_steps: usize,
    identities: Mutex<Identities>,
    /// Why the store is not healthy, or why its size is not known.
    trouble: Complaint,
}

/// A space's shape and seats, each with the revision that wrote it.
#[derive(Default)]
struct SpaceSeats {
    shape: Option<(Shape, i64)>,
    seats: BTreeMap<u32, (StoredSeat, i64)>,
    /// The revision at which they were read.
    revision: i64,
}

impl SpaceSeats {
    fn summaries(&self, at: Moment) -> Vec<SeatSummary> {
        self.seats.iter().map(|(&id, (seat, _))| seat.state.summary(id, at)).collect()
    }
}

fn decode<M: Message + Default>(entry: &KeyValue) -> Result<M> {
    M::decode(entry.value.clone()).map_err(|cause| {
        let message = format!("etcd's key {:?} is not slmem's: {cause}", entry.key);
        Error::not_done(Reason::Undecodable, message)
    })
}

fn contended() -> Error {
    Error::not_done(Reason::Unavailable, "too many clients are changing this space's seats")
}

impl Etcd {
    fn moment(&self) -> Moment {
        Moment::new(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(), self.lease)
    }

    fn prefixed(&self, key: &str) -> Bytes {
        [&self.prefix, key].concat().into()
    }

    fn key(&self, record: &Record) -> Bytes {
        self.prefixed(&record.key())
    }

    fn record(&self, entry: &KeyValue) -> Option<Record> {
        Record::parse(entry.key.strip_prefix(self.prefix.as_bytes())?)
    }

    fn between(&self, start: &str, end: &str, limit: usize) -> RangeRequest {
        let (key, range_end) = (self.prefixed(start), self.prefixed(end));
        RangeRequest { key, range_end, limit: limit as i64, ..RangeRequest::default() }
    }

    /// Runs a transaction that writes.
    async fn txn(&self, txn: TxnRequest) -> Result<TxnResponse> {
        self.capacity.admit(&self.cluster, &txn).await;
        self.cluster.txn(txn).await
    }

    /// Whether a write must be refused, because it would grow a store that is full.
    async fn is_too_much(
        &self,
        key: Bytes,
        value: Option<&Bytes>,
        priority: Priority,
    ) -> Result<bool> {
        let Some(value) = value.filter(|_| self.capacity.is_full(priority)) else {
            return Ok(false);
        };
        Ok(self.cluster.get(key).await?.is_none_or(|old| old.value.len() < value.len()))
    }

    /// Runs operations if these records are as they were, and says whether it did.
    async fn run_if_unchanged(
        &self,
        records: &[(&Record, i64)],
        success: Vec<RequestOp>,
    ) -> Result<bool> {
        let compare = records.iter().map(|(record, at)| unchanged(self.key(record), *at)).collect();
        Ok(self.txn(TxnRequest { compare, success, failure: Vec::new() }).await?.succeeded)
    }

    fn put(&self, record: &Record, value: &impl Message) -> RequestOp {
        set(self.key(record), Some(value.encode_to_vec().into()))
    }

    /// The keys of a space's shape and seats.
    fn seat_keys(&self, space: &str) -> RangeRequest {
        self.between(&bounds(space).0, &Record::Register(space.into(), String::new()).key(), 0)
    }

    async fn space_seats(&self, space: &str) -> Result<SpaceSeats> {
        let response = self.cluster.range(self.seat_keys(space)).await?;
        let revision = response.header.unwrap_or_default().revision;
        let mut found = SpaceSeats { revision, ..SpaceSeats::default() };
        for entry in response.kvs {
            if let Some(Record::Seat(_, process)) = self.record(&entry) {
                found.seats.insert(process, (StoredSeat::read(&entry)?, entry.mod_revision));
            } else {
                found.shape = Some((decode(&entry)?, entry.mod_revision));
            }
        }
        Ok(found)
    }

    /// Compacts if that is due, and fails unless etcd gives a linearizable read.
    async fn maintain(&self, survey: &cluster::Survey) -> Result<()> {
        self.meta(None).await?;
        let (backing_up, revision) = (self.is_backing_up().await?, self.cluster.revision());
        if let Some(target) = self.capacity.observe(survey.status.as_ref(), revision, backing_up) {
            self.capacity.compact(&self.cluster, target).await;
            // etcd counts the pages that were freed only after its next writes.
            if self.capacity.is_full(Priority::Normal) {
                let put = set(self.prefixed(TICK), Some(Bytes::new()));
                self.run_if_unchanged(&[], vec![put]).await?;
            }
        }
        Ok(())
    }
}

#[tonic::async_trait]
impl Store for Etcd {
    async fn identify(&self, placement: Option<u64>) -> Result<IdentifyResponse> {
        Ok(self.meta(placement).await?.0.describe())
    }

    async fn read(&self, space: &str, key: &str) -> Result<Option<Bytes>> {
        let register = self.key(&Record::Register(space.into(), key.into()));
        let success = vec![get(register.clone()), set(self.prefixed(TICK), None)];
        let found = match self.cluster.txn(TxnRequest { success, ..TxnRequest::default() }).await {
            // At its quota etcd runs no transaction, but still gives a linearizable read.
            Err(full) if full.reason == Reason::Exhausted => self.cluster.get(register).await?,
            response => requests::found(response?).flatten().next(),
        };
        Ok(found.map(|entry| entry.value))
    }

    async fn write(&self, space: &str, key: &str, value: Option<Bytes>) -> Result<()> {
        let register = self.key(&Record::Register(space.into(), key.into()));
        if self.is_too_much(register.clone(), value.as_ref(), Priority::Normal).await? {
            return Err(self.capacity.full());
        }
        let write = set(register, value);
        let unowned =
            self.run_if_unchanged(&[(&Record::Shape(space.into()), 0)], vec![write]).await?;
        if unowned { Ok(()) } else { Err(owned(space)) }
    }

    async fn take_seat(&self, open: &Open) -> Result<Seat> {
        let (meta, _) = self.meta(Some(open.placement)).await?;
        seat::check_store(open.store, meta.describe().store)?;
        for _ in 0..ATTEMPTS {
            let SpaceSeats { shape, mut seats, .. } = self.space_seats(&open.space).await?;
            if shape.is_none() && self.capacity.is_full(Priority::Normal) {
                return Err(self.capacity.full());
            }
            let (shape, shape_revision) = shape.unzip();
            let states = seats.iter().map(|(&id, (seat, _))| (id, seat.state)).collect();
            let (process, state) = seat::grant(open, shape.as_ref(), &states, self.moment())?;

            let granted = state.seat(&open.space, process, meta.identity);
            let (last, last_revision) = seats.remove(&process).unwrap_or_default();
            if last.state.epoch == state.epoch {
                return Ok(granted);
            }

            let shape = Record::Shape(open.space.clone());
            let seat = Record::Seat(open.space.clone(), process);
            let puts = vec![
                self.put(&shape, &open.shape.clone().unwrap_or_default()),
                self.put(&seat, &StoredSeat { state, txns: Vec::new() }),
            ];
            // Every Open rewrites the shape, so its revision orders them. The seat's
            // own is left out of a takeover, or a busy holder would always win the race.
            let mut read = vec![(&shape, shape_revision.unwrap_or(0))];
            if !open.take_over {
                read.push((&seat, last_revision));
            }
            if self.run_if_unchanged(&read, puts).await? {
                return Ok(granted);
            }
        }
        Err(contended())
    }

    async fn attach(
        self: Arc<Self>,
        seat: Seat,
        priority: Priority,
    ) -> Result<Box<dyn StepRunner>> {
        Ok(Box::new(EtcdRunner::attach(self, seat, priority).await?))
    }

    async fn list(&self, after: &str) -> Result<Vec<SpaceSummary>> {
        let keys = self.between(&bounds(after).1, layout::END, LISTED_KEYS);
        let mut scan = Scan::new(RangeRequest { keys_only: true, ..keys });
        // The first record of each space, which is its shape if it has one.
        let mut firsts = Vec::<Record>::new();
        for requests in 0.. {
            let enough = firsts.len() >= SPACES_PAGE || requests >= LISTING_REQUESTS;
            if scan.is_over() || (enough && !firsts.is_empty()) {
                break;
            }
            firsts
                .extend(scan.page(&self.cluster).await?.iter().filter_map(|key| self.record(key)));
            firsts.dedup_by(|later, first| later.space() == first.space());
            if let Some(last) = firsts.last() {
                scan.skip_to(self.prefixed(&bounds(last.space()).1));
            }
        }

        let is_shape = |record: &&Record| matches!(record, Record::Shape(_));
        let mut spaces = Vec::new();
        for records in firsts.chunks(self.txn_steps) {
            let keys = records.iter().filter(is_shape).map(|shape| requests::one(self.key(shape)));
            let mut shapes = self.cluster.get_all(keys.collect()).await?.into_iter();
            for record in records {
                let shape = is_shape(&record).then(|| shapes.next()).flatten().flatten();
                let shape = shape.as_ref().map(decode).transpose()?;
                spaces.push(SpaceSummary { name: record.space().into(), shape });
            }
        }
        Ok(spaces)
    }

    async fn inspect(&self, space: &str, after: &str) -> Result<InspectSpaceResponse> {
        let found = self.space_seats(space).await?;
        let start = Record::Register(space.into(), format!("{after}\0")).key();
        let mut scan = Scan::new(self.between(&start, &bounds(space).1, REGISTERS_PAGE));
        let summary = |entry: KeyValue| match self.record(&entry)? {
            Record::Register(_, key) => {
                Some(RegisterSummary { key, bytes: entry.value.len() as u32 })
            }
            _ => None,
        };
        let mut registers = Vec::new();
        while registers.len() < REGISTERS_PAGE && !scan.is_over() {
            registers.extend(scan.page(&self.cluster).await?.into_iter().filter_map(summary));
        }
        if found.shape.is_none() && registers.is_empty() && after.is_empty() {
            return Err(no_such_space(space));
        }
        let seats = found.summaries(self.moment());
        Ok(InspectSpaceResponse { shape: found.shape.map(|(shape, _)| shape), seats, registers })
    }

    async fn delete(&self, space: &str, force: bool) -> Result<()> {
        let (start, end) = bounds(space);
        let keys = self.between(&start, &end, 1);
        if self
            .cluster
            .range(RangeRequest { keys_only: true, ..keys.clone() })
            .await?
            .kvs
            .is_empty()
        {
            return Err(no_such_space(space));
        }
        if force {
            return self.cluster.delete(keys).await;
        }
        for _ in 0..ATTEMPTS {
            let found = self.space_seats(space).await?;
            check_vacant(space, &found.summaries(self.moment()))?;
            // A join or a renewal since then has written one of these keys.
            let compare = vec![requests::none_written_after(self.seat_keys(space), found.revision)];
            let success = vec![requests::delete(keys.clone())];
            if self.txn(TxnRequest { compare, success, failure: Vec::new() }).await?.succeeded {
                return Ok(());
            }
        }
        Err(contended())
    }

    async fn export(self: Arc<Self>) -> Result<BoxStream<'static, Result<Entry>>> {
        self.read_everything().await
    }

    async fn upkeep(&self) -> Report {
        let survey = self.cluster.survey().await;
        // Without a leader there is no point in waiting for a read.
        let maintained = match (&survey.status, &survey.denied) {
            (None, None) => Err("no member of etcd answers and has a leader".to_owned()),
            _ => self.maintain(&survey).await.map_err(|error| error.message),
        };
        let status = survey.status.unwrap_or_default();
        let alarm = status.errors.first().map(|alarm| match alarm.contains("NOSPACE") {
            true => errors::AT_QUOTA.to_owned(),
            false => format!("etcd has raised an alarm: {alarm}"),
        });
        let trouble = survey.foreign.map(|error| error.message).or(alarm).or(maintained.err());
        let healthy = trouble.is_none();
        self.trouble.set(trouble.or(survey.denied.map(|error| {
            format!("cannot see how full etcd is, so it may reach its quota: {error}")
        })));
        Report { healthy, stored_bytes: status.db_size_in_use as u64 }
    }
}
