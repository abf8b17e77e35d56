//! Steps as etcd transactions.
//!
//! Each transaction rewrites the seat's record, on condition that nobody else has.
//! That one put fences old holders, makes the steps run once, and sends the reads
//! through the Raft log. A plain Range returns whatever its member has applied by the
//! time it runs, so a delay could still change its place in the order. That is
//! linearizable, but not strongly.
//!
//! Replies are not stored. The record holds the revision of each transaction, and
//! a resent read is read again at that revision.

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;
use prost::Message;
use slmem_proto::limits::VALUE_BYTES;
use slmem_proto::v1::{Reply, Seat, Step, Steps};
use slmem_proto::{Error, Reason, Result};

use super::keyspace::{ATTEMPTS, Etcd, contended, decode};
use super::requests::{self, KeyValue, RangeRequest, RequestOp, TxnRequest, get, set, unchanged};
use crate::seat::{self, SeatState};
use crate::store::interface::{Priority, StepRunner};
use crate::store::layout::{Meta, Record};

/// etcd takes 1.5 MiB in a transaction.
pub(super) const TXN_BYTES: usize = 1200 << 10;
/// How many unacknowledged transactions a seat can answer again.
const KEPT_TXNS: usize = 512;

/// A seat in etcd. This is a stored format.
#[derive(Clone, prost::Message)]
pub(super) struct StoredSeat {
    #[prost(message, required, tag = "1")]
    pub state: SeatState,
    /// Oldest first. Each ends where the next begins.
    #[prost(message, repeated, tag = "2")]
    pub txns: Vec<Txn>,
}

#[derive(Clone, Copy, prost::Message)]
pub(super) struct Txn {
    /// The number of its first step.
    #[prost(uint64, tag = "1")]
    first: u64,
    /// 0 in the record that this very transaction wrote, before it could know.
    #[prost(int64, tag = "2")]
    revision: i64,
}

impl StoredSeat {
    pub(super) fn read(entry: &KeyValue) -> Result<Self> {
        Ok(decode::<Self>(entry)?.written_at(entry.mod_revision))
    }

    fn written_at(mut self, revision: i64) -> Self {
        if let Some(last) = self.txns.last_mut().filter(|last| last.revision == 0) {
            last.revision = revision;
        }
        self
    }
}

pub(super) struct EtcdRunner {
    store: Arc<Etcd>,
    seat: Seat,
    priority: Priority,
    key: Bytes,
    /// The key of the store's own record, and the revision that wrote it.
    meta_key: Bytes,
    meta_revision: i64,
    /// The record as we last saw it, and the revision that wrote it.
    record: StoredSeat,
    revision: i64,
}

impl EtcdRunner {
    pub(super) async fn attach(store: Arc<Etcd>, seat: Seat, priority: Priority) -> Result<Self> {
        let (meta, meta_revision) = store.meta(None).await?;
        seat::check_store(Some(seat.store), meta.identity)?;
        let meta_key = store.key(&Record::Meta);
        let key = store.key(&Record::Seat(seat.space.clone(), seat.process));
        let found = store.cluster.get(key.clone()).await?;
        let mut runner = Self {
            store,
            seat,
            priority,
            key,
            meta_key,
            meta_revision,
            record: StoredSeat::default(),
            revision: 0,
        };
        runner.reload(found.as_ref())?;
        if !runner.record.state.is_held(runner.store.moment()) {
            // Written down, so that a server with a slower clock refuses it too.
            runner.close().await?;
            return Err(seat::fenced(&runner.seat.space, runner.seat.process));
        }
        runner.renew().await?;
        Ok(runner)
    }

    fn reload(&mut self, entry: Option<&KeyValue>) -> Result<()> {
        self.record = entry.map(StoredSeat::read).transpose()?.unwrap_or_default();
        self.revision = entry.map_or(0, |entry| entry.mod_revision);
        if self.record.state.is(&self.seat) {
            return Ok(());
        }
        Err(seat::fenced(&self.seat.space, self.seat.process))
    }

    /// Runs `operations` and writes `record`. If our copy was stale it does neither,
    /// refreshes the copy and answers `None`.
    async fn commit(
        &mut self,
        mut record: StoredSeat,
        mut operations: Vec<RequestOp>,
    ) -> Result<Option<Vec<Vec<KeyValue>>>> {
        record.state.expires = self.store.moment().lease_end;
        operations.push(set(self.key.clone(), Some(record.encode_to_vec().into())));
        let txn = TxnRequest {
            compare: vec![
                unchanged(self.key.clone(), self.revision),
                unchanged(self.meta_key.clone(), self.meta_revision),
            ],
            success: operations,
            failure: vec![get(self.meta_key.clone()), get(self.key.clone())],
        };
        let response = self.store.txn(txn).await?;
        if !response.succeeded {
            let mut found = requests::found(response).map(|mut entries| entries.pop());
            if let Some(meta) = found.next().flatten() {
                seat::check_store(Some(self.seat.store), decode::<Meta>(&meta)?.identity)?;
                self.meta_revision = meta.mod_revision;
            }
            self.reload(found.next().flatten().as_ref())?;
            return Ok(None);
        }
        self.revision = response.header.unwrap_or_default().revision;
        self.record = record.written_at(self.revision);
        Ok(Some(requests::found(response).collect()))
    }

