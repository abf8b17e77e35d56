//! The health of a listener that is only as healthy as the stores behind it.

use std::convert::Infallible;
use std::time::Duration;

use futures::StreamExt;
use futures::future::join_all;
use futures::stream::FuturesUnordered;
use tonic_health::ServingStatus;
use tonic_health::pb::health_client::HealthClient;
use tonic_health::pb::{HealthCheckRequest, health_check_response};
use tonic_health::server::HealthReporter;

use crate::dial::Wire;

const PROBE_INTERVAL: Duration = Duration::from_secs(1);
const PROBE_TIMEOUT: Duration = Duration::from_secs(3);

/// Reports "serving" while every store has a server that does.
pub(super) struct UpstreamHealth<'a> {
    /// The servers of each store.
    pub stores: Vec<Vec<Wire>>,
    pub reporter: HealthReporter,
    pub services: &'a [&'a str],
}

impl UpstreamHealth<'_> {
    /// Asks the stores once.
    pub(super) async fn probe(&self) {
        let answers = join_all(self.stores.iter().map(|servers| any_serves(servers))).await;
        let status = if answers.contains(&false) {
            ServingStatus::NotServing
        } else {
            ServingStatus::Serving
        };
        for service in self.services {
            self.reporter.set_service_status(service, status).await;
        }
        if !self.stores.is_empty() {
            self.reporter.set_service_status("", status).await;
        }
    }

    /// Keeps asking. A listener with no store behind it reports its own health.
    pub(super) async fn follow(&self) -> Infallible {
        while !self.stores.is_empty() {
            tokio::time::sleep(PROBE_INTERVAL).await;
            self.probe().await;
        }
        std::future::pending().await
    }
}

async fn any_serves(servers: &[Wire]) -> bool {
    let answers: FuturesUnordered<_> = servers.iter().cloned().map(serves).collect();
    tokio::time::timeout(PROBE_TIMEOUT, answers.any(std::future::ready)).await.unwrap_or(false)
}

async fn serves(server: Wire) -> bool {
    let answer = HealthClient::new(server).check(HealthCheckRequest::default()).await;
    answer.is_ok_and(|health| {
        health.get_ref().status() == health_check_response::ServingStatus::Serving
    })
}
