//! A client of the control service.

use std::time::Duration;

use slmem_proto::dial::{Credentials, Wire};
use slmem_proto::v1::control_client::ControlClient;
use slmem_proto::v1::{
    ActRequest, AdvanceRequest, ConfigureRequest, Lane, PendingRequest, Reply, Step, Target, Verb,
};
use slmem_proto::{Error, Reason, Result};
use tonic::{Response, Status};

use crate::Faults;

/// Steers a proxy, on this machine or another.
#[derive(Clone, Debug)]
pub struct Controller(Wire);

impl Controller {
    /// A controller of the proxy at `url`.
    pub fn new(url: &str, credentials: &Credentials) -> Result<Self> {
        Wire::new(url, credentials).map(Self)
    }

    /// Applies a verb to some processes, and says how many the proxy knew of.
    pub async fn act(&self, verb: Verb, target: Target) -> Result<u32> {
        let request = ActRequest { verb: verb.into(), target: Some(target) };
        Ok(self.answer(self.client().act(request).await)?.matched)
    }

    /// Lists processes, as soon as one has a step or a reply waiting, or after `wait`.
    pub async fn pending(&self, target: Target, wait: Duration) -> Result<Vec<Lane>> {
        let request = PendingRequest { target: Some(target), wait_ms: millis(wait) };
        Ok(self.answer(self.client().pending(request).await)?.lanes)
    }

    /// Lets one step of a held process through, waiting up to `wait` for there to be one.
    pub async fn advance(
        &self,
        space: &str,
        process: u32,
        wait: Duration,
    ) -> Result<(Step, Reply)> {
        let request = AdvanceRequest { space: space.into(), process, wait_ms: millis(wait) };
        let advanced = self.answer(self.client().advance(request).await)?;
        Ok((advanced.step.unwrap_or_default(), advanced.reply.unwrap_or_default()))
    }

    /// Replaces the faults and rules.
    pub async fn configure(&self, faults: &Faults) -> Result<()> {
        let faults = toml::to_string(faults).map_err(|cause| Error::invalid(cause.to_string()))?;
        self.answer(self.client().configure(ConfigureRequest { faults }).await).map(drop)
    }

    fn client(&self) -> ControlClient<Wire> {
        ControlClient::new(self.0.clone())
    }

    fn answer<T>(&self, response: Result<Response<T>, Status>) -> Result<T> {
        response.map(Response::into_inner).map_err(|status| {
            let mut error = Error::from(status);
            if matches!(error.reason, Reason::Unavailable | Reason::Invalid) {
                error.message = format!("proxy {}: {error}", self.0.url());
            }
            error
        })
    }
}

fn millis(wait: Duration) -> u32 {
    u32::try_from(wait.as_millis()).unwrap_or(u32::MAX)
}
