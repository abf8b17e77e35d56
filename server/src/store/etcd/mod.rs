//! The store in an etcd cluster. The server keeps nothing, so any number may serve it.
//!
//! Nothing is retried here after an unknown outcome. The session ends, and its
//! client resumes, on this server or another. Leases run on the servers' wall
//! clocks.

mod cluster;
mod compaction;
mod steps;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use bytes::Bytes;
use parking_lot::Mutex;
use prost::Message;
use slmem_proto::v1::{
    IdentifyResponse, InspectSpaceResponse, Open, RegisterSummary, Seat, Shape, SpaceSummary,
};
use slmem_proto::{Error, Reason, Result};

use super::layout::{self, Meta, Record, bounds, check_format};
use super::{PAGE, Report, StepRunner, Store, check_vacant, no_such_space, owned};
use crate::Config;
use crate::seat::{self, Moment};
use cluster::{Cluster, KeyValue, RangeRequest, RequestOp, TxnRequest, get, set, unchanged};
use compaction::Compactor;
use steps::{EtcdRunner, StoredSeat};

/// How often a transaction is made afresh because another got there first.
const ATTEMPTS: usize = 64;
/// How long a starting server waits for etcd.
const STARTUP: Duration = Duration::from_secs(15);
/// Unary reads write this key, which takes them through the log.
const TICK: &str = "t";

pub struct Etcd {
    cluster: Cluster,
    prefix: String,
    lease: Duration,
    compactor: Mutex<Compactor>,
}

