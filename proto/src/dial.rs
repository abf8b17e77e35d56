//! Reaching a server.

use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tonic::body::Body;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};
use tower::{Service, ServiceExt};

pub use crate::credentials::Credentials;
use crate::keepalive::Keepalive;
use crate::limits::{CONNECTION_WINDOW_BYTES, NARROW_WINDOW_BYTES, PING_AFTER, WIDE_WINDOW_BYTES};
use crate::{Error, Result, Token};

/// How long TCP gets to connect, and then TLS.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// It is [`Keepalive`] that finds a link dead. A late answer to a ping only shows a slow one.
const NO_PING_TIMEOUT: Duration = Duration::from_secs(365 * 24 * 3600);

/// How the error ends for an `https` URL when no certificate could be trusted.
#[doc(hidden)]
pub const NO_AUTHORITIES: &str = "this system has no CA certificates";

/// A connection that is made at its first use, and again whenever it breaks.
#[derive(Clone, Debug)]
pub struct Wire {
    url: String,
    endpoint: Arc<Endpoint>,
    channel: Channel,
    token: Option<Token>,
}

impl Wire {
    /// A wire to `HOST:PORT`, `http://HOST:PORT` or `https://HOST:PORT`.
    pub fn new(url: &str, credentials: &Credentials) -> Result<Self> {
        let endpoint = endpoint(url, credentials)?
            .connect_timeout(2 * CONNECT_TIMEOUT)
            .http2_keep_alive_interval(PING_AFTER)
            .keep_alive_while_idle(true)
            .keep_alive_timeout(NO_PING_TIMEOUT)
            .initial_connection_window_size(CONNECTION_WINDOW_BYTES);
        Ok(Self {
            url: url.to_owned(),
            channel: channel(&endpoint, WIDE_WINDOW_BYTES),
            endpoint: Arc::new(endpoint),
            token: credentials.token.clone(),
        })
    }

    /// Another connection to the same server, on which a response that is not being read takes
    /// little memory. Over a long link its large responses are slower.
    #[doc(hidden)]
    #[must_use]
    pub fn with_narrow_windows(&self) -> Self {
        Self { channel: channel(&self.endpoint, NARROW_WINDOW_BYTES), ..self.clone() }
    }

    /// A wire to each URL of a list with commas.
    pub fn each(urls: &str, credentials: &Credentials) -> Result<Vec<Self>> {
        urls.split(',').map(|url| Self::new(url.trim(), credentials)).collect()
    }

    /// The URL as it was given.
    pub fn url(&self) -> &str {
        &self.url
    }
}

fn channel(endpoint: &Endpoint, window: u32) -> Channel {
    let mut tcp = HttpConnector::new();
    tcp.enforce_http(false);
    tcp.set_nodelay(true);
    tcp.set_connect_timeout(Some(CONNECT_TIMEOUT));
    let watch = |socket: TokioIo<TcpStream>| TokioIo::new(Keepalive::silent(socket.into_inner()));
    let endpoint = endpoint.clone().initial_stream_window_size(window);
    endpoint.connect_with_connector_lazy(tcp.map_response(watch))
}

/// Where a URL leads, for peers that need other keepalives than a [`Wire`]'s.
#[doc(hidden)]
pub fn endpoint(url: &str, credentials: &Credentials) -> Result<Endpoint> {
    let bad = |cause: &str| Error::invalid(format!("{url:?} is not a server's URL: {cause}"));
    let full = match url.split_once("://") {
        Some(("http" | "https", _)) => url.to_owned(),
        Some(_) => return Err(bad("the scheme must be http or https")),
        None if credentials.authority.is_some() => format!("https://{url}"),
        None => format!("http://{url}"),
    };
    let form = "write HOST:PORT, http://HOST:PORT or https://HOST:PORT";
    let endpoint = Endpoint::from_shared(full).map_err(|_| bad(form))?;
    let endpoint = endpoint.connect_timeout(CONNECT_TIMEOUT);
    let uri = endpoint.uri();
    let secure = uri.scheme_str() == Some("https");
    if uri.host().is_none_or(str::is_empty) || (uri.port().is_none() && !secure) {
        return Err(bad(form));
    }
    if !secure {
        return Ok(endpoint);
    }
    let mut tls = match &credentials.authority {
        Some(pem) => ClientTlsConfig::new().ca_certificate(Certificate::from_pem(pem)),
        None => ClientTlsConfig::new().with_native_roots(),
    };
    if let Some(pair) = &credentials.identity {
        tls = tls.identity(Identity::from(pair));
    }
    let unusable = |cause: tonic::transport::Error| {
        let cause = std::error::Error::source(&cause).unwrap_or(&cause).to_string();
        let cause = if cause.contains("no native certs") { NO_AUTHORITIES } else { &cause };
        Error::invalid(format!("cannot use TLS for {url}: {cause}"))
    };
    endpoint.tls_config(tls.timeout(CONNECT_TIMEOUT)).map_err(unusable)
}

impl Service<http::Request<Body>> for Wire {
    type Response = http::Response<Body>;
    type Error = tonic::transport::Error;
    type Future = <Channel as Service<http::Request<Body>>>::Future;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.channel.poll_ready(context)
    }

    fn call(&mut self, mut request: http::Request<Body>) -> Self::Future {
        if let Some(token) = &self.token {
            request.headers_mut().insert(http::header::AUTHORIZATION, token.header().clone());
        }
        self.channel.call(request)
    }
}
