//! Asking etcd for its quota. Every version publishes it among its metrics.

use std::error::Error;
use std::time::Duration;

use http::{Request, Uri};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tower::ServiceExt;

use super::cluster::Member;

const METRIC: &str = "etcd_server_quota_backend_bytes ";
const PAGE_BYTES: usize = 4 << 20;
const TIMEOUT: Duration = Duration::from_secs(3);

/// The member's quota in bytes, if it says. It is negative if there is no quota.
pub(super) async fn ask(member: &Member) -> Option<i64> {
    let page = tokio::time::timeout(TIMEOUT, metrics(member)).await.ok()?.ok()?;
    let page = String::from_utf8_lossy(&page);
    let quota: f64 = page.lines().find_map(|line| line.strip_prefix(METRIC))?.parse().ok()?;
    Some(quota as i64)
}

async fn metrics(member: &Member) -> Result<Vec<u8>, Box<dyn Error + Send + Sync>> {
    let uri: Uri = member.url.parse()?;
    if uri.scheme_str() == Some("https") {
        let request = Request::get("/metrics").body(tonic::body::Body::empty())?;
        let body =
            axum::body::Body::new(member.channel.clone().oneshot(request).await?.into_body());
        return Ok(axum::body::to_bytes(body, PAGE_BYTES).await?.into());
    }
    // Without TLS, etcd takes any HTTP/2 connection for gRPC.
    let address = uri.authority().ok_or("the URL has no host")?.as_str();
    let mut socket = TcpStream::connect(address).await?;
    let mut page = Vec::new();
    socket
        .write_all(format!("GET /metrics HTTP/1.0\r\nHost: {address}\r\n\r\n").as_bytes())
        .await?;
    socket.take(PAGE_BYTES as u64).read_to_end(&mut page).await?;
    Ok(page)
}
