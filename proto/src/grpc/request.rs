//! Making a call with frames.

use std::convert::Infallible;

use axum::body::Body;
use bytes::Bytes;
use futures::{Stream, StreamExt};
use http::header::{CONTENT_TYPE, HeaderMap, HeaderValue, TE};
use http::{Method, Request, Response, StatusCode, Uri, Version};
use http_body::Frame;
use http_body_util::StreamBody;
use tonic::Status;
use tower::ServiceExt;

use super::reader::check_status;
use crate::Result;
use crate::dial::Wire;

/// The path of the call that runs a session.
pub const SESSION_PATH: &str = "/slmem.v1.Registers/Session";

/// Starts a call that sends these frames, and gives its response once that has begun.
pub async fn call(
    wire: Wire,
    path: &'static str,
    mut metadata: HeaderMap,
    frames: impl Stream<Item = Bytes> + Send + 'static,
) -> Result<Response<Body>> {
    metadata.insert(CONTENT_TYPE, HeaderValue::from_static("application/grpc"));
    metadata.insert(TE, HeaderValue::from_static("trailers"));
    let body = StreamBody::new(frames.map(|frame| Ok::<_, Infallible>(Frame::data(frame))));
    let mut request = Request::new(tonic::body::Body::new(body));
    *request.method_mut() = Method::POST;
    *request.uri_mut() = Uri::from_static(path);
    *request.version_mut() = Version::HTTP_2;
    *request.headers_mut() = metadata;

    let response = wire.oneshot(request).await.map_err(|cause| Status::from_error(cause.into()))?;
    check_status(response.headers())?;
    match response.status() {
        StatusCode::OK => Ok(response.map(Body::new)),
        StatusCode::NOT_FOUND => Err(Status::unimplemented("").into()),
        other => Err(Status::unavailable(format!("it answered with HTTP status {other}")).into()),
    }
}
