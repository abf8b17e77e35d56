//! A coordinator's view of hosts, and of the clients on them.

use std::time::Duration;

use futures::stream::{BoxStream, StreamExt, TryStreamExt};
use slmem_proto::Reason;
use slmem_proto::dial::{Credentials, Wire};
use slmem_proto::v1::host_request::{Request, Signal};
use slmem_proto::v1::worker_client::WorkerClient;
use slmem_proto::v1::{ClockRequest, HostRequest};
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::Status;

use super::{Clock, Event, Launcher, Offset, Order};
use crate::{Error, Result};

/// How often a worker's clock is read. The quickest exchange gives the bounds.
const CLOCK_SAMPLES: usize = 32;
const WORKER_TIMEOUT: Duration = Duration::from_secs(5);
const RETRY_INTERVAL: Duration = Duration::from_millis(50);

/// Somewhere that client processes can be started.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub enum Host {
    /// This machine.
    Local(Launcher),
    /// A machine that runs `slmem worker`.
    Worker(Wire),
}

/// One client process. Dropping it ends the process.
pub(crate) struct Agent {
    /// Its owner sends only a few orders ahead of their answers.
    requests: mpsc::UnboundedSender<Request>,
    events: BoxStream<'static, Result<String>>,
}

async fn ask<T>(
    wire: &Wire,
    call: impl Future<Output = Result<tonic::Response<T>, Status>>,
) -> Result<T> {
    let answer = timeout(WORKER_TIMEOUT, call)
        .await
        .unwrap_or(Err(Status::unavailable("it did not answer in time")));
    answer.map(tonic::Response::into_inner).map_err(|status| lost(wire.url(), status))
}

fn lost(url: &str, status: Status) -> Error {
    Error::Failed(format!("worker {url}: {}", slmem_proto::Error::from(status)))
}

impl Host {
    /// The worker at `url`.
    pub fn worker(url: &str, credentials: &Credentials) -> Result<Self> {
        Ok(Self::Worker(Wire::new(url, credentials)?))
    }

    /// Gives a worker some time to come up. If it does not, its first use says why.
    pub(crate) async fn wait_until_up(&self, patience: Duration) {
        let Self::Worker(wire) = self else { return };
        let mut client = WorkerClient::new(wire.clone());
        let trying = async {
            while let Err(status) = client.clock(ClockRequest {}).await
                && slmem_proto::Error::from(status).reason == Reason::Unavailable
            {
                sleep(RETRY_INTERVAL).await;
            }
        };
        let _ = timeout(patience, trying).await;
    }

    pub(crate) async fn spawn(&self, clock: Clock) -> Result<Agent> {
        let (requests, receiver) = mpsc::unbounded_channel();
        let outgoing = UnboundedReceiverStream::new(receiver);
        let events = match self {
            Self::Local(launcher) => {
                let failed =
                    |cause| Error::Failed(format!("cannot start a client process: {cause}"));
                launcher.launch(clock, outgoing).map_err(failed)?.map(Ok).boxed()
            }
            Self::Worker(wire) => {
                let outgoing = outgoing.map(|request| HostRequest { request: Some(request) });
                let mut client = WorkerClient::new(wire.clone());
                let url = wire.url().to_owned();
                let responses = ask(wire, client.host(outgoing)).await?;
                responses
                    .map_ok(|response| response.event)
                    .map_err(move |status| lost(&url, status))
                    .boxed()
            }
        };
        Ok(Agent { requests, events: events.fuse().boxed() })
    }

    /// How far the clock of this host's clients is from `clock`.
    pub(crate) async fn offset(&self, clock: Clock) -> Result<Offset> {
        let Self::Worker(wire) = self else { return Ok(Offset::default()) };
        let mut client = WorkerClient::new(wire.clone());
        let mut samples = Vec::new();
        for _ in 0..CLOCK_SAMPLES {
            let asked = clock.now();
            let theirs = ask(wire, client.clock(ClockRequest {})).await?.now;
            samples.push(Offset::measured(asked, theirs, clock.now()));
        }
        Ok(samples.into_iter().min_by_key(|sample| sample.uncertainty()).unwrap_or_default())
    }
}

impl Agent {
    /// If the process has gone, that shows in its events.
    pub(crate) fn order(&self, order: &Order) {
        let _ = self.requests.send(Request::Order(serde_json::json!(order).to_string()));
    }

    pub(crate) fn signal(&self, signal: Signal) {
        let _ = self.requests.send(Request::Signal(signal.into()));
    }

    /// The next event, or `None` once the process has exited and all that it said is
    /// known. After an error, it may have done more than it was heard to.
    pub(crate) async fn event(&mut self) -> Result<Option<Event>> {
        let line = self.events.try_next().await?;
        Ok(line.and_then(|line| serde_json::from_str(&line).ok()))
    }

    /// The next event, from a process that has no reason to fail.
    pub(crate) async fn answer(&mut self) -> Result<Event> {
        match self.event().await? {
            Some(Event::Refused(error)) => Err(error.into()),
            Some(event) => Ok(event),
            None => Err(Error::failed("a client process died")),
        }
    }
}
