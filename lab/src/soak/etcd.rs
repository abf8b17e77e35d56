//! An etcd cluster on loopback.

use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use serde_json::Value;

use super::process::{Port, Process};
use crate::{Error, Result};

/// How long the members get to agree on a leader.
const ELECTION_TIMEOUT: Duration = Duration::from_secs(60);

/// Members of one cluster, as child processes. It needs `etcd` and `etcdctl` on the path.
#[doc(hidden)]
pub struct EtcdCluster {
    /// Each member's URL for clients.
    pub urls: Vec<String>,
    /// Each member's URL for the other members.
    pub peer_urls: Vec<String>,
    /// The members, which are named `0`, `1` and so on.
    pub members: Vec<Process>,
    _ports: Vec<Port>,
}

impl EtcdCluster {
    /// Starts `size` members with these extra flags. Member N keeps its data in
    /// `folder/etcd-N`, and logs to `folder/etcd-N.log`.
    pub fn start(size: usize, flags: &[&str], folder: &Path) -> Result<Self> {
        let ports = (0..2 * size).map(|_| Port::reserve()).collect::<Result<Vec<_>>>()?;
        let scheme = if flags.contains(&"--cert-file") { "https" } else { "http" };
        let urls: Vec<_> =
            ports[..size].iter().map(|port| format!("{scheme}://{}", port.address)).collect();
        let peer_urls: Vec<_> =
            ports[size..].iter().map(|port| format!("http://{}", port.address)).collect();
        let peers: Vec<_> =
            peer_urls.iter().enumerate().map(|(name, url)| format!("{name}={url}")).collect();
        let start = |name: usize| {
            let url = &urls[name];
            let peer = &peer_urls[name];
            let data = folder.join(format!("etcd-{name}"));
            let mut etcd = Command::new("etcd");
            etcd.args(["--name", &name.to_string(), "--initial-cluster", &peers.join(",")]);
            etcd.args(["--listen-client-urls", url, "--advertise-client-urls", url]);
            etcd.args(["--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer]);
            etcd.arg("--data-dir").arg(&data).args(flags);
            Process::spawn(etcd, &data.with_extension("log"))
        };
        let members = (0..size).map(start).collect::<Result<_>>()?;
        Ok(Self { urls, peer_urls, members, _ports: ports })
    }

    /// The value for `--store`.
    pub fn store(&self) -> String {
        format!("etcd:{}", self.urls.join(","))
    }

    /// Waits until every member answers and names the same leader, and returns its index.
    pub async fn leader(&self) -> Result<usize> {
        let started = Instant::now();
        while started.elapsed() < ELECTION_TIMEOUT {
            let mut etcdctl = tokio::process::Command::new("etcdctl");
            etcdctl.args(["--endpoints", &self.urls.join(","), "endpoint", "status", "-w", "json"]);
            let output = etcdctl.kill_on_drop(true).output().await;
            let output = output.map_err(|cause| Error::failed(cause).within("etcdctl"))?;
            let members: Vec<Value> = serde_json::from_slice(&output.stdout).unwrap_or_default();
            let leads = |member: &&Value| {
                let id = &member["Status"]["header"]["member_id"];
                members.iter().filter(|other| other["Status"]["leader"] == *id).count()
                    == self.urls.len()
            };
            let leader = members.iter().find(leads).map(|member| &member["Endpoint"]);
            if let Some(index) = self.urls.iter().position(|url| leader.is_some_and(|at| at == url))
            {
                return Ok(index);
            }
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        Err(Error::failed(format!("etcd agreed on no leader within {ELECTION_TIMEOUT:?}")))
    }
}
