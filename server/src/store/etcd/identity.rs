//! The store's own record, and noticing that etcd has been restored.
//!
//! A restore of etcd brings back seats whose holders have since been fenced. So the store
//! takes a new identity when it finds itself in another cluster, or sees etcd's revision go
//! back. Every transaction of a session is conditional on this record.

use slmem_proto::{Error, Reason, Result};

use super::keyspace::{ATTEMPTS, Etcd, contended, decode};
use crate::store::layout::{FORMAT_VERSION, Meta, Record, check_format};

/// The format version of a store that is being restored. No server accepts it.
pub(super) const RESTORING: u32 = u32::MAX;

impl Etcd {
    /// What the store knows of itself, and the revision that wrote that. A prefix that is
    /// empty, or has been emptied, becomes a new store.
    pub(super) async fn meta(&self, placement: Option<u64>) -> Result<(Meta, i64)> {
        for _ in 0..ATTEMPTS {
            let found = self.cluster.get(self.key(&Record::Meta)).await?;
            let stored: Option<Meta> = found.as_ref().map(decode).transpose()?;
            let revision = found.map_or(0, |entry| entry.mod_revision);
            let mut meta = stored.unwrap_or_else(Meta::fresh);
            if meta.format_version == RESTORING {
                let message = "a restore into this etcd prefix is running or was interrupted; \
                               wait for it, or run it again";
                return Err(Error::not_done(Reason::Mismatch, message));
            }
            check_format(meta.format_version, FORMAT_VERSION)?;
            let restored = self.was_restored(&meta);
            if restored {
                meta = meta.succeeded();
            }
            meta = meta.placed(placement)?;
            let pinned = Meta { cluster: self.cluster.id(), ..meta };
            if stored == Some(pinned) {
                return Ok((pinned, revision));
            }
            let put = vec![self.put(&Record::Meta, &pinned)];
            match self.run_if_unchanged(&[(&Record::Meta, revision)], put).await {
                // The cluster's id can wait, and a server is needed to make room.
                Err(full) if full.reason == Reason::Exhausted && stored == Some(meta) => {
                    return Ok((meta, revision));
                }
                Ok(true) if restored => tracing::warn!(
                    "etcd has been restored, so the store has a new identity, \
                     and its clients must connect again"
                ),
                written => _ = written?,
            }
        }
        Err(contended())
    }

    fn was_restored(&self, meta: &Meta) -> bool {
        let mut identities = self.identities.lock();
        if self.cluster.take_rewound() {
            identities.retired = Some(identities.latest);
        }
        identities.latest = meta.identity;
        identities.retired == Some(meta.identity)
            || meta.cluster.is_some_and(|cluster| Some(cluster) != self.cluster.id())
    }
}
