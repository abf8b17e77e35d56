use std::net::TcpStream;
use std::time::Duration;

use nix::sys::signal::Signal;
use slmem_client::Client;
use slmem_proto::v1::session_request::Request;
use slmem_proto::v1::{Open, Shape, Step, Steps};
use slmem_proto::{Outcome, Reason, limits};

use crate::processes::{Daemon, SLMEM, command, eventually, sh};
use crate::raw::{Raw, open, write};

#[tokio::test]
async fn streams_processes_and_stored_bytes_have_limits_that_are_named() {
    let server = Daemon::start("slmem serve --max-streams 1 --max-stored 1MiB");
    let shape = Some(Shape { kind: "raw".into(), format_version: 1, processes: 1025 });
    let error = Raw::open(&server.url, Open { shape, ..open("s", None) }).await.err().unwrap();
    assert!(error.message.contains("the limit is 1024"), "{error}");
    let _only = Raw::open(&server.url, open("s", None)).await.unwrap();
    let error = Raw::open(&server.url, open("s", None)).await.err().unwrap();
    assert!(error.message.contains("limit of sessions, which is 1"), "{error}");

    let client = Client::connect(&server.url).await.unwrap();
    let value = Some(vec![0; 600_000].into());
    client.write("plain", "a", value.clone()).await.unwrap();
    let error = client.write("plain", "b", value.clone()).await.unwrap_err();
    assert_eq!((error.reason, error.outcome), (Reason::Exhausted, Outcome::NotDone));
    client.delete("plain", false).await.unwrap();
    client.write("plain", "b", value).await.unwrap();
}

#[tokio::test]
async fn sigterm_ends_a_server_cleanly_with_streams_open() {
    let server = Daemon::start("slmem serve");
    let mut raw = Raw::open(&server.url, open("s", None)).await.unwrap();
    server.process.signal(Signal::SIGTERM);
    assert!(raw.receive().await.unwrap_err().message.contains("shutting down"));
    assert_eq!(server.process.wait().code, 0);
}

#[tokio::test]
async fn keepalives_find_a_server_that_has_frozen() {
    let server = Daemon::start("slmem serve");
    let mut raw = Raw::open(&server.url, open("s", None)).await.unwrap();
    server.process.signal(Signal::SIGSTOP);
    let error =
        tokio::time::timeout(Duration::from_secs(60), raw.receive()).await.unwrap().unwrap_err();
    assert_eq!((error.reason, error.outcome), (Reason::Unavailable, Outcome::Unknown));
}

/// Either client would cost gigabytes if its replies were all kept.
#[tokio::test]
#[ignore = "needs Linux, where a limit on data applies to all of a process's memory"]
async fn greedy_clients_cannot_take_a_server_over_a_memory_cap() {
    let script = format!("ulimit -d 400000 && exec {SLMEM} serve --listen 0");
    let server = Daemon::spawn(command("sh -c").arg(script).env("MIMALLOC_ARENA_RESERVE", "32MiB"));
    let pair = [write("k", vec![1; limits::VALUE_BYTES]), Step::read("k")];

    let deaf = Raw::open(&server.url, open("deaf", None)).await.unwrap();
    let mut taken = 0;
    while taken < 2000 {
        let steps = [&pair[..], &vec![Step::read("k"); 998]].concat();
        let list = Request::Steps(Steps { first: 1000 * taken, steps, acknowledged: 0 });
        if deaf.requests.send_timeout(list.into(), Duration::from_secs(1)).await.is_err() {
            break;
        }
        taken += 1;
    }
    assert!(taken < 50, "the server took {taken} lists from a client that does not read");

    let mut forgetful = Raw::open(&server.url, open("forgetful", None)).await.unwrap();
    for round in 0..1000 {
        forgetful.run(2 * round, &pair).await.unwrap();
    }
    assert_eq!(forgetful.run(0, &pair).await.unwrap_err().reason, Reason::ReplyGone);
}

#[tokio::test]
async fn a_full_store_still_reads_seats_frees_and_has_a_reserve() {
    let server = Daemon::start("slmem serve --max-stored 4MiB");
    crate::conformance::fills_and_recovers(&server.url).await;
}

