//! One HTTP/2 stream: its request to the router, and the response back.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use axum::Router;
use axum::body::Body;
use bytes::Bytes;
use h2::server::SendResponse;
use h2::{RecvStream, SendStream};
use http::{Request, Response};
use http_body::{Body as _, Frame};
use tonic::Status;
use tower::ServiceExt;

use super::windows::Share;

/// After this many bytes of a response, the next wait for room in the client's window.
const BURST_BYTES: usize = 32 << 10;

/// Answers a call. If the client resets it, the service's work is dropped.
pub(super) async fn answer(
    router: Router,
    request: Request<RecvStream>,
    mut respond: SendResponse<Bytes>,
    _share: Share,
) {
    let Ok(response) = tokio::select! {
        biased;
        response = router.oneshot(request.map(RequestBody)) => response,
        _ = poll_fn(|context| respond.poll_reset(context)) => return,
    };
    if let Err(cause) = send(response, respond).await {
        tracing::debug!(%cause, "a response was cut short");
    }
}

async fn send(response: Response<Body>, mut respond: SendResponse<Bytes>) -> Result<(), h2::Error> {
    let (head, mut body) = response.into_parts();
    let mut stream = respond.send_response(Response::from_parts(head, ()), body.is_end_stream())?;
    if body.is_end_stream() {
        return Ok(());
    }
    let mut burst = 0;
    loop {
        let next = poll_fn(|context| match Pin::new(&mut body).poll_frame(context) {
            Poll::Ready(frame) => Poll::Ready(Ok(frame)),
            Poll::Pending => stream.poll_reset(context).map(|reset| Err(h2::Error::from(reset?))),
        });
        let Some(frame) = next.await? else { return stream.send_data(Bytes::new(), true) };
        match frame.map_err(|_| h2::Reason::INTERNAL_ERROR)?.into_data() {
            Ok(data) => {
                burst += data.len();
                stream.send_data(data, false)?;
            }
            Err(frame) => return stream.send_trailers(frame.into_trailers().unwrap_or_default()),
        }
        if burst >= BURST_BYTES {
            burst = 0;
            wait_for_room(&mut stream).await?;
        }
    }
}

async fn wait_for_room(stream: &mut SendStream<Bytes>) -> Result<(), h2::Error> {
    stream.reserve_capacity(1);
    while stream.capacity() == 0 {
        poll_fn(|context| stream.poll_capacity(context)).await.ok_or(h2::Reason::CANCEL)??;
    }
    stream.reserve_capacity(0);
    Ok(())
}

/// A request's data. Its window opens only as the service reads. gRPC's requests have no trailers.
struct RequestBody(RecvStream);

impl http_body::Body for RequestBody {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        let frame = ready!(self.0.poll_data(context)).map(|data| {
            let data = data.map_err(|cause| Status::from_error(cause.into()))?;
            // This fails only for more bytes than have come.
            let _ = self.0.flow_control().release_capacity(data.len());
            Ok(Frame::data(data))
        });
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.0.is_end_stream()
    }
}
