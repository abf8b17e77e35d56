//! A server's settings.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use slmem_proto::dial::Credentials;
use slmem_proto::{Error, Result};

/// A server's settings. Start from `Config::default()`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// Where the registers live.
    pub store: StoreKind,
    /// How long a seat outlives its stream.
    pub lease: Duration,
    /// The most sessions at once.
    pub max_streams: u32,
    /// The most bytes of keys, values and seats. etcd has a quota of its own.
    pub max_stored_bytes: u64,
    /// The most bytes of large messages in flight: half for requests, and half for replies.
    pub max_in_flight_bytes: u64,
    /// A [backup](crate::backup) to start from. The store must hold nothing yet.
    pub restore: Option<PathBuf>,
    /// For [`StoreKind::Etcd`].
    pub etcd: EtcdOptions,
}

impl Config {
    pub(crate) const LEASES: RangeInclusive<Duration> =
        Duration::from_millis(100)..=Duration::from_secs(3600);
}

impl Default for Config {
    fn default() -> Self {
        Self {
            store: StoreKind::Memory,
            lease: Duration::from_secs(10),
            max_streams: 4096,
            max_stored_bytes: 1 << 30,
            max_in_flight_bytes: 256 << 20,
            restore: None,
            etcd: EtcdOptions {
                prefix: "slmem/".into(),
                history: Duration::from_secs(20),
                quota_bytes: None,
                credentials: Credentials::default(),
            },
        }
    }
}

/// Where the registers live. It parses from `memory`, `disk:DIR` or `etcd:URL,…`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StoreKind {
    /// In this process, and gone with it.
    Memory,
    /// In a folder, synced before any reply.
    Disk(PathBuf),
    /// In the etcd cluster that has these members.
    Etcd(Vec<String>),
}

impl FromStr for StoreKind {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.split_once(':') {
            None if text == "memory" => Ok(Self::Memory),
            Some(("disk", folder)) if !folder.is_empty() => Ok(Self::Disk(folder.into())),
            Some(("etcd", urls)) if !urls.is_empty() => {
                Ok(Self::Etcd(urls.split(',').map(|url| url.trim().to_owned()).collect()))
            }
            _ => Err(Error::invalid("write memory, disk:DIR or etcd:URL,URL,…")),
        }
    }
}

/// How etcd is used.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct EtcdOptions {
    /// What every key begins with. Servers with one prefix serve one store.
    pub prefix: String,
    /// How much of etcd's history outlives a compaction, and so for how long a
    /// read can be resent. Zero leaves compaction to someone else.
    pub history: Duration,
    /// etcd's `--quota-backend-bytes`. If it is not given, etcd is asked.
    pub quota_bytes: Option<u64>,
    /// For `https` members.
    pub credentials: Credentials,
}
