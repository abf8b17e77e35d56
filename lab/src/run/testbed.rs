//! The servers, proxies and hosts of a run.

use std::time::Duration;

use futures::future::join_all;
use slmem_client::{Client, Credentials, Options};
use slmem_proto::listen::Listener;
use slmem_proxy::{Controller, Faults, Proxy, Target, Verb};
use slmem_server::{Config, Server};
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::agent::{Clock, Host, Launcher};
use crate::{Error, Result};

/// The servers, proxies and workers that are already running. Whatever else a run needs is
/// started in this process.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Topology {
    /// Servers of one store.
    pub servers: Vec<String>,
    /// Proxies in front of them. Process p goes through proxy p, round robin.
    pub proxies: Vec<String>,
    /// Workers. Process p runs on worker p, round robin.
    pub workers: Vec<String>,
    /// For all of those.
    pub credentials: Credentials,
    /// Starts clients here, if there are no workers. They need the same credentials.
    pub launcher: Launcher,
    /// How long those machines get to come up.
    pub patience: Duration,
}

impl Topology {
    /// Nothing but this machine.
    pub fn local(launcher: Launcher) -> Self {
        Self {
            servers: Vec::new(),
            proxies: Vec::new(),
            workers: Vec::new(),
            credentials: Credentials::default(),
            launcher,
            patience: Duration::from_secs(1),
        }
    }
}

/// Servers, proxies and hosts that are ready for clients. Dropping it stops what it started.
pub struct Testbed {
    pub(crate) clock: Clock,
    pub(crate) hosts: Vec<Host>,
    pub(crate) client: Client,
    /// What clients connect to.
    addresses: Vec<String>,
    controllers: Vec<Controller>,
    pub(crate) own_proxy: Option<Proxy>,
    _running: DropGuard,
}

impl Testbed {
    /// Starts a server unless the topology has one, and likewise a proxy if `proxied`.
    pub async fn set_up(topology: &Topology, proxied: bool) -> Result<Self> {
        let Topology {
            servers,
            proxies,
            workers,
            credentials,
            launcher,
            patience: startup_timeout,
        } = topology;
        let shutdown = CancellationToken::new();
        let running = shutdown.clone().drop_guard();
        let mut addresses = proxies.clone();
        let mut own_proxy = None;
        if addresses.is_empty() {
            let mut upstream = servers.join(",");
            if upstream.is_empty() {
                let server = Server::open(Config::default()).await?;
                let listener = Listener::local().await?;
                upstream = format!("http://{}", listener.address());
                let shutdown = shutdown.clone();
                tokio::spawn(async move { server.serve(listener, shutdown).await });
            }
            if proxied {
                if upstream.contains('+') {
                    return Err(Error::input(
                        "a proxy stands before one store, so faults need a server without `+`",
                    ));
                }
                // Without the proxy in between, a wrong address gets a plainer error.
                connect(&upstream, credentials, *startup_timeout).await?;
                let proxy = Proxy::new(&upstream, credentials, Faults::default())?;
                let listener = Listener::local_for(credentials).await?;
                upstream = format!("http://{}", listener.address());
                own_proxy = Some(proxy.clone());
                tokio::spawn(async move { proxy.serve(listener, shutdown).await });
            }
            addresses.push(upstream);
        }

        let mut controllers = Vec::new();
        if own_proxy.is_some() || !proxies.is_empty() {
            controllers = addresses
                .iter()
                .map(|url| Controller::new(url, credentials))
                .collect::<Result<_, _>>()?;
        }
        let mut hosts: Vec<_> =
            workers.iter().map(|url| Host::worker(url, credentials)).collect::<Result<_>>()?;
        join_all(hosts.iter().map(|host| host.wait_until_up(*startup_timeout))).await;
        if hosts.is_empty() {
            hosts.push(Host::Local(launcher.clone()));
        }
        Ok(Self {
            clock: Clock::start(),
            hosts,
            client: connect(&addresses.join(","), credentials, *startup_timeout).await?,
            addresses,
            controllers,
            own_proxy,
            _running: running,
        })
    }

    pub(crate) fn host(&self, process: usize) -> &Host {
        &self.hosts[process % self.hosts.len()]
    }

    pub(crate) fn address(&self, process: usize) -> &str {
        &self.addresses[process % self.addresses.len()]
    }

    pub(crate) fn controller(&self, process: usize) -> Result<&Controller> {
        let controller = self.controllers.get(process % self.addresses.len());
        controller.ok_or_else(|| Error::input("this needs a proxy"))
    }

    /// A name that no earlier run has used.
    pub(crate) fn fresh_space(&self) -> String {
        format!("run-{:016x}", rand::random::<u64>())
    }

    /// Sets the faults of every proxy.
    pub(crate) async fn configure(&self, faults: &Faults) -> Result<()> {
        for controller in &self.controllers {
            controller.configure(faults).await?;
        }
        Ok(())
    }

    /// Applies a verb to one process of a space, or to all.
    pub(crate) async fn act(&self, verb: Verb, space: &str, process: Option<usize>) -> Result<()> {
        let target =
            Target { space: Some(space.into()), process: process.map(|process| process as u32) };
        for process in process.map_or(0..self.addresses.len(), |process| process..process + 1) {
            self.controller(process)?.act(verb, target.clone()).await?;
        }
        Ok(())
    }
}

async fn connect(servers: &str, credentials: &Credentials, timeout: Duration) -> Result<Client> {
    let mut options = Options::default();
    options.credentials = credentials.clone();
    options.patience = timeout;
    Ok(Client::connect_with(servers, &options).await?)
}

#[cfg(test)]
mod tests {
    use slmem_client::{Reason, Token};

    use super::*;

    #[tokio::test]
    async fn a_runs_own_proxy_does_not_lend_its_token_to_strangers() {
        let mut topology =
            Topology::local(Launcher { program: "unused".into(), arguments: vec![] });
        topology.credentials.token = Some(Token::new("secret").unwrap());
        let listener = Listener::local_for(&topology.credentials).await.unwrap();
        topology.servers.push(listener.address().to_string());
        let server = Server::open(Config::default()).await.unwrap();
        tokio::spawn(async move { server.serve(listener, CancellationToken::new()).await });

        let testbed = Testbed::set_up(&topology, true).await.unwrap();
        let stranger = Client::connect(testbed.address(0)).await;
        assert_eq!(stranger.err().map(|error| error.reason), Some(Reason::Unauthenticated));
    }
}
