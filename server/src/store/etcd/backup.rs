//! Reading the whole store at one revision, and writing one from a backup.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::stream::{self, BoxStream, StreamExt, TryStreamExt};
use prost::Message;
use slmem_proto::{Error, Reason, Result};

use super::identity::RESTORING;
use super::keyspace::{Etcd, REGISTERS_PAGE, decode};
use super::requests::{RangeRequest, RequestOp, delete, one, set};
use super::scan::Scan;
use super::steps::TXN_BYTES;
use crate::config::Config;
use crate::store::interface::Priority;
use crate::store::layout::{self, Entry, Meta, Record};

/// The key that asks every server to put off compaction, until the time that it holds.
const HOLD: &str = "b";
const HOLD_FOR: Duration = Duration::from_secs(45);
const HOLD_AGAIN_AFTER: Duration = Duration::from_secs(10);

impl Etcd {
    pub(super) async fn read_everything(
        self: Arc<Self>,
    ) -> Result<BoxStream<'static, Result<Entry>>> {
        self.hold_history().await;
        let meta = Entry::new(Record::Meta.key(), self.meta(None).await?.0.encode_to_vec());
        let spaces = self.between(layout::START, layout::END, REGISTERS_PAGE);
        let scan = Scan::new(RangeRequest { revision: self.cluster.revision(), ..spaces });
        let pages = stream::try_unfold((self, scan, Instant::now()), |state| async move {
            let (store, mut scan, mut held) = state;
            if held.elapsed() > HOLD_AGAIN_AFTER {
                held = Instant::now();
                store.hold_history().await;
            }
            let page = scan.page(&store.cluster).await.map_err(explain_compaction)?;
            let entries: Vec<_> = (page.into_iter())
                .filter_map(|entry| Some(Ok(Entry::new(store.record(&entry)?.key(), entry.value))))
                .collect();
            if entries.is_empty() && scan.is_over() {
                // The hold runs out by itself if this fails.
                let _ = store.cluster.delete(one(store.prefixed(HOLD))).await;
                return Ok::<_, Error>(None);
            }
            Ok(Some((stream::iter(entries), (store, scan, held))))
        });
        Ok(stream::iter([Ok(meta)]).chain(pages.try_flatten()).boxed())
    }

    /// If this fails, as it does at the quota, a backup may well succeed without it.
    async fn hold_history(&self) {
        let until = self.moment().now + HOLD_FOR.as_millis() as u64;
        let put = set(self.prefixed(HOLD), Some(until.encode_to_vec().into()));
        let _ = self.run_if_unchanged(&[], vec![put]).await;
    }

    /// Whether any server may be reading an old revision for a backup.
    pub(super) async fn is_backing_up(&self) -> Result<bool> {
        let hold = self.cluster.get(self.prefixed(HOLD)).await?;
        Ok(hold.is_some_and(|hold| decode(&hold).is_ok_and(|until: u64| self.moment().now < until)))
    }

    /// Runs a restore's operations, unless another restore has taken over.
    async fn restore_batch(&self, revision: i64, operations: Vec<RequestOp>) -> Result<()> {
        if self.run_if_unchanged(&[(&Record::Meta, revision)], operations).await? {
            return Ok(());
        }
        Err(Error::not_done(Reason::Mismatch, "someone else is using this etcd prefix"))
    }
}

fn explain_compaction(error: Error) -> Error {
    if error.reason != Reason::ReplyGone {
        return error;
    }
    let message = "etcd was compacted before the backup was done; try again under fewer writes";
    Error::not_done(Reason::Exhausted, message)
}

/// Writes records under a prefix that has no spaces, or only those of an unfinished restore.
/// Until the last is written, the store's own record keeps servers away.
pub(crate) async fn restore(
    config: &Config,
    members: &[String],
    meta: Meta,
    records: impl Iterator<Item = Result<Entry>>,
) -> Result<()> {
    let store = Etcd::reach(config, members).await?;
    let key = store.key(&Record::Meta);
    let spaces = store.between(layout::START, layout::END, 1);
    let old = store.cluster.get(key.clone()).await?;
    let old_meta: Option<Meta> = old.as_ref().map(decode).transpose()?;
    if old_meta.is_none_or(|old| old.format_version != RESTORING)
        && !store.cluster.range(spaces.clone()).await?.kvs.is_empty()
    {
        let message = format!(
            "etcd already holds a store under {:?}; restore under a new --etcd-prefix",
            store.prefix
        );
        return Err(Error::not_done(Reason::Mismatch, message));
    }
    let marker = Meta { format_version: RESTORING, ..meta };
    let begin = vec![store.put(&Record::Meta, &marker), delete(spaces)];
    store.restore_batch(old.map_or(0, |old| old.mod_revision), begin).await?;
    let ours = store.cluster.get(key).await?.filter(|found| found.value == marker.encode_to_vec());
    // No key has the revision -1, so if the marker is another's the first batch fails.
    let revision = ours.map_or(-1, |found| found.mod_revision);

    let mut batch = Vec::new();
    let mut bytes = 0;
    for entry in records {
        let entry = entry?;
        let size = entry.size() + store.prefix.len();
        if batch.len() == store.txn_steps || bytes + size > TXN_BYTES {
            store.restore_batch(revision, std::mem::take(&mut batch)).await?;
            bytes = 0;
        }
        if store.capacity.is_full(Priority::Reserve) {
            return Err(store.capacity.full());
        }
        bytes += size;
        batch.push(set(store.prefixed(&entry.key), entry.value));
    }
    batch.push(store.put(&Record::Meta, &Meta { cluster: store.cluster.id(), ..meta }));
    store.restore_batch(revision, batch).await
}
