//! Reaching a server.

use std::task::{Context, Poll};
use std::time::Duration;

use tonic::body::Body;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};
use tower::Service;

use crate::limits::{PING_AFTER, PING_TIMEOUT};
use crate::listen::KeyPair;
use crate::{Error, Result, Token};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

/// The token and certificate that a caller presents, and the certificates that it trusts.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Credentials {
    /// Sent with every request.
    pub token: Option<Token>,
    /// The PEM certificates to trust for `https` URLs, in place of the system's.
    pub authority: Option<Vec<u8>>,
    /// A client certificate, for servers that ask for one, as etcd may.
    pub identity: Option<KeyPair>,
}

/// A connection that is made at its first use, and again whenever it breaks.
#[derive(Clone, Debug)]
pub struct Wire {
    url: String,
    channel: Channel,
    token: Option<Token>,
}

impl Wire {
    /// A wire to `HOST:PORT`, `http://HOST:PORT` or `https://HOST:PORT`.
    pub fn new(url: &str, credentials: &Credentials) -> Result<Self> {
        let channel = endpoint(url, credentials)?
            .http2_keep_alive_interval(PING_AFTER)
            .keep_alive_timeout(PING_TIMEOUT)
            // Or one stream that nobody reads could stall all the others.
            .initial_connection_window_size(1 << 30)
            .connect_lazy();
        Ok(Self { url: url.to_owned(), channel, token: credentials.token.clone() })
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

/// Where a URL leads, for peers that need other keepalives than a [`Wire`]'s.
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
    let (uri, endpoint) = (endpoint.uri().clone(), endpoint.connect_timeout(CONNECT_TIMEOUT));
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
        let cause = if cause.contains("no native certs") {
            "this system has no CA certificates: install them, or name some with --tls-ca"
        } else {
            &cause
        };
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
