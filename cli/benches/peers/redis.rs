//! A fresh Redis, with a connection for each client as is usual.

use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use slmem_lab::Result;
use slmem_lab::bench::{CLIENTS, closed_loop};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::processes::{Running, command, eventually, sh};
use crate::{PINNED, free_port};

pub(crate) const VALUE: &str = "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef";

pub(crate) struct Redis {
    port: u16,
    _process: Running,
}

impl Redis {
    pub(crate) fn start(folder: &Path, flags: &str) -> Self {
        let port = free_port();
        let line = format!(
            "{PINNED} redis-server --bind 127.0.0.1 --port {port} --save '' --dir {} {flags}",
            folder.display()
        );
        let _process = Running::start(command(&line).stdout(Stdio::null()));
        for key in 0..8 {
            eventually(|| {
                sh!("redis-cli -p {port} SET {key} {VALUE}").out.contains("OK").then_some(())
            });
        }
        Self { port, _process }
    }

    /// The reply to such a small command comes in one piece, and is not parsed.
    pub(crate) async fn rate(&self, command: &str, length: Duration) -> Result<f64> {
        let line = format!("{command}\r\n");
        let mut sockets = Vec::new();
        for _ in 0..CLIENTS {
            sockets.push(TcpStream::connect(("127.0.0.1", self.port)).await.unwrap());
        }
        let sample = closed_loop(&mut sockets, length, async |socket| {
            let mut reply = [0; 1024];
            socket.write_all(line.as_bytes()).await.unwrap();
            let length = socket.read(&mut reply).await.unwrap();
            assert!(reply[0] != b'-' && reply[..length].ends_with(b"\r\n"));
            Ok(())
        });
        Ok(sample.await?.rate)
    }
}
