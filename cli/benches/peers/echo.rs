//! The floor: a tonic stream that sends 64 bytes back, and does nothing else.

use std::convert::Infallible;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use futures::future::BoxFuture;
use slmem_lab::Result;
use slmem_lab::bench::{CLIENTS, VALUE_BYTES, closed_loop};
use slmem_proto::dial::{Credentials, Wire};
use slmem_proto::listen::Listener;
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::body::Body;
use tonic::codegen::{Service, http};
use tonic::{Request, Response, Status, Streaming};
use tonic_prost::ProstCodec;

#[derive(Clone)]
struct Echo;

impl tonic::server::NamedService for Echo {
    const NAME: &'static str = "Echo";
}

impl tonic::server::StreamingService<Bytes> for Echo {
    type Response = Bytes;
    type ResponseStream = Streaming<Bytes>;
    type Future = std::future::Ready<Result<Response<Streaming<Bytes>>, Status>>;

    fn call(&mut self, request: Request<Streaming<Bytes>>) -> Self::Future {
        std::future::ready(Ok(Response::new(request.into_inner())))
    }
}

impl Service<http::Request<Body>> for Echo {
    type Response = http::Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Self::Response, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: http::Request<Body>) -> Self::Future {
        Box::pin(async {
            Ok(tonic::server::Grpc::new(ProstCodec::<Bytes, Bytes>::default())
                .streaming(Self, request)
                .await)
        })
    }
}

pub(crate) async fn serve() -> Result<()> {
    let listener = Listener::local().await?;
    println!("listening on {}", listener.address());
    Ok(listener.serve(tonic::service::Routes::new(Echo), &[], Default::default()).await?)
}

pub(crate) async fn rate(url: &str, length: Duration) -> Result<f64> {
    let mut client = tonic::client::Grpc::new(Wire::new(url, &Credentials::default())?);
    let mut streams = Vec::new();
    for _ in 0..CLIENTS {
        let (requests, outgoing) = mpsc::unbounded_channel();
        let request = Request::new(UnboundedReceiverStream::new(outgoing));
        let codec = ProstCodec::<Bytes, Bytes>::default();
        client.ready().await.unwrap();
        streams.push((
            requests,
            client
                .streaming(request, "/Echo/Echo".parse().unwrap(), codec)
                .await
                .unwrap()
                .into_inner(),
        ));
    }
    let sample = closed_loop(&mut streams, length, async |(requests, responses)| {
        requests.send(Bytes::from_static(&[0; VALUE_BYTES])).unwrap();
        responses.message().await.unwrap().unwrap();
        Ok(())
    });
    Ok(sample.await?.rate)
}
