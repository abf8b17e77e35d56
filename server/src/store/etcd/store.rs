//! The etcd store's answers to all requests but steps.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures::stream::BoxStream;
use slmem_proto::v1::{
    IdentifyResponse, InspectSpaceResponse, Open, RegisterSummary, Seat, SeatSummary, Shape,
    SpaceSummary,
};
use slmem_proto::{Reason, Result};

use super::keyspace::{ATTEMPTS, Etcd, REGISTERS_PAGE, TICK, contended, decode};
use super::requests::{self, KeyValue, RangeRequest, TxnRequest, get, set};
use super::scan::Scan;
use super::steps::{EtcdRunner, StoredSeat};
use super::{cluster, errors};
use crate::seat::{self, Moment};
use crate::store::interface::{
    Health, LISTING_PAGE, Priority, StepRunner, Store, check_vacant, no_such_space, owned,
};
use crate::store::layout::{self, Entry, Record, bounds};

/// How many keys one request of a listing asks for. etcd loads their values, though it
/// does not send them.
const LISTED_KEYS: usize = 256;
/// A page of spaces ends after this many such requests, so that it comes in good time.
const LISTING_REQUESTS: usize = 32;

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

impl Etcd {
    /// The keys of a space's shape and seats.
    fn seat_keys(&self, space: &str) -> RangeRequest {
        self.between(&bounds(space).start, &Record::Register(space.into(), String::new()).key(), 0)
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
        let backing_up = self.is_backing_up().await?;
        let revision = self.cluster.revision();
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
        let keys = self.between(&bounds(after).end, layout::END, LISTED_KEYS);
        let mut scan = Scan::new(RangeRequest { keys_only: true, ..keys });
        // The first record of each space, which is its shape if it has one.
        let mut firsts = Vec::<Record>::new();
        for requests in 0.. {
            let enough = firsts.len() >= LISTING_PAGE || requests >= LISTING_REQUESTS;
            if scan.is_over() || (enough && !firsts.is_empty()) {
                break;
            }
            firsts
                .extend(scan.page(&self.cluster).await?.iter().filter_map(|key| self.record(key)));
            firsts.dedup_by(|later, first| later.space() == first.space());
            if let Some(last) = firsts.last() {
                scan.skip_to(self.prefixed(&bounds(last.space()).end));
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
        let mut scan = Scan::new(self.between(&start, &bounds(space).end, REGISTERS_PAGE));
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
        let Range { start, end } = bounds(space);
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

    async fn upkeep(&self) -> Health {
        let survey = self.cluster.survey().await;
        // Without a leader there is no point in waiting for a read.
        let maintained = match (&survey.status, &survey.denied) {
            (None, None) => Err("no voting member of etcd answers and has a leader".to_owned()),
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
        Health { healthy, stored_bytes: status.db_size_in_use as u64 }
    }
}
