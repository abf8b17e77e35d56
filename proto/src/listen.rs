//! Listening on a port, and serving gRPC on it.

use std::net::SocketAddr;
use std::time::Duration;
use std::{fmt, io};

use axum::extract::{Request, State};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use futures::{Stream, StreamExt, stream};
use http::{StatusCode, header};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;
use tonic::Status;
use tonic::service::Routes;
use tonic::transport::{Identity, Server, ServerTlsConfig};
pub use tonic_health::server::HealthReporter;

pub use crate::descriptors::raise_open_files_limit;
use crate::descriptors::{self, Admission};
use crate::dial::Credentials;
use crate::limits::{PING_AFTER, PING_TIMEOUT};
use crate::{Error, Reason, Result, Token};

const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
/// How long requests get to finish after a shutdown begins.
const GRACE: Duration = Duration::from_secs(1);
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const STREAMS_PER_CONNECTION: u32 = 4096;
const BACKLOG: u32 = 4096;
/// How long a connection is kept only to tell its client that there is no room.
const REFUSAL_AGE: Duration = Duration::from_millis(500);

/// A PEM certificate chain and its private key.
#[derive(Clone)]
pub struct KeyPair {
    /// The chain.
    pub certificate: Vec<u8>,
    /// The key.
    pub key: Vec<u8>,
}

impl From<&KeyPair> for Identity {
    fn from(pair: &KeyPair) -> Self {
        Self::from_pem(&pair.certificate, &pair.key)
    }
}

impl fmt::Debug for KeyPair {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("KeyPair(..)")
    }
}

/// Who may use a listener.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Guard {
    /// What every request but a health check must carry.
    pub token: Option<Token>,
    /// Serves TLS, and nothing else.
    pub tls: Option<KeyPair>,
    /// Allows listening beyond loopback without a token.
    pub allow_anyone: bool,
}

/// A bound port, not yet serving.
pub struct Listener {
    socket: TcpListener,
    address: SocketAddr,
    server: Server,
    token: Option<Token>,
    health: HealthReporter,
}

impl Listener {
    /// A free port on loopback, with no guard.
    pub async fn local() -> Result<Self> {
        Self::bind("127.0.0.1:0", &Guard::default()).await
    }

    /// A free port on loopback that asks for the token of `credentials`, if they have one.
    /// A proxy needs that, or it would lend its token to every user of the machine.
    pub async fn local_for(credentials: &Credentials) -> Result<Self> {
        let guard = Guard { token: credentials.token.clone(), ..Guard::default() };
        Self::bind("127.0.0.1:0", &guard).await
    }

    /// Binds `HOST:PORT`, or `PORT` on loopback. Port 0 picks a free one.
    pub async fn bind(address: &str, guard: &Guard) -> Result<Self> {
        let wanted = resolve(address).await?;
        if !wanted.ip().is_loopback() && guard.token.is_none() && !guard.allow_anyone {
            return Err(Error::invalid(format!(
                "{wanted} is beyond loopback: set a token (--token-file or SLMEM_TOKEN), \
                 or pass --allow-anyone"
            )));
        }
        let mut server = Server::builder()
            .accept_http1(true)
            .max_concurrent_streams(STREAMS_PER_CONNECTION)
            .http2_keepalive_interval(Some(PING_AFTER))
            .http2_keepalive_timeout(Some(PING_TIMEOUT));
        if let Some(pair) = &guard.tls {
            let tls = ServerTlsConfig::new().identity(pair.into()).timeout(HANDSHAKE_TIMEOUT);
            server = server.tls_config(tls).map_err(|cause| {
                let cause = std::error::Error::source(&cause).unwrap_or(&cause);
                Error::invalid(format!("cannot use the TLS certificate and key: {cause}"))
            })?;
        }
        let (socket, address) = open(wanted).map_err(|cause| {
            Error::not_done(Reason::Unavailable, format!("cannot listen on {wanted}: {cause}"))
        })?;
        let (token, health) = (guard.token.clone(), HealthReporter::new());
        Ok(Self { socket, address, server, token, health })
    }

    /// The address that was bound.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Sets what gRPC health checks answer, which is "serving" at first.
    pub fn health(&self) -> HealthReporter {
        self.health.clone()
    }

    /// Lets each stream send this many bytes ahead of what the service has read, whatever
    /// the other streams of its connection do. By default they share 1 MiB, so one that is
    /// made to wait can stall the rest.
    #[must_use]
    pub fn with_stream_window(mut self, bytes: u32) -> Self {
        let shared = bytes.saturating_mul(STREAMS_PER_CONNECTION).min(i32::MAX as u32);
        self.server =
            self.server.initial_stream_window_size(bytes).initial_connection_window_size(shared);
        self
    }

