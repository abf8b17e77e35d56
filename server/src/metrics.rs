//! Counters for Prometheus. No label holds anything that a user wrote.

use std::sync::Arc;

use axum::http::header::CONTENT_TYPE;
use axum::{Router, routing};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use slmem_proto::Error;
use tonic::Status;
use tonic::service::Routes;

use crate::store::interface::Health;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub(crate) struct Metrics {
    pub reads: Counter,
    pub writes: Counter,
    pub resumes: Counter,
    pub sessions: Gauge,
    pub list_seconds: Histogram,
    errors: Family<[(&'static str, &'static str); 1], Counter>,
    stored_bytes: Gauge,
    healthy: Gauge,
}

impl Default for Metrics {
    fn default() -> Self {
        Self {
            reads: Counter::default(),
            writes: Counter::default(),
            resumes: Counter::default(),
            sessions: Gauge::default(),
            list_seconds: Histogram::new(exponential_buckets(1e-6, 4.0, 12)),
            errors: Family::default(),
            stored_bytes: Gauge::default(),
            healthy: Gauge::default(),
        }
    }
}

impl Metrics {
    pub(crate) fn record_store(&self, health: &Health) {
        self.healthy.set(health.healthy.into());
        self.stored_bytes.set(health.stored_bytes as i64);
    }

    /// Counts an error on its way to a client.
    pub(crate) fn refuse(&self, error: Error) -> Status {
        tracing::debug!(reason = ?error.reason, "{}", error.message.escape_debug());
        self.errors.get_or_create(&[("reason", error.reason.as_str_name())]).inc();
        error.into()
    }

    pub(crate) fn routes(&self) -> Routes {
        let mut registry = Registry::with_prefix("slmem");
        registry.register("reads", "Reads answered", self.reads.clone());
        registry.register("writes", "Writes answered", self.writes.clone());
        registry.register("resumes", "Sessions resumed on a new stream", self.resumes.clone());
        registry.register("sessions", "Open sessions", self.sessions.clone());
        registry.register(
            "list_seconds",
            "Time in the store for a list",
            self.list_seconds.clone(),
        );
        registry.register("errors", "Errors sent to clients", self.errors.clone());
        registry.register("stored_bytes", "Size of the store", self.stored_bytes.clone());
        registry.register("healthy", "Whether the store answers", self.healthy.clone());
        let registry = Arc::new(registry);
        let page = move || async move {
            let mut text = String::new();
            // Writing to a string cannot fail.
            let _ = prometheus_client::encoding::text::encode(&mut text, &registry);
            ([(CONTENT_TYPE, OPEN_METRICS)], text)
        };
        Router::new().route("/metrics", routing::get(page)).into()
    }
}
