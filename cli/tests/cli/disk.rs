use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use nix::sys::signal::Signal;
use rand::{Rng, SeedableRng};
use slmem_client::Client;
use slmem_lab::agent::Clock;
use slmem_lab::check::{Options, check};
use slmem_lab::history::{Ending, History, Operation};
use slmem_objects::catalog::Call;
use slmem_proto::v1::Step;
use slmem_proto::{Outcome, Reason};

use crate::processes::{Daemon, Ended, SLMEM, command, sh};
use crate::raw::{Raw, open, write};

fn serve(folder: &Path) -> Daemon {
    Daemon::start(&format!("slmem serve --store disk:{}", folder.display()))
}

#[tokio::test]
async fn a_resend_after_a_crash_gets_its_first_reply() {
    let folder = tempfile::tempdir().unwrap();
    let server = serve(folder.path());
    let mut one = Raw::open(&server.url, open("s", None)).await.unwrap();
    let mut other = Raw::open(&server.url, open("s", None)).await.unwrap();
    let list = [write("k", "1"), Step::read("k")];
    let first = one.run(0, &list).await.unwrap();
    other.run(0, &[write("k", "2")]).await.unwrap();
    drop(server);

    let server = serve(folder.path());
    let mut one = Raw::resume(&server.url, &one.seat).await.unwrap();
    assert_eq!(one.run(0, &list).await.unwrap(), first);
    assert_eq!(one.run(2, &list[1..]).await.unwrap(), [Some("2".into())]);
}

/// Each object's history ends in a read, so a write that was lost or applied twice
/// would show in it.
#[tokio::test(flavor = "multi_thread")]
async fn fifty_kills_under_load_lose_nothing_and_repeat_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let clock = Clock::start();
    let stop = Arc::new(AtomicBool::new(false));
    let mut server = serve(folder.path());
    let url = server.url.clone();
    let mut options = slmem_client::Options::default();
    options.deadline = Duration::from_secs(120);
    let client = Client::connect_with(&url, &options).await.unwrap();
    let (progress, mut progressed) = tokio::sync::watch::channel(());

    let objects = [
        ("register", "write", "read"),
        ("snapshot", "update", "scan"),
        ("counter:general", "add", "read"),
    ];
    let mut clients = Vec::new();
    for ((spec, change, look), process) in
        objects.into_iter().flat_map(|object| [(object, 0), (object, 1)])
    {
        let mut handle =
            client.join(spec, 2).process(process).any(&spec.parse().unwrap()).await.unwrap();
        let stop = stop.clone();
        let progress = progress.clone();
        clients.push(tokio::spawn(async move {
            let mut operations = Vec::new();
            while !stop.load(Relaxed) {
                for call in [Call::new(change, operations.len() + process), Call::bare(look)] {
                    let start = clock.now();
                    let result = handle.call(&call).await.unwrap();
                    operations.push(Operation::new(
                        process as u32,
                        call,
                        Ending::Ok(result),
                        start,
                        clock.now(),
                    ));
                    progress.send_replace(());
                }
            }
            operations
        }));
    }

    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    for _ in 0..50 {
        for _ in 0..random.random_range(5..25) {
            progressed.changed().await.unwrap();
        }
        drop(server);
        server = Daemon::start(&format!(
            "slmem serve --listen {url} --store disk:{}",
            folder.path().display()
        ));
    }
    stop.store(true, Relaxed);
    for (pair, (spec, ..)) in
        futures::future::try_join_all(clients).await.unwrap().chunks(2).zip(objects)
    {
        let mut history = History::default();
        history.header.model = spec.split(':').next().map(Into::into);
        history.operations = pair.concat();
        assert_eq!(
            check(&history, &Options::default()).unwrap().verdict,
            slmem_lab::Verdict::Linearizable,
            "{spec}"
        );
    }
}

#[test]
fn a_folder_that_is_busy_newer_foreign_or_damaged_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path();
    let server = serve(path);
    let again = || sh!("slmem serve --listen 0 --store disk:{}", path.display());
    for key in 0..20 {
        sh!("slmem write --server {} notes {key} needle-{key}-needle", server.url).expect(0, "");
    }
    again().expect(4, "another server is using it");
    server.process.signal(Signal::SIGKILL);
    server.process.wait();

    fs::write(path.join("FORMAT"), "slmem-store 4\n").unwrap();
    again().expect(4, "the store has format 4");
    fs::write(path.join("FORMAT"), "slmem-store 3\n").unwrap();

    let log = path.join("log");
    let mut bytes = fs::read(&log).unwrap();
    let middle = bytes.windows(10).position(|window| window == b"needle-10-").unwrap();
    bytes[middle..].fill(0);
    fs::write(log, bytes).unwrap();
    again().expect(4, "it is damaged");

    let other = tempfile::tempdir().unwrap();
    fs::write(other.path().join("notes.txt"), "mine").unwrap();
    sh!("slmem serve --listen 0 --store disk:{}", other.path().display())
        .expect(4, "is not a store");
}

