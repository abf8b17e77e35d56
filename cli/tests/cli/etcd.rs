use std::process::Stdio;
use std::time::Duration;

use nix::sys::signal::Signal;
use serde_json::Value;
use slmem_proto::v1::Step;
use tokio::net::TcpSocket;

use crate::processes::{Daemon, Running, command, eventually, sh};
use crate::raw::{Raw, open, write};
use crate::security::Certificates;

pub struct Cluster {
    urls: Vec<String>,
    members: Vec<Running>,
    _folder: tempfile::TempDir,
    _ports: Vec<TcpSocket>,
}

impl Cluster {
    pub fn start(size: usize, flags: &str) -> Self {
        // etcd must be told its peers' ports. A socket that is bound but does not listen
        // keeps a port from being handed out again, and still lets etcd listen on it.
        let reserve = |_| {
            let socket = TcpSocket::new_v4().unwrap();
            socket.set_reuseaddr(true).unwrap();
            socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
            socket
        };
        let sockets: Vec<_> = (0..2 * size).map(reserve).collect();
        let ports: Vec<_> = sockets.iter().map(|socket| socket.local_addr().unwrap()).collect();
        let scheme = if flags.contains("--cert-file") { "https" } else { "http" };
        let urls: Vec<_> = ports[..size].iter().map(|port| format!("{scheme}://{port}")).collect();
        let peers: Vec<_> = ports[size..]
            .iter()
            .enumerate()
            .map(|(name, port)| format!("{name}=http://{port}"))
            .collect();
        let folder = tempfile::tempdir().unwrap();
        let start = |name: usize| {
            let (url, peer, data) =
                (&urls[name], ports[size + name], folder.path().join(name.to_string()));
            let line = format!(
                "etcd --name {name} --data-dir {} --listen-client-urls {url} --advertise-client-urls {url} \
                 --listen-peer-urls http://{peer} --initial-advertise-peer-urls http://{peer} --initial-cluster {} {flags}",
                data.display(),
                peers.join(","),
            );
            Running::start(command(&line).stdout(Stdio::null()).stderr(Stdio::null()))
        };
        Self { members: (0..size).map(start).collect(), urls, _folder: folder, _ports: sockets }
    }

    pub fn store(&self) -> String {
        format!("etcd:{}", self.urls.join(","))
    }

    fn serve(&self, flags: &str) -> Daemon {
        Daemon::start(&format!("slmem serve --store {} {flags}", self.store()))
    }

    fn leader(&self) -> usize {
        let leads = |url: &String| {
            let status = sh!(
                "etcdctl --command-timeout 500ms --dial-timeout 500ms --endpoints {url} endpoint status -w json"
            );
            serde_json::from_str::<Value>(&status.out).is_ok_and(|all| {
                all[0]["Status"]["leader"] == all[0]["Status"]["header"]["member_id"]
            })
        };
        eventually(|| self.urls.iter().position(leads))
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd and etcdctl"]
async fn clients_ride_out_a_paused_member_a_dead_leader_and_a_dead_server() {
    let cluster = Cluster::start(3, "");
    let (first, second) = (cluster.serve(""), cluster.serve(""));
    let servers = format!("{},{}", first.url, second.url);
    let client = slmem_client::Client::connect(&servers).await.unwrap();
    let join = client.join("c", 1).deadline(Duration::from_secs(120));
    let mut counter = join.counter().await.unwrap();
    let mut count_to = async |count| {
        counter.inc().await.unwrap();
        assert_eq!(counter.read().await.unwrap(), count);
    };
    count_to(1).await;

    let paused = &cluster.members[cluster.leader()];
    paused.signal(Signal::SIGSTOP);
    count_to(2).await;
    paused.signal(Signal::SIGCONT);
    count_to(3).await;
    cluster.members[cluster.leader()].signal(Signal::SIGKILL);
    count_to(4).await;
    drop(first);
    count_to(5).await;
}

#[tokio::test]
#[ignore = "needs etcd and etcdctl"]
async fn another_server_answers_a_resent_read_with_its_first_value_until_compaction() {
    let cluster = Cluster::start(3, "");
    let (first, second) =
        (cluster.serve("--etcd-history 0s"), cluster.serve("--etcd-history 0s --lease 10m"));
    let (mut reader, mut writer) = (
        Raw::open(&first.url, open("s", None)).await.unwrap(),
        Raw::open(&second.url, open("s", None)).await.unwrap(),
    );
    writer.run(0, &[write("k", "first")]).await.unwrap();
    reader.run(0, &[Step::read("k")]).await.unwrap();
    drop(first);
    writer.run(1, &[write("k", "second")]).await.unwrap();
    let mut reader = Raw::resume(&second.url, &reader.seat).await.unwrap();
    assert_eq!(
        reader.run(0, &[Step::read("k"), Step::read("k")]).await.unwrap(),
        [Some("first".into()), Some("second".into())]
    );

    let etcdctl = |words: &str| sh!("etcdctl --endpoints {} {words}", cluster.urls[0]);
    let revision = &etcdctl("put elsewhere 1 -w json").json(0)["header"]["revision"];
    etcdctl("put elsewhere 2").expect(0, "");
    let _compacting = cluster.serve("--etcd-history 1s");
    let old_read = format!("get elsewhere --rev {revision}");
    eventually(|| etcdctl(&old_read).errors.contains("compacted").then_some(()));
    let error = reader.run(0, &[Step::read("k")]).await.unwrap_err();
    assert_eq!(error.reason, slmem_proto::Reason::ReplyGone);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn without_a_majority_operations_fail_by_their_deadline_and_resume_afterwards() {
    let cluster = Cluster::start(3, "");
    let server = cluster.serve("--lease 1s");
    let client = slmem_client::Client::connect(&server.url).await.unwrap();
    let mut counter = client.join("c", 1).counter().await.unwrap();
    counter.inc().await.unwrap();

    cluster.members[..2].iter().for_each(|member| member.signal(Signal::SIGSTOP));
    counter.set_deadline(Duration::from_secs(2));
    assert_eq!(counter.read().await.unwrap_err().reason, slmem_proto::Reason::TimedOut);
    eventually(|| {
        Some(sh!("slmem health --server {}", server.url)).filter(|health| health.code == 4)
    });

    cluster.members[..2].iter().for_each(|member| member.signal(Signal::SIGCONT));
    eventually(|| {
        Some(sh!("slmem health --server {}", server.url)).filter(|health| health.code == 0)
    });
    counter.set_deadline(Duration::from_secs(60));
    assert_eq!(counter.read().await.unwrap(), 1);
}

#[test]
#[ignore = "needs etcd"]
fn etcd_is_reached_over_mutual_tls_and_prefixes_keep_stores_apart() {
    let Certificates { authority, certificate, key, _folder } = Certificates::new();
    let cluster = Cluster::start(
        1,
        &format!(
            "--cert-file {certificate} --key-file {key} --trusted-ca-file {authority} --client-cert-auth"
        ),
    );
    let tls = format!("--etcd-ca {authority} --etcd-cert {certificate} --etcd-key {key}");
    let (one, other) = (cluster.serve(&tls), cluster.serve(&format!("{tls} --etcd-prefix other/")));
    sh!("slmem write --server {} s k hello", one.url).expect(0, "");
    sh!("slmem read --server {} s k", one.url).expect(0, "hello");
    sh!("slmem read --server {} s k", other.url).expect(0, "unset");
}
