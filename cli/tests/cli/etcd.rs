use std::time::Duration;

use slmem_client::Client;
use slmem_lab::soak::EtcdCluster;
use slmem_proto::v1::{Open, Step};
use slmem_proto::{Reason, limits};

use crate::processes::{Daemon, Ended, command, eventually, sh};
use crate::raw::{Raw, open, write};
use crate::security::Certificates;

pub(crate) struct Cluster {
    etcd: EtcdCluster,
    folder: tempfile::TempDir,
}

impl Cluster {
    pub(crate) fn start(size: usize, flags: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let flags: Vec<_> = flags.split_whitespace().collect();
        Self { etcd: EtcdCluster::start(size, &flags, folder.path()).unwrap(), folder }
    }

    pub(crate) fn store(&self) -> String {
        self.etcd.store()
    }

    fn serve(&self, flags: &str) -> Daemon {
        Daemon::start(&format!("slmem serve --store {} {flags}", self.store()))
    }

    /// A server, and a function that reads its log so far.
    fn serve_logged(&self, flags: &str) -> (Daemon, impl Fn() -> String + use<>) {
        let log = self.folder.path().join("server.log");
        let mut serve =
            command(&format!("slmem serve --listen 0 --store {} {flags}", self.store()));
        let server = Daemon::spawn(serve.stderr(std::fs::File::create(&log).unwrap()));
        (server, move || std::fs::read_to_string(&log).unwrap())
    }

    fn etcdctl(&self, words: &str) -> Ended {
        sh!(
            "etcdctl --dial-timeout 30s --command-timeout 30s --endpoints {} {words}",
            self.etcd.urls[0]
        )
    }
}

fn await_health(server: &Daemon, code: i32) {
    eventually(|| (sh!("slmem health --server {}", server.url).code == code).then_some(()));
}