#[tokio::test]
#[ignore = "needs the right to mount a small tmpfs in a new mount namespace"]
async fn a_full_disk_stops_the_server_before_it_acknowledges_too_much() {
    let small = tempfile::tempdir().unwrap();
    let small = small.path().display();
    let copy = tempfile::tempdir().unwrap();
    let copy = copy.path();
    let script = format!(
        "mount -t tmpfs -o size=4m none {small} && exec {SLMEM} serve --listen 0 --store disk:{small}"
    );
    let server = Daemon::spawn(command("unshare --mount sh -c").arg(script));
    let client = Client::connect(&server.url).await.unwrap();
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let value = bytes::Bytes::from_iter((0..100_000).map(|_| random.random::<u8>()));
    let mut acknowledged = 0;
    let error = loop {
        match client.write("s", &acknowledged.to_string(), Some(value.clone())).await {
            Ok(()) if acknowledged < 100 => acknowledged += 1,
            ended => break ended.unwrap_err(),
        }
    };
    assert_eq!((error.reason, error.outcome), (Reason::Unavailable, Outcome::Unknown));
    assert!(acknowledged > 10 && error.message.contains("the disk failed"), "{error}");
    sh!("slmem read --timeout 2s --server {} s 0", server.url).expect(4, "the disk failed");

    sh!("nsenter --mount --target {} cp -r {small}/. {}", server.process.id(), copy.display())
        .expect(0, "");
    let server = serve(copy);
    let client = Client::connect(&server.url).await.unwrap();
    for key in 0..acknowledged {
        assert!(client.read("s", &key.to_string()).await.unwrap() == Some(value.clone()));
    }
}

/// A command line that can make no file longer than 512 bytes.
fn cramped(line: &str) -> std::process::Command {
    let mut shell = command("sh -c");
    shell.arg(format!("trap '' XFSZ; ulimit -f 1; exec {SLMEM} {line}"));
    shell
}

#[test]
fn a_delete_that_the_disk_fails_says_that_its_outcome_is_unknown() {
    let folder = tempfile::tempdir().unwrap();
    let line = format!("serve --listen 0 --store disk:{} 2>/dev/null", folder.path().display());
    let server = Daemon::spawn(&mut cramped(&line));
    let space = "s".repeat(250);
    sh!("slmem write --server {} {space} k v", server.url).expect(0, "");
    let ended = sh!("slmem spaces delete {space} --server {}", server.url)
        .expect(4, "the disk failed")
        .expect(4, "(outcome unknown)");
    assert!(!ended.errors.contains("cannot reach"), "{ended:?}");
}

#[test]
fn a_restore_that_runs_out_of_room_is_not_served_and_can_be_run_again() {
    let folder = tempfile::tempdir().unwrap();
    let store = format!("--store disk:{}", folder.path().display());
    let restore = format!("restore cli/tests/stores/1.backup {store}");
    Ended::of(&mut cramped(&restore)).expect(4, "cannot restore into");
    sh!("slmem serve --listen 0 {store}").expect(4, "was interrupted");
    sh!("slmem {restore}").expect(0, "restored 3 spaces");
    let server = serve(folder.path());
    sh!("slmem read --server {} notes greeting", server.url).expect(0, "hello");
}

/// `tests/stores/N.tar.gz` was written by the release that brought format N.
#[test]
fn a_store_of_every_released_format_opens_whole() {
    // The second start of an old store reads what the first has upgraded.
    for (format, starts) in [(1, 2), (2, 2), (3, 1)] {
        let folder = tempfile::tempdir().unwrap();
        sh!("tar -xzf cli/tests/stores/{format}.tar.gz -C {}", folder.path().display())
            .expect(0, "");
        for _ in 0..starts {
            let server = serve(folder.path());
            let call = |object: &str, call: &str| {
                sh!(
                    "slmem call --server {} --object {object} --name {object} --processes 2 --process 1 {call}",
                    server.url
                )
            };
            sh!("slmem read --server {} notes greeting", server.url).expect(0, "hello");
            call("snapshot", "scan").expect(0, "[7,null]");
            call("map", "get tea").expect(0, "3");
            sh!("slmem read --server {} deleted greeting", server.url).expect(0, "unset");
        }
    }
    sh!("slmem restore --check cli/tests/stores/1.backup").expect(0, "verified 3 spaces");
}
