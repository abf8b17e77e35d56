//! One suite for all three stores.

use std::collections::HashMap;
use std::time::Duration;

use bytes::Bytes;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use slmem_client::Client;
use slmem_proto::v1::session_request::Request;
use slmem_proto::v1::{Close, Open, Seat, SessionRequest, Shape, Step, Steps};
use slmem_proto::{Outcome, Reason, Result, limits};

use crate::processes::{Daemon, eventually, sh};
use crate::raw::{Raw, open, write};

#[tokio::test]
async fn the_memory_store_conforms() {
    conforms("memory").await;
}

#[tokio::test]
async fn the_disk_store_conforms() {
    let folder = tempfile::tempdir().unwrap();
    conforms(&format!("disk:{}", folder.path().display())).await;
}

#[tokio::test]
async fn the_disk_store_conforms_on_several_threads() {
    let folder = tempfile::tempdir().unwrap();
    conforms(&format!("disk:{} --threads 3", folder.path().display())).await;
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn the_etcd_store_conforms() {
    conforms(&crate::etcd::Cluster::start(1, "").store()).await;
}

async fn conforms(store: &str) {
    let server = Daemon::start(&format!("slmem serve --store {store} --lease 2s"));
    let url = &server.url;
    let client = &Client::connect(&server.url).await.unwrap();
    unary_registers(client).await.unwrap();
    seats(url).await.unwrap();
    once_only_steps(url).await.unwrap();
    long_and_large_lists(url).await.unwrap();
    administration(url, client).await.unwrap();
    delete_races_join(url, client).await.unwrap();
    expiry(url, client).await.unwrap();
    disorder(url).await.unwrap();
}

#[track_caller]
fn refused<T>(result: Result<T>, reason: Reason) {
    assert_eq!(result.err().map(|error| error.reason), Some(reason));
}

async fn unary_registers(client: &Client) -> Result<()> {
    assert_eq!(client.read("plain", "k").await?, None);
    for value in [Some(Bytes::new()), Some(vec![7; limits::VALUE_BYTES].into()), None] {
        client.write("plain", "k", value.clone()).await?;
        assert_eq!(
            (client.read("plain", "k").await?, client.read("plai", "nk").await?),
            (value, None)
        );
    }
    refused(client.read("plain", &"k".repeat(257)).await, Reason::TooLarge);
    refused(client.read("a\0b", "k").await, Reason::Invalid);
    Ok(())
}

async fn seats(url: &str) -> Result<()> {
    let first = open("seats", None);
    let mut old = Raw::open(url, first.clone()).await?;
    let second = Raw::open(url, open("seats", None)).await?;
    assert_eq!((old.seat.process, old.seat.epoch, second.seat.process), (0, 1, 1));
    assert_eq!(Raw::open(url, first).await?.seat, old.seat);
    refused(Raw::open(url, open("seats", None)).await, Reason::SeatTaken);
    refused(Raw::open(url, open("seats", Some(0))).await, Reason::SeatTaken);
    refused(Raw::open(url, open("seats", Some(2))).await, Reason::Invalid);
    for (kind, format_version, processes) in [("other", 1, 2), ("raw", 2, 2), ("raw", 1, 3)] {
        let shape = Some(Shape { kind: kind.into(), format_version, processes });
        refused(Raw::open(url, Open { shape, ..open("seats", None) }).await, Reason::Mismatch);
    }

    let mut new = Raw::open(url, Open { take_over: true, ..open("seats", Some(0)) }).await?;
    let late = old.run(0, &[write("k", "late")]).await.unwrap_err();
    assert_eq!((new.seat.epoch, late.reason, late.outcome), (2, Reason::Fenced, Outcome::NotDone));
    assert_eq!(new.run(0, &[Step::read("k")]).await?, [None]);
    new.ask(Request::Close(Close {})).await?;
    refused(Raw::resume(url, &old.seat).await, Reason::Fenced);
    refused(
        Raw::open(url, Open { succeeds: old.seat.holder, ..open("seats", Some(0)) }).await,
        Reason::Fenced,
    );
    refused(
        Raw::resume(url, &Seat { store: 1, ..second.seat.clone() }).await,
        Reason::StoreChanged,
    );

    let mut borrower = Raw::open(url, Open { borrow: true, ..open("seats", Some(0)) }).await?;
    assert_eq!(Raw::open(url, open("seats", None)).await?.seat.epoch, 4);
    refused(borrower.run(0, &[Step::read("k")]).await, Reason::Fenced);
    Ok(())
}

async fn once_only_steps(url: &str) -> Result<()> {
    let mut one = Raw::open(url, open("once", None)).await?;
    let mut other = Raw::open(url, open("once", None)).await?;
    let list =
        [Step::read("k"), write("k", "1"), Step::read("k"), write("k", "2"), Step::read("k")];
    let first = one.run(0, &list).await?;
    assert_eq!(first, [None, None, Some("1".into()), None, Some("2".into())]);
    other.run(0, &[write("k", "3")]).await?;

    let mut again = Raw::resume(url, &one.seat).await?;
    assert_eq!(again.run(0, &list).await?, first);
    let longer = [&list[2..], &[Step::read("k")]].concat();
    assert_eq!(again.run(2, &longer).await?, [&first[2..], &[Some("3".into())]].concat());

    again.exchange(Steps { first: 6, steps: vec![Step::read("k")], acknowledged: 6 }).await?;
    let gone = again.run(0, &list).await.unwrap_err();
    assert_eq!((gone.reason, gone.outcome), (Reason::ReplyGone, Outcome::Unknown));
    refused(one.run(9, &list).await, Reason::Invalid);
    Ok(())
}

/// These go beyond what one gRPC reply or one etcd transaction can hold.
async fn long_and_large_lists(url: &str) -> Result<()> {
    let mut raw = Raw::open(url, open("large", None)).await?;
    let writes = (0..500).map(|key| write(&key.to_string(), key.to_string()));
    let list: Vec<_> = writes.chain((0..500).map(|key| Step::read(key.to_string()))).collect();
    for _ in 0..2 {
        assert_eq!(raw.run(0, &list).await?[999], Some("499".into()));
    }
    let large = Bytes::from(vec![1; limits::VALUE_BYTES]);
    raw.run(1000, &["a", "b", "c"].map(|key| write(key, large.clone()))).await?;
    assert!(
        raw.run(1003, &["a", "b", "c", "a", "b", "c"].map(Step::read)).await?
            == vec![Some(large); 6]
    );

    for list in [
        vec![write("k", vec![0; limits::VALUE_BYTES + 1])],
        vec![Step::read("k"); limits::LIST_STEPS + 1],
    ] {
        refused(Raw::resume(url, &raw.seat).await?.run(1009, &list).await, Reason::TooLarge);
    }
    Ok(())
}

async fn administration(url: &str, client: &Client) -> Result<()> {
    let mut raw = Raw::open(url, open("owned", None)).await?;
    raw.run(0, &(0..100).map(|key| write(&key.to_string(), "abc")).collect::<Vec<_>>()).await?;
    refused(client.write("owned", "0", None).await, Reason::Owned);
    let inspected = client.inspect("owned").await?;
    assert_eq!(
        (inspected.registers.len(), inspected.registers[0].bytes, inspected.seats[0].steps),
        (100, 3, 100)
    );

    for space in 0..70 {
        client.write(&format!("many {space}"), "k", Some("v".into())).await?;
    }
    assert_eq!(
        client.spaces().await?.iter().filter(|space| space.name.starts_with("many")).count(),
        70
    );

    refused(client.delete("owned", false).await, Reason::SeatTaken);
    client.delete("owned", true).await?;
    refused(client.inspect("owned").await, Reason::NotFound);
    assert_eq!(
        Raw::open(url, open("owned", None)).await?.run(0, &[Step::read("0")]).await?,
        [None]
    );
    refused(raw.run(100, &[Step::read("0")]).await, Reason::Fenced);
    Ok(())
}

/// A join comes either before an unforced delete, which is then refused, or after it.
async fn delete_races_join(url: &str, client: &Client) -> Result<()> {
    for round in 0..60 {
        let space = format!("race {round}");
        client.write(&space, "k", Some("v".into())).await?;
        // Both connect afresh, so that they arrive together.
        let delete = async { Client::connect(url).await?.delete(&space, false).await };
        let (joined, deleted) = tokio::join!(Raw::open(url, open(&space, None)), delete);
        let found = joined?.run(0, &[Step::read("k")]).await?;
        assert_eq!(found[0].is_none(), deleted.is_ok());
    }
    Ok(())
}

/// Fills a small store, and checks what must still work.
pub(crate) async fn fills_and_recovers(url: &str) {
    let client = Client::connect(url).await.unwrap();
    let mut raw = Raw::open(url, open("full", Some(0))).await.unwrap();
    let mut next = 0;
    let value = Bytes::from(vec![1; 50_000]);
    let error = loop {
        match raw.run(next, &[write(&next.to_string(), value.clone())]).await {
            Ok(_) if next < 1000 => next += 1,
            ended => break ended.unwrap_err(),
        }
    };
    assert_eq!((error.reason, error.outcome), (Reason::Exhausted, Outcome::NotDone));
    assert!(next > 50 && error.message.contains("raise"), "{next}: {error}");

    assert_eq!(client.read("full", "0").await.unwrap(), Some(value.clone()));
    client.write("absent", "k", None).await.unwrap();
    let mut other = Raw::open(url, open("full", Some(1))).await.unwrap();
    let list = [Step::read("0"), write("0", value.clone()), write("1", "shorter")];
    assert_eq!(other.run(0, &list).await.unwrap()[0], Some(value.clone()));
    let mut raw = Raw::resume_in_reserve(url, &raw.seat).await.unwrap();
    raw.run(next, &["a", "b", "c"].map(|key| write(key, value.clone()))).await.unwrap();

    let frees: Vec<_> = (0..next).map(|key| Step::write(key.to_string(), None)).collect();
    other.run(3, &frees).await.unwrap();
    // etcd has the space back only after a compaction.
    eventually(|| (sh!("slmem write --server {url} new k v").code == 0).then_some(()));
    client.write("new", "k", Some(value)).await.unwrap();
}

async fn expiry(url: &str, client: &Client) -> Result<()> {
    let mut idle = Raw::open(url, open("expiry", None)).await?;
    let vanished = Raw::open(url, open("expiry", None)).await?.seat;
    for _ in 0..600 {
        if client.inspect("expiry").await?.seats[1].held {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    }
    refused(Raw::resume(url, &vanished).await, Reason::Fenced);
    assert_eq!(Raw::open(url, open("expiry", None)).await?.seat.process, 1);
    idle.run(0, &[Step::read("k")]).await.map(drop)
}

/// Repeated, skipped, stale and malformed messages, beside a model of what is right.
async fn disorder(url: &str) -> Result<()> {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let take = || Raw::open(url, Open { take_over: true, ..open("disorder", Some(0)) });
    let mut raw = take().await?;
    let mut registers = HashMap::new();
    let mut done = Vec::<(Step, Option<Bytes>)>::new();
    for round in 0..300 {
        let key = |random: &mut ChaCha8Rng| random.random_range(0..3).to_string();
        let next = done.len() as u64;
        let bad: SessionRequest = match random.random_range(0..14) {
            0 => SessionRequest::default(),
            1 => Request::Open(Open::default()).into(),
            2 => Request::Steps(Steps {
                first: next,
                steps: vec![write("0", "x"), Step::default()],
                acknowledged: 0,
            })
            .into(),
            3 => {
                let first = [next + 1, u64::MAX][round % 2];
                Request::Steps(Steps {
                    first,
                    steps: vec![write("0", "x"); 2],
                    acknowledged: u64::MAX,
                })
                .into()
            }
            4 => {
                let mut stale = std::mem::replace(&mut raw, take().await?);
                refused(stale.run(next, &[write("0", "stale")]).await, Reason::Fenced);
                done.clear();
                continue;
            }
            _ => {
                let first = done.len().saturating_sub(random.random_range(0..6));
                for _ in 0..random.random_range(1..6) {
                    let key = key(&mut random);
                    done.push(match random.random() {
                        true => (Step::read(&key), registers.get(&key).cloned()),
                        false => {
                            registers.insert(key.clone(), Bytes::from(done.len().to_string()));
                            (write(&key, done.len().to_string()), None)
                        }
                    });
                }
                let (steps, wanted): (Vec<_>, Vec<_>) = done[first..].iter().cloned().unzip();
                assert_eq!(raw.run(first as u64, &steps).await?, wanted, "round {round}");
                continue;
            }
        };
        refused(Raw::greet(url, bad.clone()).await, Reason::Invalid);
        raw.requests.send(bad).await.unwrap();
        refused(raw.receive().await, Reason::Invalid);
        raw = Raw::resume(url, &raw.seat).await?;
    }
    Ok(())
}
