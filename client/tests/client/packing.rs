//! Packed messages, seen from the socket.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use slmem_client::Client;
use slmem_client::objects::catalog::Call;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::rig::{LONG, Rig, server};

async fn copy(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    count: &AtomicUsize,
) {
    let mut buffer = vec![0; 1 << 16];
    while let Ok(length @ 1..) = from.read(&mut buffer).await {
        count.fetch_add(length, Relaxed);
        let _ = to.write_all(&buffer[..length]).await;
    }
}

/// The bytes that pass, in both directions, for a quiet scan of two entries of 2,000.
async fn bytes_of_a_quiet_scan(url: &str) -> usize {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (front, count) = (listener.local_addr().unwrap(), Arc::new(AtomicUsize::new(0)));
    let (mut upstream, counted) = (TcpStream::connect(url).await.unwrap(), count.clone());
    tokio::spawn(async move {
        let mut downstream = listener.accept().await.unwrap().0;
        let ((from_client, to_client), (from_server, to_server)) =
            (downstream.split(), upstream.split());
        tokio::join!(
            copy(from_client, to_server, &counted),
            copy(from_server, to_client, &counted)
        );
    });

    let client = Client::connect(&front.to_string()).await.unwrap();
    // The paper's scan reads every value again, even when it repeats.
    let spec = "snapshot:strong".parse().unwrap();
    let mut scanner = client.join("board", 2).any(&spec).await.unwrap();
    let mut other = client.join("board", 2).any(&spec).await.unwrap();
    let [a, b] = ["a", "b"].map(|letter| letter.repeat(2000));
    scanner.call(&Call::new("update", &*a)).await.unwrap();
    other.call(&Call::new("update", &*b)).await.unwrap();
    scanner.call(&Call::bare("scan")).await.unwrap();
    let before = count.load(Relaxed);
    assert_eq!(scanner.call(&Call::bare("scan")).await.unwrap(), serde_json::json!([a, b]));
    count.load(Relaxed) - before
}

#[tokio::test]
async fn a_server_does_not_send_a_value_again() {
    let (url, _server) = server("127.0.0.1:0", LONG).await;
    let bytes = bytes_of_a_quiet_scan(&url).await;
    assert!(bytes < 200, "{bytes}");
}

/// The proxy speaks only the plain protocol, as a server of version 0.1.0 does.
#[tokio::test]
async fn a_peer_that_does_not_pack_sends_each_value_four_times() {
    let rig = Rig::new("").await;
    let bytes = bytes_of_a_quiet_scan(&rig.proxy_url).await;
    assert!(bytes > 4 * 2 * 2000, "{bytes}");
}
