//! A fresh etcd of one member, spoken to directly.

use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use prost::encoding::bytes::encode;
use slmem_lab::Result;
use slmem_lab::bench::{CLIENTS, VALUE_BYTES, closed_loop};
use slmem_proto::dial::{Credentials, endpoint};
use tonic::client::Grpc;
use tonic::transport::Channel;

use crate::processes::{Running, command};
use crate::{PINNED, free_port};

/// Any of etcd's requests that have only fields of bytes or messages in places 1 and 2.
#[derive(Clone, prost::Message)]
pub(crate) struct Fields {
    #[prost(bytes = "vec", repeated, tag = "1")]
    first: Vec<Vec<u8>>,
    #[prost(bytes = "vec", repeated, tag = "2")]
    second: Vec<Vec<u8>>,
}

/// A method, and what to send it.
type Request = (&'static str, Fields);

/// The first so many of the keys 0 to 7.
pub(crate) fn get(keys: u8) -> Request {
    let end = (keys > 1).then(|| vec![b'0' + keys]);
    (
        "/etcdserverpb.KV/Range",
        Fields { first: vec![b"0".into()], second: end.into_iter().collect() },
    )
}

fn put_at(key: u8) -> Request {
    ("/etcdserverpb.KV/Put", Fields { first: vec![vec![key]], second: vec![vec![0; VALUE_BYTES]] })
}

pub(crate) fn put() -> Request {
    put_at(b'p')
}

pub(crate) fn txn() -> Request {
    let operation = |(tag, (_, fields)): (u32, Request)| {
        let mut operation = Vec::new();
        encode(tag, &prost::Message::encode_to_vec(&fields), &mut operation);
        operation
    };
    (
        "/etcdserverpb.KV/Txn",
        Fields { first: Vec::new(), second: [(1, get(1)), (2, put())].map(operation).into() },
    )
}

pub(crate) struct Etcd {
    pub url: String,
    channel: Channel,
    _process: Running,
}

async fn call(client: &mut Grpc<Channel>, (method, fields): &Request) -> bool {
    let request = tonic::Request::new(fields.clone());
    let codec = tonic_prost::ProstCodec::<Fields, ()>::default();
    client.ready().await.is_ok() && client.unary(request, http_path(method), codec).await.is_ok()
}

fn http_path(method: &'static str) -> tonic::codegen::http::uri::PathAndQuery {
    tonic::codegen::http::uri::PathAndQuery::from_static(method)
}

impl Etcd {
    pub(crate) async fn start(folder: &Path) -> Self {
        let port = free_port();
        let peer = format!("http://127.0.0.1:{}", free_port());
        let url = format!("http://127.0.0.1:{port}");
        let line = format!(
            "{PINNED} etcd --data-dir {}/{port} --listen-client-urls {url} --advertise-client-urls {url} \
             --listen-peer-urls {peer} --initial-advertise-peer-urls {peer} --initial-cluster default={peer}",
            folder.display()
        );
        let _process = Running::start(command(&line).stdout(Stdio::null()).stderr(Stdio::null()));
        let channel = endpoint(&url, &Credentials::default()).unwrap().connect_lazy();
        let mut client = Grpc::new(channel.clone());
        let mut keys = (b'0'..b'8').peekable();
        for _ in 0..300 {
            let Some(&key) = keys.peek() else { return Self { url, channel, _process } };
            match call(&mut client, &put_at(key)).await {
                true => _ = keys.next(),
                false => tokio::time::sleep(Duration::from_millis(100)).await,
            }
        }
        panic!("etcd did not start")
    }

    pub(crate) async fn rate(&self, request: Request, length: Duration) -> Result<f64> {
        let mut clients = vec![Grpc::new(self.channel.clone()); CLIENTS];
        let sample = closed_loop(&mut clients, length, async |client| {
            assert!(call(client, &request).await);
            Ok(())
        });
        Ok(sample.await?.rate)
    }
}
