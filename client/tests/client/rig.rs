use std::time::Duration;

use slmem_client::{Client, Credentials};
use slmem_proto::listen::{Guard, Listener};
use slmem_proxy::{Controller, Proxy, Target, Verb};
use slmem_server::{Config, Server};
use tokio_util::sync::{CancellationToken, DropGuard};

/// Long enough for anything that is going to happen.
pub(crate) const LONG: Duration = Duration::from_secs(30);

/// A memory server, until the guard is dropped.
pub(crate) async fn server(address: &str, lease: Duration) -> (String, DropGuard) {
    let mut config = Config::default();
    let shutdown = CancellationToken::new();
    config.lease = lease;
    let listener = eventually(async || Listener::bind(address, &Guard::default()).await.ok()).await;
    let server = Server::open(config).await.unwrap();
    let url = listener.address().to_string();
    let guard = shutdown.clone().drop_guard();
    tokio::spawn(async move { server.serve(listener, shutdown).await });
    (url, guard)
}

pub(crate) async fn eventually<T>(mut attempt: impl AsyncFnMut() -> Option<T>) -> T {
    for _ in 0..3000 {
        if let Some(done) = attempt().await {
            return done;
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    panic!("it never happened")
}

/// A server with a proxy before it.
pub(crate) struct Rig {
    pub direct: Client,
    pub proxied: Client,
    pub proxy: Proxy,
    pub proxy_url: String,
    pub controller: Controller,
    _server: DropGuard,
}

impl Rig {
    pub(crate) async fn new(faults: &str) -> Self {
        Self::leasing(faults, LONG).await
    }

    pub(crate) async fn leasing(faults: &str, lease: Duration) -> Self {
        let (url, _server) = server("127.0.0.1:0", lease).await;
        let proxy = Proxy::new(&url, &Credentials::default(), faults.parse().unwrap()).unwrap();
        let listener = Listener::local().await.unwrap();
        let serving = proxy.clone();
        let front = listener.address().to_string();
        tokio::spawn(async move { serving.serve(listener, CancellationToken::new()).await });
        let controller = Controller::new(&front, &Credentials::default()).unwrap();
        let direct = Client::connect(&url).await.unwrap();
        let proxied = Client::connect(&front).await.unwrap();
        Self { direct, proxied, proxy, proxy_url: front, controller, _server }
    }

    pub(crate) async fn act(&self, verb: Verb) {
        self.controller.act(verb, Target::default()).await.unwrap();
    }

    /// Waits until a step or a reply is waiting at the proxy, and names the step.
    pub(crate) async fn stalled(&self) -> Option<String> {
        let lanes = self.controller.pending(Target::default(), LONG).await.unwrap();
        assert!(lanes.iter().any(|lane| lane.step.is_some() || lane.reply_withheld));
        lanes.iter().find_map(|lane| Some(lane.step.as_ref()?.to_string()))
    }
}
