//! The servers of a soak, and what is done to them.

use std::ffi::OsString;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use rand::Rng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use serde::Serialize;
use tokio::time::sleep;

use super::EtcdCluster;
use super::load::Load;
use super::process::{Port, Process};
use crate::Result;

const MEMBERS: usize = 3;
/// Elections are quicker than etcd's default, so that a fault costs less time.
const ETCD_FLAGS: [&str; 4] = ["--heartbeat-interval", "50", "--election-timeout", "500"];

/// Which store to soak.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Target {
    /// One server on disk, which is killed and started again.
    Disk,
    /// Two servers on three members of etcd, any of which is killed or paused.
    Etcd,
}

#[derive(Clone, Copy)]
enum EtcdFault {
    KillLeader,
    KillFollower,
    KillAll,
    PauseLeader,
    PauseFollower,
    PauseMajority,
    KillServer,
}

impl EtcdFault {
    const ALL: [Self; 7] = [
        Self::KillLeader,
        Self::KillFollower,
        Self::KillAll,
        Self::PauseLeader,
        Self::PauseFollower,
        Self::PauseMajority,
        Self::KillServer,
    ];
}

pub(super) struct Servers {
    servers: Vec<Process>,
    etcd: Option<EtcdCluster>,
    ports: Vec<Port>,
    /// The faults that are left of a shuffled round, so that every kind has its turn.
    round: Vec<EtcdFault>,
}

impl Servers {
    pub(super) fn start(program: &Path, target: Target, folder: &Path) -> Result<Self> {
        let (etcd, store, count) = match target {
            Target::Disk => {
                let mut store = OsString::from("disk:");
                store.push(folder.join("store"));
                (None, store, 1)
            }
            Target::Etcd => {
                let etcd = EtcdCluster::start(MEMBERS, &ETCD_FLAGS, folder)?;
                let store = etcd.store().into();
                (Some(etcd), store, 2)
            }
        };
        let ports = (0..count).map(|_| Port::reserve()).collect::<Result<Vec<_>>>()?;
        let start = |(index, port): (usize, &Port)| {
            let mut serve = Command::new(program);
            // The caller's own settings, such as a token or a metrics port, must not apply.
            let inherited = std::env::vars_os().map(|(name, _)| name);
            for name in inherited.filter(|name| name.as_encoded_bytes().starts_with(b"SLMEM_")) {
                serve.env_remove(name);
            }
            // The lease outlasts every fault, so no operation has a reason to fail.
            serve.args(["serve", "--lease", "2m", "--listen", &port.address.to_string()]);
            serve.arg("--store").arg(&store);
            Process::spawn(serve, &folder.join(format!("server-{index}.log")))
        };
        let servers = ports.iter().enumerate().map(start).collect::<Result<_>>()?;
        Ok(Self { servers, etcd, ports, round: Vec::new() })
    }

    /// The servers' addresses, joined by commas.
    pub(super) fn urls(&self) -> String {
        self.ports.iter().map(|port| port.address.to_string()).collect::<Vec<_>>().join(",")
    }

    /// Waits for some work, but no longer once a process has ended by itself.
    pub(super) async fn while_alive<T>(
        &mut self,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let watch = async {
            loop {
                sleep(Duration::from_millis(100)).await;
                let members = self.etcd.iter_mut().flat_map(|etcd| &mut etcd.members);
                self.servers.iter_mut().chain(members).try_for_each(Process::check_alive)?;
            }
        };
        tokio::select! {
            done = work => done,
            ended = watch => ended,
        }
    }

    /// Injects one fault, and heals it.
    pub(super) async fn inject(&mut self, load: &Load, random: &mut ChaCha8Rng) -> Result<()> {
        let Some(etcd) = &mut self.etcd else {
            return kill_disk_server(&mut self.servers[0], load, random).await;
        };
        if self.round.is_empty() {
            self.round = EtcdFault::ALL.into();
            self.round.shuffle(random);
        }
        let fault = self.round.pop().unwrap_or(EtcdFault::KillLeader);
        let leader = etcd.leader().await?;
        let follower = (leader + random.random_range(1..MEMBERS)) % MEMBERS;
        let (what, killed, paused) = match fault {
            EtcdFault::KillLeader => ("kill etcd's leader", vec![leader], vec![]),
            EtcdFault::KillFollower => ("kill a follower", vec![follower], vec![]),
            EtcdFault::KillAll => ("kill every member", (0..MEMBERS).collect(), vec![]),
            EtcdFault::PauseLeader => ("pause etcd's leader", vec![], vec![leader]),
            EtcdFault::PauseFollower => ("pause a follower", vec![], vec![follower]),
            EtcdFault::PauseMajority => ("pause a majority", vec![], vec![leader, follower]),
            EtcdFault::KillServer => {
                // Only the clients know which server they use, so each has its turn.
                load.note("kill each server in turn");
                for index in 0..self.servers.len() {
                    self.servers[index].kill();
                    self.while_alive(load.progress(10)).await?;
                    self.servers[index].start()?;
                }
                return Ok(());
            }
        };
        load.note(what);
        for &member in &killed {
            etcd.members[member].kill();
        }
        for &member in &paused {
            etcd.members[member].pause();
        }
        let survived = if killed.len() + paused.len() == 1 {
            // A majority is left, so operations must go on before the fault is healed.
            self.while_alive(load.progress(random.random_range(10..40))).await
        } else {
            sleep(Duration::from_millis(random.random_range(100..1500))).await;
            Ok(())
        };
        for member in self.etcd.iter_mut().flat_map(|etcd| &mut etcd.members) {
            member.resume();
            member.start()?;
        }
        survived
    }
}

async fn kill_disk_server(
    server: &mut Process,
    load: &Load,
    random: &mut ChaCha8Rng,
) -> Result<()> {
    load.note("kill the server");
    // Otherwise every kill would come just after a reply, and none in the middle of a commit.
    std::thread::sleep(Duration::from_micros(random.random_range(0..1000)));
    server.kill();
    if random.random_ratio(1, 10) {
        load.note("kill the server as it recovers");
        server.start()?;
        sleep(Duration::from_millis(random.random_range(0..20))).await;
        server.kill();
    }
    server.start()
}
