//! Packed messages, seen from the socket.

use std::sync::atomic::Ordering::Relaxed;

use slmem_client::objects::catalog::Call;
use slmem_client::{Client, Options};

use crate::cable::Cable;
use crate::rig::{LONG, Rig, server};

/// The bytes that pass, in both directions, for a quiet scan of two entries of 2,000.
async fn bytes_of_a_quiet_scan(url: &str, packs: bool) -> usize {
    let cable = Cable::to(url).await;
    let count = || cable.up.bytes.load(Relaxed) + cable.down.bytes.load(Relaxed);
    let mut options = Options::default();
    options.packs = packs;
    let client = Client::connect_with(&cable.url, &options).await.unwrap();
    // The paper's scan reads every value again, even when it repeats.
    let spec = "snapshot:strong".parse().unwrap();
    let mut scanner = client.join("board", 2).any(&spec).await.unwrap();
    let mut other = client.join("board", 2).any(&spec).await.unwrap();
    let [a, b] = ["a", "b"].map(|letter| letter.repeat(2000));
    scanner.call(&Call::new("update", &*a)).await.unwrap();
    other.call(&Call::new("update", &*b)).await.unwrap();
    scanner.call(&Call::bare("scan")).await.unwrap();
    let before = count();
    assert_eq!(scanner.call(&Call::bare("scan")).await.unwrap(), serde_json::json!([a, b]));
    count() - before
}

#[tokio::test]
async fn a_server_does_not_send_a_value_again() {
    let (url, _server) = server("127.0.0.1:0", LONG).await;
    let bytes = bytes_of_a_quiet_scan(&url, true).await;
    assert!(bytes < 200, "{bytes}");
    let unasked = bytes_of_a_quiet_scan(&url, false).await;
    assert!(unasked > 4 * 2 * 2000, "{unasked}");
}

/// The proxy speaks only the plain protocol, as a server of version 0.1.0 does.
#[tokio::test]
async fn a_peer_that_does_not_pack_sends_each_value_four_times() {
    let rig = Rig::new("").await;
    let bytes = bytes_of_a_quiet_scan(&rig.proxy_url, true).await;
    assert!(bytes > 4 * 2 * 2000, "{bytes}");
}
