//! The protocol itself, with none of the client's care.

use bytes::Bytes;
use slmem_proto::dial::{Credentials, Wire};
use slmem_proto::v1::registers_client::RegistersClient;
use slmem_proto::v1::session_request::Request;
use slmem_proto::v1::session_response::Response;
use slmem_proto::v1::{Open, Resume, Seat, SessionRequest, SessionResponse, Shape, Step, Steps};
use slmem_proto::{Error, Result};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Streaming;

pub(crate) fn open(space: &str, process: Option<u32>) -> Open {
    let shape = Some(Shape { kind: "raw".into(), format_version: 1, processes: 2 });
    static HOLDERS: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(1);
    let holder = HOLDERS.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
    Open { space: space.into(), shape, process, holder, ..Open::default() }
}

pub(crate) fn write(key: &str, value: impl Into<Bytes>) -> Step {
    Step::write(key, Some(value.into()))
}

pub(crate) struct Raw {
    pub seat: Seat,
    pub requests: mpsc::Sender<SessionRequest>,
    responses: Streaming<SessionResponse>,
}

impl Raw {
    pub(crate) async fn open(url: &str, open: Open) -> Result<Self> {
        Self::greet(url, Request::Open(open).into()).await
    }

    pub(crate) async fn resume(url: &str, seat: &Seat) -> Result<Self> {
        Self::greet(url, Request::Resume(Resume { seat: Some(seat.clone()) }).into()).await
    }

    /// Resumes with leave to write into a full store's reserve.
    pub(crate) async fn resume_in_reserve(url: &str, seat: &Seat) -> Result<Self> {
        Self::call(url, Request::Resume(Resume { seat: Some(seat.clone()) }).into(), "yes").await
    }

    pub(crate) async fn greet(url: &str, greeting: SessionRequest) -> Result<Self> {
        Self::call(url, greeting, "no").await
    }

    async fn call(url: &str, greeting: SessionRequest, reserve: &str) -> Result<Self> {
        let (requests, outgoing) = mpsc::channel(1);
        requests.send(greeting).await.unwrap();
        let mut client = RegistersClient::new(Wire::new(url, &Credentials::default())?);
        let mut call = tonic::Request::new(ReceiverStream::new(outgoing));
        call.metadata_mut().insert(slmem_proto::limits::RESERVE_KEY, reserve.parse().unwrap());
        let responses = client.session(call).await?.into_inner();
        let mut raw = Self { seat: Seat::default(), requests, responses };
        let Response::Seated(seated) = raw.receive().await? else { panic!("no seat") };
        raw.seat = seated.seat.unwrap();
        Ok(raw)
    }

    pub(crate) async fn receive(&mut self) -> Result<Response> {
        self.responses
            .message()
            .await?
            .and_then(|message| message.response)
            .ok_or(Error::invalid("it ended"))
    }

    pub(crate) async fn ask(&mut self, request: Request) -> Result<Response> {
        let _ = self.requests.send(request.into()).await;
        self.receive().await
    }

    /// Sends a list, and acknowledges nothing.
    pub(crate) async fn run(&mut self, first: u64, steps: &[Step]) -> Result<Vec<Option<Bytes>>> {
        self.exchange(Steps { first, steps: steps.to_vec(), acknowledged: 0 }).await
    }

    pub(crate) async fn exchange(&mut self, list: Steps) -> Result<Vec<Option<Bytes>>> {
        let first = list.first;
        let count = list.steps.len();
        let mut values = Vec::new();
        let _ = self.requests.send(Request::Steps(list).into()).await;
        while values.len() < count {
            let Response::Replies(batch) = self.receive().await? else { panic!("no replies") };
            assert_eq!(batch.first, first + values.len() as u64);
            values.extend(batch.replies.into_iter().map(|reply| reply.value));
        }
        Ok(values)
    }
}
