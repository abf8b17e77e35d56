//! The gateway's calls over gRPC, within its budget for large messages.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::response::Response;
use axum::routing::post;
use bytes::Bytes;
use futures::stream::{self, StreamExt};
use slmem_proto::budget::Budget;
use slmem_proto::grpc::{self, Inbox, Reserved};
use slmem_proto::stall::Watchdog;
use slmem_proto::v1::{Done, LeasedJoinRequest, LeaveRequest, RenewRequest};
use slmem_proto::{Outcome, Reason, Result};
use tonic::Status;
use tonic::service::Routes;

use super::methods::{METHODS, Method};
use super::seats::{DEFAULT_LEASE, HANDLES, Seats};
use crate::allowance::{Allowance, LARGE_CALL_BYTES};

pub(super) struct Service {
    seats: Arc<Seats>,
    large_calls: Arc<Budget>,
    watchdog: Watchdog,
}

impl Service {
    pub(super) fn new(seats: Arc<Seats>, large_call_bytes: usize) -> Self {
        let large_calls = Arc::new(Budget::new(large_call_bytes, HANDLES));
        Self { seats, large_calls, watchdog: Watchdog::default() }
    }

    pub(super) fn routes(self: &Arc<Self>) -> Routes {
        let mut router = Routes::default().into_axum_router();
        for &(name, method) in METHODS {
            let service = self.clone();
            let call = async move |body: Body| match service.answer(method, body).await {
                Ok(response) => response,
                Err(error) => Status::from(error).into_http(),
            };
            router = router.route(&format!("/slmem.v1.{name}"), post(call));
        }
        router.into()
    }

    /// Ends the calls whose callers do not read their answers, if others wait for that memory.
    pub(super) async fn end_stalled_calls(&self) -> Infallible {
        self.watchdog.sweep_while(|| self.large_calls.is_contended()).await
    }

    async fn answer(&self, method: Method, body: Body) -> Result<Response> {
        let inbox = Inbox::new(body, self.large_calls.clone()).reserving_at_least(LARGE_CALL_BYTES);
        let request = inbox.only().await.map_err(|error| match error.reason {
            // This may be a resend, of a call that has run.
            Reason::Unavailable => error,
            _ => error.with_outcome(Outcome::NotDone),
        })?;
        let allowance = Arc::new(Allowance::new(self.large_calls.clone(), request.reservation));
        let answer = self.run(method, request.message, &allowance).await?;
        allowance.cover(answer.len()).await?;
        Ok(self.watchdog.respond(stream::iter([answer]).map(move |frame| {
            let _held_to_the_end = &allowance;
            Ok(Reserved::small(frame))
        })))
    }

    async fn run(&self, method: Method, frame: Bytes, allowance: &Arc<Allowance>) -> Result<Bytes> {
        let seats = &self.seats;
        match method {
            Method::Join => {
                Ok(grpc::frame(&seats.join(grpc::parse(&frame)?, DEFAULT_LEASE).await?))
            }
            Method::LeasedJoin => {
                let LeasedJoinRequest { join, lease_ms } = grpc::parse(&frame)?;
                let lease = Duration::from_millis(lease_ms);
                Ok(grpc::frame(&seats.join(join.unwrap_or_default(), lease).await?))
            }
            Method::Renew => {
                seats.renew(grpc::parse::<RenewRequest>(&frame)?.handle)?;
                Ok(grpc::frame(&Done {}))
            }
            Method::Leave => {
                seats.leave(grpc::parse::<LeaveRequest>(&frame)?.handle).await?;
                Ok(grpc::frame(&Done {}))
            }
            Method::Operate(decode) => seats.call(decode(frame)?, allowance.clone()).await,
        }
    }
}
