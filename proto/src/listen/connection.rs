//! One accepted connection: its handshake, and then its calls.
//!
//! HTTP/2 is served by the `h2` crate directly. The servers of hyper and tonic can neither
//! narrow a connection's windows nor leave its keepalive to us.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::Router;
use bytes::Bytes;
use h2::RecvStream;
use h2::server::SendResponse;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, BufReader};
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tower::{BoxError, ServiceExt};
use tracing::dispatcher::{self, Dispatch};

use super::call;
use super::windows::Windows;
use crate::keepalive::Keepalive;
use crate::limits::CONNECTION_WINDOW_BYTES;

/// How long a client has for TLS and the preface of HTTP/2, or for its one HTTP/1 request.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
const CALLS_PER_CONNECTION: u32 = 4096;
const HEADER_BYTES: u32 = 16 << 10;
/// How much of one response may wait for the socket.
const SEND_BUFFER_BYTES: usize = 128 << 10;

/// A socket, with or without TLS.
trait Transport: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Transport for T {}

type Http2 = h2::server::Connection<Keepalive<Box<dyn Transport>>, Bytes>;
type Accepted = Option<Result<(http::Request<RecvStream>, SendResponse<Bytes>), h2::Error>>;

/// What a listener gives each of its connections.
#[derive(Clone)]
pub(super) struct Connection {
    pub router: Router,
    pub tls: Option<TlsAcceptor>,
    pub windows: Arc<Windows>,
    pub shutdown: CancellationToken,
}

impl Connection {
    /// Serves a socket until its client goes, or its calls have ended after a shutdown.
    pub(super) async fn serve(self, socket: TcpStream) {
        if let Err(cause) = self.try_serve(socket).await {
            tracing::debug!(%cause, "a connection failed");
        }
    }

    async fn try_serve(&self, socket: TcpStream) -> Result<(), BoxError> {
        let _share = self.windows.share();
        let mut window = self.windows.size();
        let mut announced = *window.borrow_and_update();
        let mut shutdown = pin!(self.shutdown.child_token().cancelled_owned());
        let handshake = Box::pin(self.handshake(socket, announced));
        let http2 = tokio::select! {
            done = tokio::time::timeout(HANDSHAKE_TIMEOUT, handshake) => done??,
            () = &mut shutdown => None,
        };
        let Some(mut http2) = http2 else { return Ok(()) };

        let mut closing = false;
        loop {
            let wanted = *window.borrow_and_update();
            tokio::select! {
                biased;
                () = &mut shutdown, if !closing => {
                    closing = true;
                    http2.graceful_shutdown();
                }
                _ = window.changed() => {}
                accepted = poll_fn(|context| poll_accept(&mut http2, context, &mut announced, wanted)) => {
                    let Some((request, respond)) = accepted.transpose()? else { return Ok(()) };
                    let share = self.windows.share();
                    tokio::spawn(call::answer(self.router.clone(), request, respond, share));
                }
            }
        }
    }

    /// Begins HTTP/2. A client of HTTP/1, such as one that asks for metrics, gets one answer.
    async fn handshake(&self, socket: TcpStream, window: u32) -> Result<Option<Http2>, BoxError> {
        let transport: Box<dyn Transport> = match &self.tls {
            Some(tls) => Box::new(tls.accept(socket).await?),
            None => Box::new(socket),
        };
        let mut transport = BufReader::with_capacity(PREFACE.len(), transport);
        let start = transport.fill_buf().await?.to_vec();
        if !PREFACE.starts_with(&start) {
            let router = self.router.clone();
            let service =
                hyper::service::service_fn(move |request| router.clone().oneshot(request));
            let mut builder = http1::Builder::new();
            builder.keep_alive(false).serve_connection(TokioIo::new(transport), service).await?;
            return Ok(None);
        }
        let handshake = h2::server::Builder::new()
            .initial_window_size(window)
            .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
            .max_concurrent_streams(CALLS_PER_CONNECTION)
            // A client may give up all its calls at once.
            .max_pending_accept_reset_streams(CALLS_PER_CONNECTION as usize)
            .max_header_list_size(HEADER_BYTES)
            .max_send_buffer_size(SEND_BUFFER_BYTES)
            .handshake(Keepalive::pinging(transport.into_inner(), &start));
        Ok(Some(handshake.await?))
    }
}

/// Drives the connection until a call comes, and announces the `wanted` window when it can.
fn poll_accept(
    http2: &mut Http2,
    context: &mut Context<'_>,
    announced: &mut u32,
    wanted: u32,
) -> Poll<Accepted> {
    loop {
        // `h2` would warn of every answer to a ping that `Keepalive` wrote.
        let accepted = dispatcher::with_default(&Dispatch::none(), || http2.poll_accept(context));
        // This fails until the client has acknowledged the last announcement.
        if *announced == wanted || http2.set_initial_window_size(wanted).is_err() {
            return accepted;
        }
        *announced = wanted;
        if accepted.is_ready() {
            return accepted;
        }
    }
}
