//! The services of `control.proto`, by which a proxy is steered.

use std::sync::Arc;
use std::time::{Duration, Instant};

use slmem_proto::v1::control_server::Control;
use slmem_proto::v1::faults_server::Faults;
use slmem_proto::v1::{
    ActRequest, ActResponse, AdvanceRequest, AdvanceResponse, ConfigureRequest, ConfigureResponse,
    ListFaultsRequest, ListFaultsResponse, PendingRequest, PendingResponse, ResetFaultsRequest,
    ResetFaultsResponse, SetFaultsRequest, SetFaultsResponse, Target,
};
use slmem_proto::{Error, Reason, limits};
use tokio::sync::oneshot;
use tokio::time::timeout;
use tonic::{Request, Response, Status};

use crate::shared::Shared;

const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// How long the server gets to answer a step that was let through.
const REPLY_TIMEOUT: Duration = Duration::from_secs(10);

type Answer<T> = Result<Response<T>, Status>;

#[derive(Clone)]
pub(crate) struct Service(pub Arc<Shared>);

fn capped_wait(wait_ms: u32) -> Duration {
    Duration::from_millis(wait_ms.into()).min(LONGEST_WAIT)
}

/// An absent target is every process.
fn checked(target: Option<Target>) -> Result<Target, Error> {
    let target = target.unwrap_or_default();
    if let Some(space) = &target.space {
        limits::check_name("a space's name", space)?;
    }
    Ok(target)
}

#[tonic::async_trait]
impl Control for Service {
    async fn act(&self, request: Request<ActRequest>) -> Answer<ActResponse> {
        let request = request.into_inner();
        let matched = self.0.state.lock().act(request.verb(), &checked(request.target)?)?;
        Ok(Response::new(ActResponse { matched }))
    }

    async fn pending(&self, request: Request<PendingRequest>) -> Answer<PendingResponse> {
        let PendingRequest { target, wait_ms } = request.into_inner();
        let target = checked(target)?;
        let mut began_waiting = self.0.state.lock().began_waiting.subscribe();
        let lanes = || self.0.state.lock().describe(&target);
        let waiting = async {
            while !lanes().iter().any(|lane| lane.step.is_some() || lane.reply_withheld) {
                let _ = began_waiting.changed().await;
            }
        };
        let _ = timeout(capped_wait(wait_ms), waiting).await;
        Ok(Response::new(PendingResponse { lanes: lanes() }))
    }

    async fn advance(&self, request: Request<AdvanceRequest>) -> Answer<AdvanceResponse> {
        let AdvanceRequest { space, process, wait_ms } = request.into_inner();
        limits::check_name("a space's name", &space)?;
        let id = (space, process);
        let (permit, mut advanced) = oneshot::channel();
        let who = format!("process {process} of {:?}", id.0);
        {
            let mut state = self.0.state.lock();
            let lane = state.lane(&id);
            if !lane.held.is_on(Instant::now()) {
                let also = if lane.is_connected() { "" } else { ", and not connected" };
                return Err(Error::invalid(format!("{who} is not held{also}")).into());
            }
            if lane.permit.as_ref().is_some_and(|other| !other.is_closed()) {
                return Err(Error::invalid(format!("{who} is already being advanced")).into());
            }
            lane.permit = Some(permit);
            lane.link.wake();
        }
        let mut answer = timeout(capped_wait(wait_ms), &mut advanced).await;
        if answer.is_err() {
            {
                let mut state = self.0.state.lock();
                let lane = state.lane(&id);
                if lane.link.waiting_step.is_none() && lane.permit.take().is_some() {
                    let why = if lane.is_connected() { "" } else { ": it is not connected" };
                    let message = format!("{who} has no step waiting{why}");
                    return Err(Error::not_done(Reason::TimedOut, message).into());
                }
            }
            answer = timeout(REPLY_TIMEOUT, advanced).await;
        }
        let lost =
            || Error::unknown(Reason::Unavailable, format!("the step of {who} got no reply"));
        Ok(Response::new(answer.ok().and_then(Result::ok).ok_or_else(lost)?))
    }

    async fn configure(&self, request: Request<ConfigureRequest>) -> Answer<ConfigureResponse> {
        let faults = request.into_inner().faults.parse()?;
        self.0.state.lock().configure(&Target::default(), faults)?;
        Ok(Response::new(ConfigureResponse {}))
    }
}

#[tonic::async_trait]
impl Faults for Service {
    async fn set_faults(&self, request: Request<SetFaultsRequest>) -> Answer<SetFaultsResponse> {
        let SetFaultsRequest { target, faults } = request.into_inner();
        let target = checked(target)?;
        let faults = faults.parse()?;
        self.0.state.lock().configure(&target, faults)?;
        Ok(Response::new(SetFaultsResponse {}))
    }

    async fn list_faults(&self, request: Request<ListFaultsRequest>) -> Answer<ListFaultsResponse> {
        let target = checked(request.into_inner().target)?;
        Ok(Response::new(self.0.state.lock().list(&target)?))
    }

    async fn reset_faults(
        &self,
        request: Request<ResetFaultsRequest>,
    ) -> Answer<ResetFaultsResponse> {
        let target = checked(request.into_inner().target)?;
        self.0.state.lock().reset(&target)?;
        Ok(Response::new(ResetFaultsResponse {}))
    }
}
