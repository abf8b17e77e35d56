//! A client of the services that steer a proxy.

use std::time::Duration;

use slmem_proto::dial::{Credentials, Wire};
use slmem_proto::v1::control_client::ControlClient;
use slmem_proto::v1::faults_client::FaultsClient;
use slmem_proto::v1::{
    ActRequest, ActiveVerb, AdvanceRequest, ConfigureRequest, Lane, ListFaultsRequest,
    PendingRequest, Reply, ResetFaultsRequest, SetFaultsRequest, Step, Target, Verb,
};
use slmem_proto::{Error, Reason, Result};
use tonic::{Response, Status};

use crate::faults::Faults;

/// A list of all that a proxy can hold is larger than gRPC's usual limit.
const RESPONSE_BYTES: usize = 64 << 20;

/// The faults in force at a proxy. Both lists are oldest first, and where targets
/// overlap the later entry applies.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ActiveFaults {
    /// Delays, jitter, cuts and rules. An entry with none exempts its target.
    pub faults: Vec<(Target, Faults)>,
    /// Holds, withholds and partitions, and the verbs that exempt targets from them.
    pub verbs: Vec<ActiveVerb>,
}

/// Steers a proxy, on this machine or another.
#[derive(Clone, Debug)]
pub struct Controller(Wire);

impl Controller {
    /// A controller of the proxy at `url`.
    pub fn new(url: &str, credentials: &Credentials) -> Result<Self> {
        Wire::new(url, credentials).map(Self)
    }

    /// Applies a verb to some processes, and says how many of them are present. It also
    /// applies to those that connect later.
    pub async fn act(&self, verb: Verb, target: Target) -> Result<u32> {
        let request = ActRequest { verb: verb.into(), target: Some(target) };
        Ok(self.answer(self.client().act(request).await)?.matched)
    }

    /// Lists the processes that are present, as soon as one has a step or a reply
    /// waiting, or after `wait`. A waiting write comes with its value.
    pub async fn pending(&self, target: Target, wait: Duration) -> Result<Vec<Lane>> {
        let is_one_process = target.space.is_some() && target.process.is_some();
        let mut lanes = Vec::new();
        for lane in self.lanes(target, wait).await? {
            // The proxy leaves values out of a large response, but never out of one lane's.
            let lacks_value =
                lane.step.as_ref().is_some_and(|step| step.is_write() && step.value.is_none());
            if lacks_value && !is_one_process {
                let target = Target { space: Some(lane.space), process: Some(lane.process) };
                lanes.extend(self.lanes(target, Duration::ZERO).await?);
            } else {
                lanes.push(lane);
            }
        }
        Ok(lanes)
    }

    async fn lanes(&self, target: Target, wait: Duration) -> Result<Vec<Lane>> {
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

    /// Replaces the faults and rules of every process.
    pub async fn configure(&self, faults: &Faults) -> Result<()> {
        let faults = faults.to_toml()?;
        self.answer(self.client().configure(ConfigureRequest { faults }).await).map(drop)
    }

    /// Replaces the faults and rules of some processes, and leaves the others' alone.
    pub async fn configure_for(&self, target: Target, faults: &Faults) -> Result<()> {
        if target == Target::default() {
            // A proxy that does not serve `Faults` still understands this call.
            return self.configure(faults).await;
        }
        let request = SetFaultsRequest { target: Some(target), faults: faults.to_toml()? };
        self.answer(self.faults_client().set_faults(request).await).map(drop)
    }

    /// Lists the faults that apply to any of these processes.
    pub async fn active_faults(&self, target: Target) -> Result<ActiveFaults> {
        let request = ListFaultsRequest { target: Some(target) };
        let listed = self.answer(self.faults_client().list_faults(request).await)?;
        let faults = listed
            .faults
            .into_iter()
            .map(|entry| Ok((entry.target.unwrap_or_default(), entry.faults.parse()?)));
        Ok(ActiveFaults { faults: faults.collect::<Result<_>>()?, verbs: listed.verbs })
    }

    /// Ends every fault of these processes: their holds, withholds and partitions too.
    pub async fn reset(&self, target: Target) -> Result<()> {
        let request = ResetFaultsRequest { target: Some(target) };
        self.answer(self.faults_client().reset_faults(request).await).map(drop)
    }

    fn client(&self) -> ControlClient<Wire> {
        ControlClient::new(self.0.clone()).max_decoding_message_size(RESPONSE_BYTES)
    }

    fn faults_client(&self) -> FaultsClient<Wire> {
        FaultsClient::new(self.0.clone()).max_decoding_message_size(RESPONSE_BYTES)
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