#[tokio::test]
async fn idle_readers_of_large_values_do_not_cost_others_their_resends() {
    let server = Daemon::start("slmem serve --max-stored 4MiB");
    let mut modest = Raw::open(&server.url, open("modest", None)).await.unwrap();
    let mut greedy = Raw::open(&server.url, open("greedy", None)).await.unwrap();
    // Its replies come within a few bytes of the limit for all seats, which is 1 MiB.
    greedy.run(0, &[write("k", vec![0; (1 << 20) - 100]), Step::read("k")]).await.unwrap();
    let list = [write("k", vec![1; 200]), Step::read("k")];
    let first = modest.run(0, &list).await.unwrap();
    assert_eq!(modest.run(0, &list).await.unwrap(), first);
    assert_eq!(greedy.run(1, &[Step::read("k")]).await.unwrap_err().reason, Reason::ReplyGone);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_that_never_reads_loses_its_session_slot_and_its_memory() {
    let server = Daemon::start("slmem serve --max-streams 2 --max-in-flight 8MiB --lease 2s");
    let mut deaf = Vec::new();
    for _ in 0..2 {
        let mut raw = Raw::open(&server.url, open("deaf", None)).await.unwrap();
        raw.run(0, &[write("k", vec![1; limits::VALUE_BYTES])]).await.unwrap();
        let list = Steps { first: 1, steps: vec![Step::read("k"); 100], acknowledged: 0 };
        raw.requests.send(Request::Steps(list).into()).await.unwrap();
        deaf.push(raw);
    }
    let join =
        format!("slmem call --server {} --object counter --name c --processes 1 inc", server.url);
    eventually(|| (sh!("{join}").code == 0).then_some(()));
    let client = Client::connect(&server.url).await.unwrap();
    assert_eq!(client.read("deaf", "k").await.unwrap().unwrap().len(), limits::VALUE_BYTES);
}

/// They share one connection, so those that wait must not hold up those that may send.
#[tokio::test(flavor = "multi_thread")]
async fn large_messages_beyond_the_budget_wait_their_turn() {
    let server = Daemon::start("slmem serve --max-in-flight 8MiB");
    let client = &Client::connect(&server.url).await.unwrap();
    let moves = (0..24).map(async |key: u8| {
        let value = Some(vec![key; limits::VALUE_BYTES].into());
        client.write("s", &key.to_string(), value.clone()).await.unwrap();
        assert!(client.read("s", &key.to_string()).await.unwrap() == value);
    });
    futures::future::join_all(moves).await;
}

/// Without a budget these sessions would hold 2.3 MiB each.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Linux, where a limit on data applies to all of a process's memory"]
async fn sessions_that_have_moved_large_values_fit_under_a_memory_cap() {
    let flags = "--max-stored 32MiB --max-in-flight 16MiB";
    let script = format!("ulimit -d 300000 && exec {SLMEM} serve --listen 0 {flags}");
    let server = Daemon::spawn(command("sh -c").arg(script).env("MIMALLOC_ARENA_RESERVE", "32MiB"));
    let shape = &Some(Shape { kind: "raw".into(), format_version: 1, processes: 200 });
    let pair = &[write("k", vec![1; limits::VALUE_BYTES]), Step::read("k")];
    let sessions = (0..200).map(async |_| {
        let open = Open { shape: shape.clone(), ..open("s", None) };
        let mut raw = Raw::open(&server.url, open).await.unwrap();
        assert!(raw.run(0, pair).await.unwrap()[1] == pair[0].value);
        raw
    });
    for mut raw in futures::future::join_all(sessions).await {
        raw.run(2, &[Step::read("other")]).await.unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn connections_beyond_the_limit_on_open_files_are_refused_and_the_store_carries_on() {
    let folder = tempfile::tempdir().unwrap();
    let serve = format!("exec {SLMEM} serve --listen 0 --store disk:{}", folder.path().display());
    // Only if the server raises its soft limit does it name the hard one.
    let server =
        Daemon::spawn(command("sh -c").arg(format!("ulimit -Sn 64; ulimit -Hn 128; {serve}")));
    let client = Client::connect(&server.url).await.unwrap();
    let idle: Vec<_> = (0..200).map(|_| TcpStream::connect(&server.url).unwrap()).collect();
    let health = || sh!("slmem health --server {}", server.url);
    eventually(|| health().errors.contains("limit of 128 open files").then_some(()));

    // This much makes the store rewrite its log, for which it must open a file.
    for _ in 0..24 {
        client.write("s", "k", Some(vec![1; limits::VALUE_BYTES].into())).await.unwrap();
    }
    assert!(folder.path().join("log").metadata().unwrap().len() < 16 << 20);
    drop(idle);
    eventually(|| (health().code == 0).then_some(()));
}