/// A space's shape and seats, each with the revision that wrote it.
#[derive(Default)]
struct SpaceSeats {
    shape: Option<(Shape, i64)>,
    seats: BTreeMap<u32, (StoredSeat, i64)>,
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
    pub async fn connect(config: &Config, members: &[String]) -> Result<Self> {
        slmem_proto::limits::check_name("etcd's key prefix", &config.etcd.prefix)?;
        let store = Self {
            cluster: Cluster::new(members, &config.etcd.credentials)?,
            prefix: config.etcd.prefix.clone(),
            lease: config.lease,
            compactor: Mutex::new(Compactor::new(config.etcd.history)),
        };
        let started = Instant::now();
        while let Err(error) = store.meta(None).await {
            if error.reason != Reason::Unavailable || started.elapsed() > STARTUP {
                return Err(error);
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        Ok(store)
    }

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

    async fn range(&self, range: RangeRequest) -> Result<Vec<KeyValue>> {
        Ok(self.cluster.ranges(vec![cluster::range(range)]).await?.concat())
    }

    /// Runs operations if these records are as they were, and says whether it did.
    async fn run_if_unchanged(
        &self,
        records: &[(&Record, i64)],
        success: Vec<RequestOp>,
    ) -> Result<bool> {
        let compare = records.iter().map(|(record, at)| unchanged(self.key(record), *at)).collect();
        Ok(self.cluster.txn(TxnRequest { compare, success, failure: Vec::new() }).await?.succeeded)
    }

    fn put(&self, record: &Record, value: &impl Message) -> RequestOp {
        set(self.key(record), Some(value.encode_to_vec().into()))
    }

    /// What the store knows of itself. A prefix that is empty, or has been emptied,
    /// becomes a new store.
    async fn meta(&self, placement: Option<u64>) -> Result<Meta> {
        for _ in 0..ATTEMPTS {
            let found = self.cluster.ranges(vec![get(self.key(&Record::Meta))]).await?.concat();
            let stored: Option<Meta> = found.first().map(decode).transpose()?;
            let meta = stored.unwrap_or_else(Meta::fresh);
            check_format(meta.format_version)?;
            let meta = meta.placed(placement)?;
            let read = [(&Record::Meta, found.first().map_or(0, |entry| entry.mod_revision))];
            let put = vec![self.put(&Record::Meta, &meta)];
            if stored == Some(meta) || self.run_if_unchanged(&read, put).await? {
                return Ok(meta);
            }
        }
        Err(contended())
    }

    async fn space_seats(&self, space: &str) -> Result<SpaceSeats> {
        let registers = Record::Register(space.into(), String::new()).key();
        let mut found = SpaceSeats::default();
        for entry in self.range(self.between(&bounds(space).0, &registers, 0)).await? {
            if let Some(Record::Seat(_, process)) = self.record(&entry) {
                found.seats.insert(process, (StoredSeat::read(&entry)?, entry.mod_revision));
            } else {
                found.shape = Some((decode(&entry)?, entry.mod_revision));
            }
        }
        Ok(found)
    }
}

#[tonic::async_trait]
impl Store for Etcd {
    async fn identify(&self, placement: Option<u64>) -> Result<IdentifyResponse> {
        Ok(self.meta(placement).await?.describe())
    }

    async fn read(&self, space: &str, key: &str) -> Result<Option<Bytes>> {
        let register = self.key(&Record::Register(space.into(), key.into()));
        let success = vec![get(register), set(self.prefixed(TICK), Some(Bytes::new()))];
        let response = self.cluster.txn(TxnRequest { success, ..TxnRequest::default() }).await?;
        Ok(cluster::found(response).flatten().next().map(|entry| entry.value))
    }

    async fn write(&self, space: &str, key: &str, value: Option<Bytes>) -> Result<()> {
        let write = set(self.key(&Record::Register(space.into(), key.into())), value);
        let unowned =
            self.run_if_unchanged(&[(&Record::Shape(space.into()), 0)], vec![write]).await?;
        if unowned { Ok(()) } else { Err(owned(space)) }
    }

    async fn take_seat(&self, open: &Open) -> Result<Seat> {
        let identity = self.meta(Some(open.placement)).await?.identity;
        seat::check_store(open.store, identity)?;
        for _ in 0..ATTEMPTS {
            let SpaceSeats { shape, mut seats } = self.space_seats(&open.space).await?;
            let (shape, shape_revision) = shape.unzip();
            let states = seats.iter().map(|(&id, (seat, _))| (id, seat.state)).collect();
            let (process, state) = seat::grant(open, shape.as_ref(), &states, self.moment())?;

            let granted = state.seat(&open.space, process, identity);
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

    async fn attach(self: Arc<Self>, seat: Seat) -> Result<Box<dyn StepRunner>> {
        Ok(Box::new(EtcdRunner::attach(self, seat).await?))
    }

    async fn list(&self, after: &str) -> Result<Vec<SpaceSummary>> {
        let mut spaces = Vec::<SpaceSummary>::new();
        while spaces.len() < PAGE {
            let start = bounds(spaces.last().map_or(after, |last| &last.name)).1;
            let found = self.range(self.between(&start, layout::END, 1)).await?;
            let Some(record) = found.first().and_then(|entry| self.record(entry)) else { break };
            let shape =
                matches!(record, Record::Shape(_)).then(|| decode(&found[0])).transpose()?;
            spaces.push(SpaceSummary { name: record.space().into(), shape });
        }
        Ok(spaces)
    }

    async fn inspect(&self, space: &str, after: &str) -> Result<InspectSpaceResponse> {
        let (SpaceSeats { shape, seats }, at) = (self.space_seats(space).await?, self.moment());
        let start = Record::Register(space.into(), format!("{after}\0")).key();
        let page = self.range(self.between(&start, &bounds(space).1, PAGE)).await?;
        if shape.is_none() && page.is_empty() && after.is_empty() {
            return Err(no_such_space(space));
        }
        let summary = |entry: &KeyValue| match self.record(entry)? {
            Record::Register(_, key) => {
                Some(RegisterSummary { key, bytes: entry.value.len() as u32 })
            }
            _ => None,
        };
        Ok(InspectSpaceResponse {
            shape: shape.map(|(shape, _)| shape),
            seats: seats.iter().map(|(&id, (seat, _))| seat.state.summary(id, at)).collect(),
            registers: page.iter().filter_map(summary).collect(),
        })
    }

    async fn delete(&self, space: &str, force: bool) -> Result<()> {
        let seats = self.inspect(space, "").await?.seats;
        check_vacant(space, if force { &[] } else { &seats })?;
        let (start, end) = bounds(space);
        let delete = cluster::delete(self.prefixed(&start), self.prefixed(&end));
        self.run_if_unchanged(&[], vec![delete]).await.map(drop)
    }

    async fn upkeep(&self) -> Report {
        let Some(status) = self.cluster.probe().await else {
            return Report { healthy: false, stored_bytes: 0 };
        };
        let (revision, bytes) = (status.header.unwrap_or_default().revision, status.db_size_in_use);
        let target = self.compactor.lock().observe(Instant::now(), revision, bytes);
        if let Some(target) = target {
            self.cluster.compact(target).await;
        }
        Report { healthy: status.errors.is_empty(), stored_bytes: bytes as u64 }
    }
}
