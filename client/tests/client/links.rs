//! Links that are slow, silent or long, and servers that are gone.

use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use slmem_client::{Client, Credentials};
use slmem_proto::dial::Wire;
use slmem_proto::limits::{PING_AFTER, PING_TIMEOUT, VALUE_BYTES};
use slmem_proto::listen::Listener;
use slmem_proxy::{Faults, Proxy};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use crate::cable::Cable;
use crate::rig::{LONG, eventually, server};

async fn patient(url: &str) -> Client {
    let mut client = Client::connect(url).await.unwrap();
    client.set_deadline(4 * LONG);
    client
}

/// A rate at which the largest value takes longer than a link may be silent.
fn slow() -> usize {
    VALUE_BYTES / (PING_AFTER + 2 * PING_TIMEOUT).as_secs() as usize
}

fn largest_value() -> Option<Bytes> {
    Some(vec![7; VALUE_BYTES].into())
}

#[tokio::test]
async fn a_slow_download_is_not_cut() {
    let (url, _server) = server("127.0.0.1:0", LONG).await;
    let cable = Cable::to(&url).await;
    let client = patient(&cable.url).await;
    client.write("s", "k", largest_value()).await.unwrap();
    cable.down.rate.store(slow(), Relaxed);
    assert!(client.read("s", "k").await.unwrap() == largest_value());
    assert_eq!((cable.connections.load(Relaxed), cable.down.closed.load(Relaxed)), (1, 0));
}

#[tokio::test]
async fn a_slow_upload_is_not_cut() {
    let (url, _server) = server("127.0.0.1:0", LONG).await;
    let cable = Cable::to(&url).await;
    cable.up.rate.store(slow(), Relaxed);
    patient(&cable.url).await.write("s", "k", largest_value()).await.unwrap();
    assert_eq!(cable.connections.load(Relaxed), 1);
}

#[tokio::test]
async fn both_ends_give_up_a_silent_link_and_the_client_makes_another() {
    let (url, _server) = server("127.0.0.1:0", LONG).await;
    let cable = Cable::to(&url).await;
    let mut counter = patient(&cable.url).await.join("c", 1).counter().await.unwrap();
    cable.up.silent_below.store(1, Relaxed);
    cable.down.silent_below.store(1, Relaxed);
    counter.inc().await.unwrap();
    assert_eq!(counter.read().await.unwrap(), 1);
    assert_eq!(cable.connections.load(Relaxed), 2);
    let closed = || cable.up.closed.load(Relaxed) + cable.down.closed.load(Relaxed);
    eventually(async || (closed() == 2).then_some(())).await;
}

/// So over a long link it takes one round trip, as a read does.
#[tokio::test]
async fn the_largest_value_is_sent_without_waiting_for_the_server() {
    let (url, _server) = server("127.0.0.1:0", LONG).await;
    let cable = Cable::to(&url).await;
    let client = patient(&cable.url).await;
    let direct = patient(&url).await;
    cable.down.silent_below.store(1, Relaxed);
    tokio::select! {
        written = client.write("s", "k", largest_value()) => panic!("it ended: {written:?}"),
        _ = eventually(async || direct.read("s", "k").await.unwrap()) => {}
    }
}

#[tokio::test]
async fn windows_narrow_as_calls_open_and_sessions_go_on_in_them() {
    let (url, _server) = server("127.0.0.1:0", LONG).await;
    let cable = Cable::to(&url).await;
    let client = patient(&cable.url).await;
    let value = "v".repeat(900_000);
    let mut early = client.join("early", 1).aba::<String>().await.unwrap();
    early.write(&value).await.unwrap();
    let joins = (0..300).map(|space| client.join(&space.to_string(), 1).counter());
    let _crowd = futures::future::try_join_all(joins).await.unwrap();
    early.write(&value).await.unwrap();

    // Without the server's leave, only one narrow window of the next value can be sent.
    let before = cable.up.bytes.load(Relaxed);
    cable.down.silent_below.store(1, Relaxed);
    let watch = async {
        let sent = || cable.up.bytes.load(Relaxed) - before;
        eventually(async || (sent() > 100_000).then_some(())).await;
        patient(&url).await.spaces().await.unwrap();
        assert!(sent() < 300_000, "{}", sent());
        cable.down.silent_below.store(0, Relaxed);
    };
    tokio::join!(early.write(&value), watch).0.unwrap();
}

async fn health(url: &str) -> ServingStatus {
    let mut client = HealthClient::new(Wire::new(url, &Credentials::default()).unwrap());
    client.check(HealthCheckRequest::default()).await.unwrap().into_inner().status()
}

async fn proxy(upstream: &str) -> String {
    let listener = Listener::local().await.unwrap();
    let url = listener.address().to_string();
    let proxy = Proxy::new(upstream, &Credentials::default(), Faults::default()).unwrap();
    tokio::spawn(async move { proxy.serve(listener, Default::default()).await });
    url
}

#[tokio::test]
async fn a_proxy_and_a_gateway_are_serving_only_while_a_server_of_each_store_is() {
    let (mortal, running) = server("127.0.0.1:0", LONG).await;
    let (lasting, _server) = server("127.0.0.1:0", LONG).await;
    let listener = Listener::local().await.unwrap();
    let gateway = listener.address().to_string();
    let stores = Client::connect(&format!("{mortal}+{lasting}")).await.unwrap();
    tokio::spawn(slmem_client::gateway::serve(stores, listener, Default::default()));
    let dependents = [gateway, proxy(&mortal).await];
    let all_become = async |wanted| {
        for url in &dependents {
            eventually(async || (health(url).await == wanted).then_some(())).await;
        }
    };
    all_become(ServingStatus::Serving).await;

    drop(running);
    all_become(ServingStatus::NotServing).await;
    assert_eq!(health(&proxy(&mortal).await).await, ServingStatus::NotServing);
    let spared = proxy(&format!("{mortal},{lasting}")).await;
    eventually(async || (health(&spared).await == ServingStatus::Serving).then_some(())).await;

    let _restarted = server(&mortal, LONG).await;
    all_become(ServingStatus::Serving).await;
}
