//! Servers, and single registers.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::future::try_join_all;
use slmem_proto::dial::Credentials;
use slmem_proto::limits::check_register;
use slmem_proto::v1::registers_client::RegistersClient;
use slmem_proto::v1::{IdentifyRequest, IdentifyResponse, ReadRequest, WriteRequest};
use slmem_proto::{Error, Reason, Result};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::replicas::Replicas;

/// How to connect. Start from `Options::default()`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The token to show, and the certificates to trust.
    pub credentials: Credentials,
    /// How long an operation may take, 10 seconds at first.
    pub deadline: Duration,
    /// How long connecting keeps trying servers that refuse it, 1 second at first. A slow
    /// server gets this or the deadline, whichever is longer.
    pub patience: Duration,
    /// Whether sessions send a key or a value that they have carried lately as a short code.
    /// That pays when the same values are read again and again. It is off at first.
    pub packs: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            credentials: Credentials::default(),
            deadline: Duration::from_secs(10),
            patience: Duration::from_secs(1),
            packs: false,
        }
    }
}

/// A connection to the service. Clones are cheap and share it.
#[derive(Clone, Debug)]
pub struct Client {
    /// Each store's identity and servers, in order of identity.
    shards: Arc<[(u64, Arc<Replicas>)]>,
    pub(crate) placement: u64,
    pub(crate) deadline: Duration,
}

impl Client {
    /// Connects to `HOST:PORT`, `http://HOST:PORT` or `https://HOST:PORT`.
    ///
    /// `A,B` names servers of one store, to fail over between. `A+B` names
    /// independent stores, to spread spaces over; all must answer now, and every
    /// client must name the same ones, in any order and by any address.
    pub async fn connect(servers: &str) -> Result<Self> {
        Self::connect_with(servers, &Options::default()).await
    }

    /// Connects with a token, TLS or another deadline.
    pub async fn connect_with(servers: &str, options: &Options) -> Result<Self> {
        let identify = async |urls: String| {
            let replicas = Replicas::new(&urls, &options.credentials, options.packs)?;
            let identity = identify(&replicas, options, None).await?;
            Ok::<_, Error>((identity, urls, Arc::new(replicas)))
        };
        let stores: Vec<_> = servers.split('+').map(|urls| identify(urls.to_owned())).collect();
        let mut stores = try_join_all(stores).await?;
        stores.sort_by_key(|(identity, ..)| identity.store);
        if let Some([(_, one, _), (_, other, _)]) =
            stores.array_windows().find(|[one, other]| one.0.store == other.0.store)
        {
            return Err(Error::invalid(format!(
                "{one} and {other} are one store: join them by a comma"
            )));
        }

        let mut placement = 0;
        if stores.len() > 1 {
            let identities = stores.iter().flat_map(|(identity, ..)| identity.store.to_le_bytes());
            placement = xxh3_64(&identities.collect::<Vec<_>>()).max(1);
            // All are looked at before any is told, so a wrong list marks no server.
            let elsewhere = |identity: &IdentifyResponse| {
                identity.placement.is_some_and(|own| own != placement)
            };
            if let Some((_, urls, _)) = stores.iter().find(|(identity, ..)| elsewhere(identity)) {
                let message =
                    format!("{urls} has been used alone, or in a different list of servers");
                return Err(Error::not_done(Reason::Mismatch, message));
            }
            for (_, _, replicas) in &stores {
                self::identify(replicas, options, Some(placement)).await?;
            }
        }
        let shards = stores.into_iter().map(|(identity, _, replicas)| (identity.store, replicas));
        Ok(Self { shards: shards.collect(), placement, deadline: options.deadline })
    }

    /// Sets how long each later operation may take, here and in handles joined from here.
    pub fn set_deadline(&mut self, deadline: Duration) {
        self.deadline = deadline;
    }

    /// Reads one register.
    ///
    /// It reads again after a broken link, so it is linearizable but not strongly.
    /// The steps of an object are.
    pub async fn read(&self, space: &str, key: &str) -> Result<Option<Bytes>> {
        let read = |wire| async move {
            RegistersClient::new(wire)
                .read(ReadRequest { space: space.into(), key: key.into() })
                .await
        };
        Ok(self.shard(space).1.call(self.deadline, true, read).await?.value)
    }

    /// Writes one register of a space that no object owns, or frees it with `None`.
    pub async fn write(&self, space: &str, key: &str, value: Option<Bytes>) -> Result<()> {
        check_register(key, value.as_deref())?;
        let request = &WriteRequest { space: space.into(), key: key.into(), value };
        let write = |wire| async move { RegistersClient::new(wire).write(request.clone()).await };
        self.shard(space).1.call(self.deadline, false, write).await.map(drop)
    }

    /// The store that a space lives on, by rendezvous hashing.
    pub(crate) fn shard(&self, space: &str) -> &(u64, Arc<Replicas>) {
        let weight = |(store, _): &&(u64, _)| xxh3_64_with_seed(space.as_bytes(), *store);
        self.shards.iter().max_by_key(weight).expect("splitting yields at least one store")
    }

    /// The same client, over connections on which unread replies take little memory.
    pub(crate) fn with_narrow_windows(&self) -> Result<Self> {
        let mut shards = Vec::new();
        for (store, replicas) in self.shards.iter() {
            shards.push((*store, Arc::new(replicas.with_narrow_windows()?)));
        }
        Ok(Self { shards: shards.into(), ..*self })
    }

    pub(crate) fn stores(&self) -> impl Iterator<Item = &Replicas> {
        self.shards.iter().map(|(_, replicas)| &**replicas)
    }
}

async fn identify(
    replicas: &Replicas,
    options: &Options,
    placement: Option<u64>,
) -> Result<IdentifyResponse> {
    let ask = |wire| async move {
        RegistersClient::new(wire).identify(IdentifyRequest { placement }).await
    };
    let Options { patience, deadline, .. } = *options;
    replicas.call_retrying_for(patience, deadline.max(patience), true, ask).await
}
