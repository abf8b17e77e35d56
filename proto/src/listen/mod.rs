//! Listening on a port, and serving gRPC on it.

mod call;
mod connection;
mod descriptors;
mod health;
mod windows;

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use axum::Router;
use axum::extract::{Request, State};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use futures::FutureExt;
use http::{StatusCode, header};
use tokio::net::{TcpListener, TcpSocket};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::crypto::ring;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_util::sync::CancellationToken;
use tonic::Status;
use tonic::service::Routes;
pub use tonic_health::server::HealthReporter;
use tower::BoxError;

pub use crate::credentials::KeyPair;
use crate::dial::{Credentials, Wire};
use crate::limits::{CONNECTION_WINDOW_BYTES, NARROW_WINDOW_BYTES};
use crate::{Error, Reason, Result, Token};
use connection::Connection;
use descriptors::Admission;
pub use descriptors::raise_open_files_limit;
use health::UpstreamHealth;
use windows::Windows;

const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
/// How long requests get to finish after a shutdown begins.
const GRACE: Duration = Duration::from_secs(1);
const BACKLOG: u32 = 4096;
/// How long a connection is kept only to tell its client that there is no room.
const REFUSAL_AGE: Duration = Duration::from_secs(1);
/// What the windows of all calls may take together, unless a listener is told otherwise.
const WINDOW_BUDGET_BYTES: usize = 64 << 20;
const WIDEN_INTERVAL: Duration = Duration::from_secs(1);

/// How the error ends for an address that others could reach without a token.
#[doc(hidden)]
pub const NEEDS_TOKEN: &str = "beyond loopback, and there is no token";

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
    tls: Option<TlsAcceptor>,
    token: Option<Token>,
    health: HealthReporter,
    upstreams: Vec<Vec<Wire>>,
    narrowest_window: u32,
    window_budget: usize,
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
            return Err(Error::invalid(format!("{wanted} is {NEEDS_TOKEN}")));
        }
        let tls = guard.tls.as_ref().map(tls_acceptor).transpose().map_err(|cause| {
            Error::invalid(format!("cannot use the TLS certificate and key: {cause}"))
        })?;
        let (socket, address) = open(wanted).map_err(|cause| {
            Error::not_done(Reason::Unavailable, format!("cannot listen on {wanted}: {cause}"))
        })?;
        Ok(Self {
            socket,
            address,
            tls,
            token: guard.token.clone(),
            health: HealthReporter::new(),
            upstreams: Vec::new(),
            narrowest_window: NARROW_WINDOW_BYTES,
            window_budget: WINDOW_BUDGET_BYTES,
        })
    }

    /// The address that was bound.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Sets what gRPC health checks answer, which is "serving" at first.
    pub fn health(&self) -> HealthReporter {
        self.health.clone()
    }

    /// Makes health checks answer "serving" only while each of these stores has a server that
    /// answers so.
    #[doc(hidden)]
    #[must_use]
    pub fn depending_on(self, upstreams: Vec<Vec<Wire>>) -> Self {
        Self { upstreams, ..self }
    }

    /// Lets each stream send at least this many bytes ahead of what the service has read,
    /// however many others are open. It is 128 KiB by default.
    #[must_use]
    pub fn with_stream_window(self, bytes: u32) -> Self {
        Self { narrowest_window: bytes.min(CONNECTION_WINDOW_BYTES), ..self }
    }

    /// Lets streams send further ahead, up to 2 MiB each, while their windows take no more than
    /// this together. It is 64 MiB by default.
    #[must_use]
    pub fn with_window_budget(self, bytes: usize) -> Self {
        Self { window_budget: bytes, ..self }
    }

    /// Serves `routes`, health and reflection until `shutdown` is cancelled.
    ///
    /// `services` are the names that reflection lists. Streams should end by
    /// themselves on shutdown; those that do not are cut after a second.
    pub async fn serve(
        mut self,
        routes: Routes,
        services: &[&str],
        shutdown: CancellationToken,
    ) -> Result<()> {
        let stores = std::mem::take(&mut self.upstreams);
        let health = UpstreamHealth { stores, reporter: self.health(), services };
        let windows = Arc::new(Windows::new(self.window_budget, self.narrowest_window));
        let connection = Connection {
            router: self.router(routes, services)?,
            tls: self.tls,
            windows: windows.clone(),
            shutdown: shutdown.clone(),
        };
        let mut connections = JoinSet::new();
        let serving = async {
            // No health check is answered before the answer is known.
            health.probe().await;
            tokio::select! {
                never = accept(self.socket, connection, &mut connections) => never,
                never = health.follow() => never,
                never = keep_widening(&windows) => never,
            }
        };
        shutdown.run_until_cancelled(serving).await;
        let _ = timeout(GRACE, connections.join_all()).await;
        Ok(())
    }

    /// Adds reflection to the routes, puts the token before them, and adds health.
    fn router(&self, routes: Routes, services: &[&str]) -> Result<Router> {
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
        let mut router = routes
            .add_service(reflection().build_v1().map_err(|cause| failed(&cause))?)
            .add_service(reflection().build_v1alpha().map_err(|cause| failed(&cause))?)
            .into_axum_router();
        if let Some(token) = self.token.clone() {
            router = router.layer(middleware::from_fn_with_state(token, authenticate));
        }
        let health = tonic_health::server::HealthService::from_health_reporter(self.health());
        Ok(Routes::from(router).add_service(HealthServer::new(health)).prepare().into_axum_router())
    }
}

fn tls_acceptor(pair: &KeyPair) -> Result<TlsAcceptor, BoxError> {
    let chain = CertificateDer::pem_slice_iter(&pair.certificate).collect::<Result<_, _>>();
    let chain = chain.map_err(|cause| format!("the certificate is not PEM: {cause}"))?;
    let key = PrivateKeyDer::from_pem_slice(&pair.key)
        .map_err(|cause| format!("the key is not a PEM private key: {cause}"))?;
    // ring is deprecated for lacking post-quantum algorithms. It is what tonic's client uses here.
    #[allow(deprecated)]
    let provider = Arc::new(ring::default_provider());
    let mut config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, key)?;
    config.alpn_protocols.push(b"h2".into());
    Ok(Arc::new(config).into())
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

/// Gives each new connection a task, unless the process has no descriptor to spare for it.
async fn accept(socket: TcpListener, serving: Connection, tasks: &mut JoinSet<()>) -> Infallible {
    let refusing = Connection { router: Router::new().fallback(no_room), ..serving.clone() };
    let mut warned = false;
    loop {
        let stream = match socket.accept().await {
            Ok((stream, _)) => stream,
            Err(cause) => {
                tracing::warn!(%cause, "cannot accept a connection");
                sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        while tasks.try_join_next().is_some() {}
        // This fails only if the client has already gone.
        let _ = stream.set_nodelay(true);
        match Admission::of(&stream) {
            Admission::Serve => {
                tasks.spawn(serving.clone().serve(stream));
                warned = false;
                continue;
            }
            Admission::Refuse => {
                tasks.spawn(timeout(REFUSAL_AGE, refusing.clone().serve(stream)).map(drop));
            }
            Admission::Close => {}
        }
        if !std::mem::replace(&mut warned, true) {
            tracing::warn!("{}", out_of_descriptors());
        }
    }
}

async fn keep_widening(windows: &Windows) -> Infallible {
    loop {
        sleep(WIDEN_INTERVAL).await;
        windows.widen();
    }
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
