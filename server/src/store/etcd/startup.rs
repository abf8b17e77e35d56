//! Reaching etcd, and learning its limits.

use std::time::{Duration, Instant};

use bytes::Bytes;
use slmem_proto::{Error, Reason, Result};

use super::capacity::Capacity;
use super::cluster::Cluster;
use super::keyspace::{Etcd, TICK};
use super::quota;
use super::requests::{TxnRequest, get};
use crate::config::Config;
use crate::store::layout::Record;

/// How long a starting server waits for etcd.
const STARTUP: Duration = Duration::from_secs(15);
/// etcd's quota unless it is told another.
const DEFAULT_QUOTA: i64 = 2 << 30;
/// The sizes of transaction to try, largest first. etcd's default limit is 128.
const TXN_OPERATIONS: [usize; 7] = [121, 64, 32, 16, 8, 4, 2];

impl Etcd {
    /// Opens the store under the configured prefix, or makes one there.
    pub(crate) async fn connect(config: &Config, members: &[String]) -> Result<Self> {
        let store = Self::reach(config, members).await?;
        until_available(|| store.meta(None)).await?;
        // Another server that is starting may change the record once, between two reads.
        let agree = || store.cluster.check_agreement(store.key(&Record::Meta));
        if agree().await.is_err() {
            agree().await?;
        }
        Ok(store)
    }

    /// Connects to the cluster, and writes nothing.
    pub(super) async fn reach(config: &Config, members: &[String]) -> Result<Self> {
        let options = &config.etcd;
        slmem_proto::limits::check_name("etcd's key prefix", &options.prefix)?;
        let tick = Bytes::from([&options.prefix, TICK].concat());
        let cluster = Cluster::new(members, &options.credentials, tick.clone())?;
        let txn_operations = until_available(|| async {
            cluster.check_members().await?;
            cluster.survey().await;
            cluster.get(tick.clone()).await?;
            largest_txn(&cluster, &tick).await
        });
        let txn_steps = txn_operations.await? - 1;

        let quota = match options.quota_bytes {
            Some(quota) => i64::try_from(quota).unwrap_or(i64::MAX),
            None => quota::ask(&cluster.member()).await.unwrap_or_else(|| {
                tracing::warn!(
                    "etcd does not give its quota; unless it is 2GiB, pass --etcd-quota"
                );
                DEFAULT_QUOTA
            }),
        };
        let quota = if quota > 0 { quota } else { i64::MAX };
        let capacity = Capacity::new(quota, options.history, cluster.revision());
        capacity.measure(&cluster).await;
        Ok(Self {
            cluster,
            capacity,
            prefix: options.prefix.clone(),
            lease: config.lease,
            txn_steps,
            identities: Default::default(),
            trouble: Default::default(),
        })
    }
}

async fn until_available<T, F: Future<Output = Result<T>>>(attempt: impl Fn() -> F) -> Result<T> {
    let started = Instant::now();
    loop {
        match attempt().await {
            Err(error) if error.reason == Reason::Unavailable && started.elapsed() < STARTUP => {
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
            outcome => return outcome,
        }
    }
}

/// How many operations etcd takes in a transaction. A list of steps is not atomic, so a low
/// limit only splits it further.
async fn largest_txn(cluster: &Cluster, key: &Bytes) -> Result<usize> {
    for operations in TXN_OPERATIONS {
        let success = vec![get(key.clone()); operations];
        match cluster.txn(TxnRequest { success, ..TxnRequest::default() }).await {
            Err(error) if error.reason == Reason::TooLarge => {}
            // At its quota etcd refuses a transaction before it counts the operations.
            Err(error) if error.reason != Reason::Exhausted => return Err(error),
            _ => return Ok(operations),
        }
    }
    Err(Error::not_done(Reason::TooLarge, "etcd's --max-txn-ops must be at least 2"))
}
