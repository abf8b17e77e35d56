//! The floor for a proxy: it copies bytes between sockets, and does nothing else.

use tokio::io::{self, copy_bidirectional};
use tokio::net::{TcpListener, TcpStream};

pub(crate) async fn serve(upstream: &str) -> io::Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    println!("listening on {}", listener.local_addr()?);
    loop {
        let mut client = listener.accept().await?.0;
        let mut server = TcpStream::connect(upstream.trim_start_matches("http://")).await?;
        client.set_nodelay(true)?;
        server.set_nodelay(true)?;
        tokio::spawn(async move { copy_bidirectional(&mut client, &mut server).await });
    }
}
