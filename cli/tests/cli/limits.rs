use std::time::Duration;

use nix::sys::signal::Signal;
use slmem_client::Client;
use slmem_proto::v1::session_request::Request;
use slmem_proto::v1::{Open, Shape, Step, Steps};
use slmem_proto::{Outcome, Reason, limits};

use crate::processes::{Daemon, SLMEM, command};
use crate::raw::{Raw, open, write};

#[tokio::test]
async fn streams_processes_and_stored_bytes_have_limits_that_are_named() {
    let server = Daemon::start("slmem serve --max-streams 1 --max-stored 1MiB");
    let shape = Some(Shape { kind: "raw".into(), format_version: 1, processes: 1025 });
    let error = Raw::open(&server.url, Open { shape, ..open("s", None) }).await.err().unwrap();
    assert!(error.message.contains("the limit is 1024"), "{error}");
    let _only = Raw::open(&server.url, open("s", None)).await.unwrap();
    let error = Raw::open(&server.url, open("s", None)).await.err().unwrap();
    assert!(error.message.contains("limit of 1 sessions"), "{error}");

    let (client, value) =
        (Client::connect(&server.url).await.unwrap(), Some(vec![0; 600_000].into()));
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
