//! A TCP relay that can be slow or silent. Like a bloated router, it queues without limit.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;

/// One direction of all a cable's connections.
#[derive(Default)]
pub(crate) struct Direction {
    /// The bytes a second that it delivers. With 0 there is no limit.
    pub rate: AtomicUsize,
    /// It delivers nothing for the connections below this number, counted from 0.
    pub silent_below: AtomicUsize,
    /// The bytes that have entered it.
    pub bytes: AtomicUsize,
    /// The connections whose sender has closed them.
    pub closed: AtomicUsize,
}

#[derive(Default)]
pub(crate) struct Cable {
    pub url: String,
    pub up: Arc<Direction>,
    pub down: Arc<Direction>,
    pub connections: AtomicUsize,
}

impl Cable {
    pub(crate) async fn to(server: &str) -> Arc<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = listener.local_addr().unwrap().to_string();
        let cable = Arc::new(Self { url, ..Self::default() });
        tokio::spawn(cable.clone().accept(listener, server.to_owned()));
        cable
    }

    async fn accept(self: Arc<Self>, listener: TcpListener, server: String) {
        while let Ok((client, _)) = listener.accept().await {
            let number = self.connections.fetch_add(1, Relaxed);
            let (from_client, to_client) = client.into_split();
            let (from_server, to_server) = TcpStream::connect(&server).await.unwrap().into_split();
            tokio::spawn(carry(self.up.clone(), number, from_client, to_server));
            tokio::spawn(carry(self.down.clone(), number, from_server, to_client));
        }
    }
}

async fn carry(
    way: Arc<Direction>,
    number: usize,
    mut from: OwnedReadHalf,
    mut to: OwnedWriteHalf,
) {
    let (queue, mut queued) = mpsc::unbounded_channel();
    let take = async {
        let mut buffer = [0; 8192];
        while let Ok(length @ 1..) = from.read(&mut buffer).await {
            way.bytes.fetch_add(length, Relaxed);
            let _ = queue.send(buffer[..length].to_vec());
        }
        way.closed.fetch_add(1, Relaxed);
        drop(queue);
    };
    let deliver = async {
        loop {
            let bytes = queued.recv().await;
            while number < way.silent_below.load(Relaxed) {
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
            let Some(bytes) = bytes else { return drop(to) };
            if let rate @ 1.. = way.rate.load(Relaxed) {
                tokio::time::sleep(Duration::from_secs(bytes.len() as u64) / rate as u32).await;
            }
            let _ = to.write_all(&bytes).await;
        }
    };
    tokio::join!(take, deliver);
}