#[tokio::test]
#[ignore = "needs etcd and etcdctl"]
async fn another_server_answers_a_resent_read_with_its_first_value_until_compaction() {
    let cluster = Cluster::start(3, "");
    let first = cluster.serve("--etcd-history 0s");
    let second = cluster.serve("--etcd-history 0s --lease 10m");
    let mut reader = Raw::open(&first.url, open("s", None)).await.unwrap();
    let mut writer = Raw::open(&second.url, open("s", None)).await.unwrap();
    writer.run(0, &[write("k", "first")]).await.unwrap();
    reader.run(0, &[Step::read("k")]).await.unwrap();
    drop(first);
    writer.run(1, &[write("k", "second")]).await.unwrap();
    let mut reader = Raw::resume(&second.url, &reader.seat).await.unwrap();
    assert_eq!(
        reader.run(0, &[Step::read("k"), Step::read("k")]).await.unwrap(),
        [Some("first".into()), Some("second".into())]
    );

    let etcdctl = |words: &str| cluster.etcdctl(words);
    let revision = &etcdctl("put elsewhere 1 -w json").json(0)["header"]["revision"];
    etcdctl("put elsewhere 2").expect(0, "");
    let _compacting = cluster.serve("--etcd-history 1s");
    let old_read = format!("get elsewhere --rev {revision}");
    eventually(|| etcdctl(&old_read).errors.contains("compacted").then_some(()));
    let error = reader.run(0, &[Step::read("k")]).await.unwrap_err();
    assert_eq!(error.reason, Reason::ReplyGone);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn without_a_majority_operations_fail_by_their_deadline_and_resume_afterwards() {
    let cluster = Cluster::start(3, "");
    let server = cluster.serve("--lease 1s");
    let client = Client::connect(&server.url).await.unwrap();
    let mut counter = client.join("c", 1).counter().await.unwrap();
    counter.inc().await.unwrap();

    for member in &cluster.etcd.members[..2] {
        member.pause();
    }
    counter.set_deadline(Duration::from_secs(2));
    assert_eq!(counter.read().await.unwrap_err().reason, Reason::TimedOut);
    await_health(&server, 4);

    for member in &cluster.etcd.members[..2] {
        member.resume();
    }
    await_health(&server, 0);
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
    let (one, log) = cluster.serve_logged(&tls);
    let other = cluster.serve(&format!("{tls} --etcd-prefix other/"));
    sh!("slmem write --server {} s k hello", one.url).expect(0, "");
    sh!("slmem read --server {} s k", one.url).expect(0, "hello");
    sh!("slmem read --server {} s k", other.url).expect(0, "unset");
    assert!(!log().contains("quota"), "{}", log());

    let stranger = Certificates::new();
    let flags = format!("--store {} --etcd-ca {}", cluster.store(), stranger.authority);
    sh!("slmem serve --listen 0 {flags}").expect(4, "certificate");
}

#[test]
#[ignore = "needs etcd and etcdctl"]
fn members_of_two_clusters_are_never_mixed() {
    let one = Cluster::start(1, "");
    let mut other = Cluster::start(1, "");
    one.etcdctl("endpoint health").expect(0, "");
    other.etcdctl("endpoint health").expect(0, "");
    let both = format!("slmem serve --listen 0 --store {},{}", one.store(), other.etcd.urls[0]);
    sh!("{both}").expect(4, "Name members of one cluster");

    // A stranger that is down at the start is found out when it comes up.
    other.etcd.members[0].kill();
    let server = Daemon::start(&both);
    sh!("slmem write --server {} s k first", server.url).expect(0, "");
    other.etcd.members[0].start().unwrap();
    other.etcdctl("endpoint health").expect(0, "");
    await_health(&server, 4);
    drop(one);
    for call in ["read s k", "write s k second"] {
        sh!("slmem {call} --timeout 500ms --server {}", server.url).expect(4, "");
    }
    assert_eq!(other.etcdctl("get --prefix slmem/").out, "");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd and etcdctl"]
async fn a_fenced_epoch_stays_fenced_after_etcd_is_restored() {
    // With its old token etcd comes back under its old id, and only a running server can tell.
    for token in ["etcd-cluster", "another"] {
        let mut cluster = Cluster::start(1, "");
        let mut server = cluster.serve("--lease 10m");
        let old = Raw::open(&server.url, open("s", Some(0))).await.unwrap().seat;
        let folder = cluster.folder.path().display();
        let peer = cluster.etcd.peer_urls[0].clone();
        cluster.etcdctl(&format!("snapshot save {folder}/snapshot")).expect(0, "");
        let mut new =
            Raw::open(&server.url, Open { take_over: true, ..open("s", Some(0)) }).await.unwrap();
        new.run(0, &[write("k", "new")]).await.unwrap();

        cluster.etcd.members[0].kill();
        sh!("rm -r {folder}/etcd-0").expect(0, "");
        sh!(
            "etcdctl snapshot restore {folder}/snapshot --data-dir {folder}/etcd-0 --name 0 \
             --initial-cluster 0={peer} --initial-advertise-peer-urls {peer} --initial-cluster-token {token}"
        )
        .expect(0, "");
        cluster.etcd.members[0].start().unwrap();
        if token == "another" {
            server = cluster.serve("--lease 10m");
        }
        eventually(|| (sh!("slmem spaces list --server {}", server.url).code == 0).then_some(()));
        assert_eq!(
            Raw::resume(&server.url, &old).await.err().unwrap().reason,
            Reason::StoreChanged
        );
        Raw::open(&server.url, open("s", Some(1))).await.unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd and etcdctl"]
async fn a_small_quota_is_kept_clear_of_and_a_full_one_names_the_remedy() {
    let cluster = Cluster::start(1, "--quota-backend-bytes 16777216");
    let server = cluster.serve("");
    let client = Client::connect(&server.url).await.unwrap();
    let large = Some(vec![1; limits::VALUE_BYTES / 2].into());
    for _ in 0..100 {
        client.write("overwritten", "k", large.clone()).await.unwrap();
    }
    crate::conformance::fills_and_recovers(&server.url).await;
    assert_eq!(cluster.etcdctl("alarm list").out, "");

    // Only a server that is told of no quota reaches it.
    let reckless = cluster.serve("--etcd-quota 0");
    let other = Client::connect(&reckless.url).await.unwrap();
    let mut writes = (0..100).map(|key| key.to_string());
    let error = loop {
        if let Err(error) = other.write("filler", &writes.next().unwrap(), large.clone()).await {
            break error;
        }
    };
    assert!(error.message.contains("etcdctl alarm disarm"), "{error}");
    let (late, log) = cluster.serve_logged("");
    await_health(&late, 4);
    assert!(log().contains("etcdctl defrag"));
    let client = Client::connect(&late.url).await.unwrap();
    assert!(client.read("overwritten", "k").await.unwrap() == large);
    assert_eq!(client.spaces().await.unwrap().len(), 4);
    sh!("slmem backup {}/backup --server {}", cluster.folder.path().display(), late.url)
        .expect(0, "");

    client.delete("filler", true).await.unwrap();
    let revision = &cluster.etcdctl("get x -w json").json(0)["header"]["revision"];
    // The servers may have been first to compact.
    cluster.etcdctl(&format!("compact --physical {revision}"));
    cluster.etcdctl("defrag --cluster").expect(0, "");
    cluster.etcdctl("alarm disarm").expect(0, "");
    await_health(&late, 0);
    client.write("overwritten", "k", None).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd and etcdctl"]
async fn low_limits_are_worked_within_and_lasting_errors_are_not_retried() {
    let cluster = Cluster::start(1, "--max-txn-ops 5 --max-request-bytes 100000");
    let (server, log) = cluster.serve_logged("--etcd-history 1s");
    let mut raw = Raw::open(&server.url, open("s", None)).await.unwrap();
    let list: Vec<_> = (0..20).map(|key| Step::read(key.to_string())).collect();
    raw.run(0, &list).await.unwrap();
    // A client retries `Unavailable` and nothing else.
    for size in [200_000, limits::VALUE_BYTES] {
        let mut raw = Raw::resume(&server.url, &raw.seat).await.unwrap();
        let error = raw.run(20, &[write("k", vec![0; size])]).await.unwrap_err();
        assert!(
            error.reason == Reason::TooLarge && error.message.contains("--max-request-bytes"),
            "{error}"
        );
    }

    for words in ["user add root:secret", "user grant-role root root", "auth enable"] {
        cluster.etcdctl("role add root");
        cluster.etcdctl(words).expect(0, "");
    }
    let error = Raw::open(&server.url, open("s", None)).await.err().unwrap();
    assert!(
        error.reason == Reason::Unauthenticated && error.message.contains("passwords"),
        "{error}"
    );
    await_health(&server, 4);
    assert!(log().contains("passwords"));
    sh!("slmem serve --listen 0 --store {}", cluster.store()).expect(4, "passwords");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn listing_gives_every_space_in_few_requests() {
    let cluster = Cluster::start(1, "");
    let server = cluster.serve("--etcd-history 0s");
    let client = &Client::connect(&server.url).await.unwrap();
    let mut names: Vec<_> = (0..1500).map(|space| format!("space {space}")).collect();
    for names in names.chunks(100) {
        let writes = names.iter().map(|name| client.write(name, "k", Some("v".into())));
        futures::future::try_join_all(writes).await.unwrap();
    }
    let mut crowded = Raw::open(&server.url, open("space 7 and more", None)).await.unwrap();
    crowded
        .run(0, &(0..600).map(|key| write(&key.to_string(), "")).collect::<Vec<_>>())
        .await
        .unwrap();
    names.push("space 7 and more".into());
    names.sort();

    let ranges = || {
        use std::io::{Read, Write};
        let address = cluster.etcd.urls[0].trim_start_matches("http://");
        let mut socket = std::net::TcpStream::connect(address).unwrap();
        let mut page = String::new();
        socket.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
        socket.read_to_string(&mut page).unwrap();
        let count = page.lines().find_map(|line| line.strip_prefix("etcd_mvcc_range_total "));
        count.unwrap().parse::<f64>().unwrap()
    };
    let before = ranges();
    let spaces = client.spaces().await.unwrap();
    assert!(ranges() - before < 300.0);
    assert!(spaces.iter().map(|space| &space.name).eq(&names));
    assert_eq!(spaces.iter().filter(|space| space.shape.is_some()).count(), 1);
    assert_eq!(client.inspect("space 7 and more").await.unwrap().registers.len(), 600);
}