    async fn rewrite(&mut self, change: fn(&mut StoredSeat)) -> Result<()> {
        for _ in 0..ATTEMPTS {
            let mut record = self.record.clone();
            change(&mut record);
            if self.commit(record, Vec::new()).await?.is_some() {
                return Ok(());
            }
        }
        Err(contended())
    }

    fn register(&self, step: &Step) -> Bytes {
        self.store.key(&Record::Register(self.seat.space.clone(), step.key.clone()))
    }

    /// The steps before the first write that a full store must refuse.
    async fn affordable<'a>(&self, steps: &'a [Step]) -> Result<&'a [Step]> {
        if !self.store.capacity.is_full(self.priority) {
            return Ok(steps);
        }
        let steps = &steps[..self.plan(steps).1.len()];
        for (index, step) in steps.iter().enumerate() {
            if self
                .store
                .is_too_much(self.register(step), step.value.as_ref(), self.priority)
                .await?
            {
                return Ok(&steps[..index]);
            }
        }
        Ok(steps)
    }

    /// The first steps that make one transaction: its operations, and which of them
    /// answers each step.
    ///
    /// It ends before a write to a key that it has touched, so each read sees just
    /// what its register holds at the transaction's revision.
    fn plan(&self, steps: &[Step]) -> (Vec<RequestOp>, Vec<usize>) {
        let mut operations = Vec::new();
        let mut answers = Vec::new();
        let mut bytes = 0;
        let mut reads = HashMap::<&str, Option<usize>>::new();
        for step in steps {
            let earlier = reads.get(step.key.as_str()).copied();
            if let Some(Some(read)) = earlier
                && !step.is_write()
            {
                answers.push(read);
                continue;
            }
            bytes += step.size();
            let clashes = step.is_write() && earlier.is_some();
            if clashes || operations.len() == self.store.txn_steps || bytes > TXN_BYTES {
                break;
            }
            answers.push(operations.len());
            reads.insert(&step.key, (!step.is_write()).then_some(operations.len()));
            let key = self.register(step);
            operations.push(if step.is_write() { set(key, step.value.clone()) } else { get(key) });
        }
        (operations, answers)
    }

    /// Answers steps that have run, as far as the end of the first one's transaction.
    async fn answer_again(&self, first: u64, steps: &[Step]) -> Result<Vec<Reply>> {
        let txns = &self.record.txns;
        let later = txns.partition_point(|txn| txn.first <= first);
        let Txn { revision, .. } = *txns[..later].last().ok_or_else(|| seat::reply_gone(first))?;
        let end = txns.get(later).map_or(self.record.state.next, |txn| txn.first);
        let steps = &steps[..steps.len().min((end - first) as usize).min(self.store.txn_steps)];
        let read = |step| RangeRequest { key: self.register(step), revision, ..Default::default() };
        let reads: Vec<_> = steps.iter().filter(|step| !step.is_write()).map(read).collect();
        let mut found = self.store.cluster.get_all(reads).await?.into_iter();
        let answer = |step: &Step| if step.is_write() { None } else { found.next().flatten() };
        Ok(steps.iter().map(answer).map(|found| reply(found.as_ref())).collect())
    }
}

fn reply(found: Option<&KeyValue>) -> Reply {
    Reply { value: found.map(|entry| entry.value.clone()) }
}

#[tonic::async_trait]
impl StepRunner for EtcdRunner {
    async fn run(&mut self, list: &Steps, room: usize) -> Result<Vec<Reply>> {
        // Only etcd knows how large a value is, so a read has to wait for room.
        let blind = room < VALUE_BYTES;
        let steps = list.steps.iter().take_while(|step| !blind || step.is_write()).count();
        if steps == 0 {
            return Ok(Vec::new());
        }
        for _ in 0..ATTEMPTS {
            // A gap may only seem one, if another stream of the seat got further.
            let repeated = match self.record.state.repeated(list.first, steps) {
                Ok(repeated) => repeated,
                Err(gap) => match self.commit(self.record.clone(), Vec::new()).await? {
                    Some(_) => return Err(gap),
                    None => continue,
                },
            };
            if repeated > 0 {
                return self.answer_again(list.first, &list.steps[..repeated]).await;
            }

            let steps = self.affordable(&list.steps[..steps]).await?;
            if steps.is_empty() {
                // The refusal says that the step has not run, so our copy must be current.
                match self.commit(self.record.clone(), Vec::new()).await? {
                    Some(_) => return Err(self.store.capacity.full()),
                    None => continue,
                }
            }
            let (operations, answers) = self.plan(steps);
            let mut record = self.record.clone();
            record.state.next += answers.len() as u64;
            record.txns.push(Txn { first: list.first, revision: 0 });
            let begun = record.txns.partition_point(|txn| txn.first <= list.acknowledged);
            let unneeded = begun.saturating_sub(1).max(record.txns.len().saturating_sub(KEPT_TXNS));
            record.txns.drain(..unneeded);
            if let Some(found) = self.commit(record, operations).await? {
                return Ok(answers
                    .into_iter()
                    .map(|answer| reply(found.get(answer).and_then(|entries| entries.first())))
                    .collect());
            }
        }
        Err(Error::unknown(Reason::Unavailable, "another stream keeps using this seat"))
    }

    async fn renew(&mut self) -> Result<()> {
        self.rewrite(|_| {}).await
    }

    async fn close(&mut self) -> Result<()> {
        self.rewrite(|record| {
            record.state.holder = 0;
            record.txns.clear();
        })
        .await
    }
}
