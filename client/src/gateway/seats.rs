//! The seats that a gateway holds for its callers, and their last answers.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::future::join_all;
use parking_lot::Mutex;
use serde_json::Value;
use slmem_objects::catalog::{AnyObject, Call, Kind, Spec};
use slmem_proto::v1::{JoinRequest, JoinResponse, Ticket};
use slmem_proto::{Error, Reason, Result};

use crate::handle::translate;
use crate::{Client, Handle};

const HANDLES: usize = 4096;
const IDLE: Duration = Duration::from_secs(600);
const LEAVE_TIMEOUT: Duration = Duration::from_secs(1);

pub struct Seats {
    client: Client,
    held: Mutex<HashMap<u64, Arc<tokio::sync::Mutex<Seat>>>>,
}

struct Seat {
    spec: Spec,
    handle: Handle<AnyObject>,
    /// The latest request's id, its call and its answer.
    last: Option<(u64, Call, Result<Value>)>,
    used: Instant,
}

impl Seats {
    pub fn new(client: Client) -> Self {
        Self { client, held: Mutex::default() }
    }

    pub async fn join(&self, request: JoinRequest) -> Result<JoinResponse> {
        if self.held.lock().len() >= HANDLES {
            return Err(Error::not_done(
                Reason::Exhausted,
                format!("the gateway is at its limit of {HANDLES} handles"),
            ));
        }
        let implementation = Some(request.implementation.as_str()).filter(|name| !name.is_empty());
        let spec = request
            .object
            .parse()
            .and_then(|kind| Spec::new(kind, implementation))
            .map_err(translate)?;
        let mut join = self
            .client
            .join(&request.space, request.processes as usize)
            .take_over(request.take_over);
        if let Some(process) = request.process {
            join = join.process(process as usize);
        }
        let handle = join.any(&spec).await?;
        let response = JoinResponse { handle: rand::random(), process: handle.process() as u32 };
        let seat = Seat { spec, handle, last: None, used: Instant::now() };
        self.held.lock().insert(response.handle, Arc::new(seat.into()));
        Ok(response)
    }

    /// Runs a call, or repeats its answer.
    pub async fn call(&self, ticket: Option<Ticket>, kind: Kind, call: Call) -> Result<Value> {
        let Some(Ticket { handle, request_id: id @ 1.. }) = ticket else {
            return Err(Error::invalid("a call needs a ticket, with a request id from 1 up"));
        };
        let seat = self.held.lock().get(&handle).cloned().ok_or_else(|| {
            Error::unknown(
                Reason::NotFound,
                "no such handle: it was left or idle, or the gateway has restarted",
            )
        })?;
        let mut seat = seat.lock_owned().await;
        seat.used = Instant::now();
        if seat.spec.kind() != kind {
            return Err(Error::invalid(format!(
                "this handle is of a {}, not a {kind}",
                seat.spec.kind()
            )));
        }
        match &seat.last {
            Some((last, first, answer)) if *last == id && *first == call => return answer.clone(),
            Some((last, ..)) if *last == id => {
                return Err(Error::invalid(format!("request {id} was another call")));
            }
            Some((last, ..)) if *last > id => {
                let message =
                    format!("request {id} is older than {last}, so its answer is no longer kept");
                return Err(Error::unknown(Reason::ReplyGone, message));
            }
            _ => seat.spec.validate(&call).map_err(translate)?,
        }
        // In a task of its own, so that it ends and is recorded even if its caller has gone.
        let running = tokio::spawn(async move {
            let answer = seat.handle.call(&call).await;
            seat.last = Some((id, call, answer.clone()));
            answer
        });
        running
            .await
            .unwrap_or_else(|cause| Err(Error::unknown(Reason::Unspecified, cause.to_string())))
    }

    pub async fn leave(&self, handle: u64) -> Result<()> {
        let Some(seat) = self.held.lock().remove(&handle) else { return Ok(()) };
        seat.lock().await.handle.leave().await
    }

    pub async fn leave_idle(&self) -> Infallible {
        loop {
            tokio::time::sleep(IDLE / 20).await;
            self.held
                .lock()
                .retain(|_, seat| !seat.try_lock().is_ok_and(|seat| seat.used.elapsed() > IDLE));
        }
    }

    pub async fn leave_all(&self) {
        let handles: Vec<_> = self.held.lock().keys().copied().collect();
        let _ = tokio::time::timeout(
            LEAVE_TIMEOUT,
            join_all(handles.into_iter().map(|handle| self.leave(handle))),
        )
        .await;
    }
}