    /// Serves `routes`, health and reflection until `shutdown` is cancelled.
    ///
    /// `services` are the names that reflection lists. Streams should end by
    /// themselves on shutdown; those that do not are left behind after a second.
    pub async fn serve(
        mut self,
        routes: Routes,
        services: &[&str],
        shutdown: CancellationToken,
    ) -> Result<()> {
        use tonic_health::pb::health_server::{HealthServer, SERVICE_NAME};
        let failed = |cause: &dyn fmt::Display| {
            Error::unknown(Reason::Unavailable, format!("cannot serve: {cause}"))
        };
        let reflection = || {
            let builder = tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
                .with_service_name(SERVICE_NAME);
            services.iter().fold(builder, |builder, name| builder.with_service_name(*name))
        };
        for name in services {
            self.health.set_service_status(name, tonic_health::ServingStatus::Serving).await;
        }
        let health = tonic_health::server::HealthService::from_health_reporter(self.health);
        let mut router = routes
            .add_service(reflection().build_v1().map_err(|cause| failed(&cause))?)
            .add_service(reflection().build_v1alpha().map_err(|cause| failed(&cause))?)
            .into_axum_router();
        if let Some(token) = self.token {
            router = router.layer(middleware::from_fn_with_state(token, authenticate));
        }
        let routes = Routes::from(router).add_service(HealthServer::new(health));
        let (excess, mut refused) = mpsc::unbounded_channel();
        let refused = stream::poll_fn(move |context| refused.poll_recv(context));
        let refusing = (self.server.clone())
            .max_connection_age(REFUSAL_AGE)
            .max_connection_age_grace(REFUSAL_AGE)
            .add_routes(axum::Router::new().fallback(no_room).into())
            .serve_with_incoming(refused.map(Ok::<_, io::Error>));
        let serving = self
            .server
            .add_routes(routes)
            .serve_with_incoming_shutdown(connections(self.socket, excess), shutdown.cancelled());
        let overdue = async {
            shutdown.cancelled().await;
            tokio::time::sleep(GRACE).await;
        };
        tokio::select! {
            served = serving => served.map_err(|cause| failed(&cause)),
            Err(cause) = refusing => Err(failed(&cause)),
            () = overdue => Ok(()),
        }
    }
}

async fn resolve(address: &str) -> Result<SocketAddr> {
    if let Ok(port) = address.trim_start_matches(':').parse::<u16>() {
        return Ok(([127, 0, 0, 1], port).into());
    }
    let found = tokio::net::lookup_host(address).await.ok();
    found.and_then(|found| found.min_by_key(SocketAddr::is_ipv6)).ok_or_else(|| {
        Error::invalid(format!("cannot listen on {address:?}: write HOST:PORT or PORT"))
    })
}

fn open(address: SocketAddr) -> io::Result<(TcpListener, SocketAddr)> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    let address = socket.local_addr()?;
    Ok((socket.listen(BACKLOG)?, address))
}

/// Accepts for ever. Connections that the process has no descriptors to spare for go to
/// `excess`, whose length those descriptors bound.
fn connections(
    socket: TcpListener,
    excess: mpsc::UnboundedSender<TcpStream>,
) -> impl Stream<Item = io::Result<TcpStream>> {
    stream::unfold((socket, excess), |(socket, excess)| async {
        let mut warned = false;
        loop {
            let stream = match socket.accept().await {
                Ok((stream, _)) => stream,
                Err(cause) => {
                    tracing::warn!(%cause, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                }
            };
            // This fails only if the client has already gone.
            let _ = stream.set_nodelay(true);
            match Admission::of(&stream) {
                Admission::Serve => return Some((Ok(stream), (socket, excess))),
                Admission::Refuse => _ = excess.send(stream),
                Admission::Close => {}
            }
            if !std::mem::replace(&mut warned, true) {
                tracing::warn!("{}", out_of_descriptors());
            }
        }
    })
}

fn out_of_descriptors() -> Error {
    let message = format!(
        "the server takes no more connections, because it is near its limit of {} open files \
         (ulimit -n)",
        descriptors::limit()
    );
    Error::not_done(Reason::Unavailable, message)
}

async fn no_room(request: Request) -> Response {
    refuse(&request, out_of_descriptors(), StatusCode::SERVICE_UNAVAILABLE)
}

/// An error in gRPC, or in plain HTTP with `code` for a request that is not gRPC.
fn refuse(request: &Request, error: Error, code: StatusCode) -> Response {
    let content = request.headers().get(header::CONTENT_TYPE);
    if content.is_some_and(|content| content.as_bytes().starts_with(b"application/grpc")) {
        Status::from(error).into_http()
    } else {
        (code, error.message).into_response()
    }
}

async fn authenticate(State(token): State<Token>, request: Request, next: Next) -> Response {
    if token.admits(request.headers().get(header::AUTHORIZATION)) {
        return next.run(request).await;
    }
    let error = Error::not_done(Reason::Unauthenticated, "the bearer token is missing or wrong");
    refuse(&request, error, StatusCode::UNAUTHORIZED)
}
