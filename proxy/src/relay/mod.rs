//! One session's messages, in both directions.
//!
//! Each direction is a queue. Its first message leaves once its delay has passed and
//! no fault holds it back. Later messages wait behind it, which keeps the client's order.
//!
//! A direction is a stream that the connection it leads to polls, so it has no task or channel
//! of its own. A message that no fault touches is passed on as the bytes that came.

mod downlink;
mod queue;
mod uplink;

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::Request as Call;
use bytes::Bytes;
use futures::stream::{self, Stream, StreamExt};
use http::HeaderMap;
use slmem_proto::budget::SMALL_BYTES;
use slmem_proto::grpc::{self, Inbox, Reserved};
use slmem_proto::limits::{self, RESERVE_KEY, check_name};
use slmem_proto::v1::session_request::Request;
use slmem_proto::v1::session_response::Response;
use slmem_proto::v1::{Seated, SessionRequest, SessionResponse};
use slmem_proto::{Error, Outcome, Reason, Result};
use tokio::sync::oneshot;

use crate::lane::{LaneId, LinkId};
use crate::shared::Shared;
use crate::state::FaultState;
use crate::timer::Timer;
use downlink::Downlink;
use uplink::Uplink;

const OPENING_TIMEOUT: Duration = Duration::from_secs(30);

/// Passes on a call's first message, which asks for a seat. Gives the frames for the client,
/// from the server's answer to that message on.
pub(crate) async fn open(
    proxy: Arc<Shared>,
    call: Call,
) -> Result<impl Stream<Item = Result<Reserved<Bytes>>>> {
    let full = |_| Error::not_done(Reason::Exhausted, "the proxy is at its limit of sessions");
    let permit = proxy.sessions.clone().try_acquire_owned().map_err(full)?;
    // Only this entry is the server's business. The token, for one, is the proxy's own.
    let mut metadata = HeaderMap::new();
    if let Some(reserve) = call.headers().get(RESERVE_KEY) {
        metadata.insert(RESERVE_KEY, reserve.clone());
    }
    let mut requests = Inbox::new(call.into_body(), proxy.requests.clone());
    let (greeting, space, process) = greeting(&mut requests).await?;
    if let Some(process) = process {
        refuse_if_partitioned(&mut proxy.state.lock(), &(space.clone(), process))?;
    }

    let mut timer = Timer::default();
    let delay = |process| proxy.state.lock().faults(Some(&space), process).delay;
    timer.sleep_until(Instant::now() + delay(process)).await;
    let upstream = proxy.upstream();
    let (begin_uplink, uplink) = oneshot::channel::<Uplink>();
    let later_frames = stream::once(uplink).flat_map(stream::iter).flatten();
    let frames = stream::iter([greeting]).chain(later_frames);
    let answer = async {
        let call = grpc::call(upstream.wire.clone(), grpc::SESSION_PATH, metadata, frames);
        let mut responses = Inbox::new(call.await?.into_body(), proxy.replies.clone());
        let no_seat = || Error::unknown(Reason::Unavailable, "the server gave no seat");
        let seated = responses.next().await?.ok_or_else(no_seat)?;
        match grpc::parse::<SessionResponse>(&seated.message)?.response {
            Some(Response::Seated(Seated { seat: Some(seat), .. })) => {
                Ok((seated, seat, responses))
            }
            _ => Err(no_seat()),
        }
    };
    let (seated, seat, responses) = answer.await.map_err(|error| proxy.blame(&upstream, error))?;
    timer.sleep_until(Instant::now() + delay(Some(seat.process))).await;

    let lane = (seat.space.clone(), seat.process);
    let number = {
        let mut state = proxy.state.lock();
        refuse_if_partitioned(&mut state, &lane)?;
        state.lane(&lane).connect(&seat)
    };
    let link = LinkId { lane, number };
    // If the server has gone already, the downlink will find that out.
    let _ = begin_uplink.send(Uplink::new(proxy.clone(), link.clone(), requests));
    let downlink = Downlink::new(proxy, link, responses, upstream, permit);
    Ok(stream::iter([Ok(seated)]).chain(downlink))
}

/// The frame that asks for a seat, its space, and its process if it names one.
async fn greeting(requests: &mut Inbox) -> Result<(Bytes, String, Option<u32>)> {
    let silent = |_| Error::not_done(Reason::TimedOut, "the stream never asked for a seat");
    let first = tokio::time::timeout(OPENING_TIMEOUT, requests.next()).await.map_err(silent)?;
    let first = first.map_err(|error| error.with_outcome(Outcome::NotDone))?;
    let message: SessionRequest = match first {
        Some(frame) => {
            limits::check("bytes in a greeting", frame.message.len(), SMALL_BYTES)?;
            grpc::parse(&frame.message)?
        }
        None => SessionRequest::default(),
    };
    let frame = grpc::frame(&message);
    let (space, process) = match message.request {
        Some(Request::Open(open)) => (open.space, open.process),
        Some(Request::Resume(resume)) => {
            let seat = resume.seat.unwrap_or_default();
            (seat.space, Some(seat.process))
        }
        _ => return Err(Error::invalid("a session begins with Open or Resume")),
    };
    check_name("a space's name", &space)?;
    Ok((frame, space, process))
}

fn refuse_if_partitioned(state: &mut FaultState, id: &LaneId) -> Result<()> {
    let lane = state.lane(id);
    if lane.partitioned.is_on(Instant::now()) {
        lane.refuse();
        return Err(Error::not_done(Reason::Unavailable, "the proxy has partitioned this process"));
    }
    Ok(())
}
