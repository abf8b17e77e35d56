//! The control service.

use std::sync::Arc;
use std::time::{Duration, Instant};

use slmem_proto::v1::control_server::Control;
use slmem_proto::v1::{
    ActRequest, ActResponse, AdvanceRequest, AdvanceResponse, ConfigureRequest, ConfigureResponse,
    PendingRequest, PendingResponse,
};
use slmem_proto::{Error, Reason, limits};
use tokio::sync::oneshot;
use tokio::time::timeout;
use tonic::{Request, Response, Status};

use crate::Shared;

const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// How long the server gets to answer a step that was let through.
const REPLY_TIMEOUT: Duration = Duration::from_secs(10);

type Answer<T> = Result<Response<T>, Status>;

pub struct Service(pub Arc<Shared>);

fn patience(wait_ms: u32) -> Duration {
    Duration::from_millis(wait_ms.into()).min(LONGEST_WAIT)
}

#[tonic::async_trait]
impl Control for Service {
    async fn act(&self, request: Request<ActRequest>) -> Answer<ActResponse> {
        let request = request.into_inner();
        let matched =
            self.0.board.lock().act(request.verb(), request.target.unwrap_or_default())?;
        Ok(Response::new(ActResponse { matched }))
    }

    async fn pending(&self, request: Request<PendingRequest>) -> Answer<PendingResponse> {
        let PendingRequest { target, wait_ms } = request.into_inner();
        let (target, mut news) = (target.unwrap_or_default(), self.0.board.lock().news.subscribe());
        let lanes = || self.0.board.lock().describe(&target);
        let waiting = async {
            while !lanes().iter().any(|lane| lane.step.is_some() || lane.reply_withheld) {
                let _ = news.changed().await;
            }
        };
        let _ = timeout(patience(wait_ms), waiting).await;
        Ok(Response::new(PendingResponse { lanes: lanes() }))
    }

    async fn advance(&self, request: Request<AdvanceRequest>) -> Answer<AdvanceResponse> {
        let AdvanceRequest { space, process, wait_ms } = request.into_inner();
        limits::check_name("a space's name", &space)?;
        let (id, (permit, mut advanced)) = ((space, process), oneshot::channel());
        let who = format!("process {process} of {:?}", id.0);
        {
            let mut board = self.0.board.lock();
            let lane = board.lane(&id);
            if !lane.held.is_on(Instant::now()) {
                return Err(Error::invalid(format!("{who} is not held")).into());
            }
            if lane.permit.as_ref().is_some_and(|other| !other.is_closed()) {
                return Err(Error::invalid(format!("{who} is already being advanced")).into());
            }
            lane.permit = Some(permit);
            lane.wake.send_replace(());
        }
        let mut answer = timeout(patience(wait_ms), &mut advanced).await;
        if answer.is_err() {
            let withdrawn = {
                let mut board = self.0.board.lock();
                let lane = board.lane(&id);
                lane.waiting_step.is_none() && lane.permit.take().is_some()
            };
            if withdrawn {
                return Err(Error::not_done(
                    Reason::TimedOut,
                    format!("{who} has no step waiting"),
                )
                .into());
            }
            answer = timeout(REPLY_TIMEOUT, advanced).await;
        }
        let lost =
            || Error::unknown(Reason::Unavailable, format!("the step of {who} got no reply"));
        Ok(Response::new(answer.ok().and_then(Result::ok).ok_or_else(lost)?))
    }

    async fn configure(&self, request: Request<ConfigureRequest>) -> Answer<ConfigureResponse> {
        let faults = request.into_inner().faults.parse()?;
        self.0.board.lock().configure(faults);
        Ok(Response::new(ConfigureResponse {}))
    }
}
