//! A proxy that holds every step, so that a test decides how a free run interleaves.

use std::time::Duration;

use slmem_client::Credentials;
use slmem_proxy::{Controller, Target, Verb};
use tokio::runtime::Runtime;

use crate::processes::Daemon;

/// The program that [`HeldProxy::race_the_collect`] steers.
pub(crate) const COLLECT_RACE: &str = "scan | update 1; update 3 | scan; update 2";
const WAIT: Duration = Duration::from_secs(60);

pub(crate) struct HeldProxy {
    pub proxy: Daemon,
    controller: Controller,
    runtime: Runtime,
    _server: Daemon,
}

impl HeldProxy {
    pub(crate) fn start() -> Self {
        let server = Daemon::start("slmem serve");
        let runtime = Runtime::new().unwrap();
        let proxy = Daemon::start(&format!("slmem proxy --upstream {}", server.url));
        let controller = runtime.block_on(async {
            let controller = Controller::new(&proxy.url, &Credentials::default()).unwrap();
            controller.act(Verb::Hold, Target::default()).await.unwrap();
            controller
        });
        Self { proxy, controller, runtime, _server: server }
    }

    /// Waits until a process has a step at the proxy, and gives its space.
    pub(crate) fn await_step(&self, process: u32) -> String {
        let target = Target { space: None, process: Some(process) };
        let lanes = self.runtime.block_on(self.controller.pending(target, WAIT)).unwrap();
        lanes.into_iter().find(|lane| lane.step.is_some()).unwrap().space
    }

    /// Lets a process take steps, up to and including this one.
    fn run_through(&self, process: u32, last: &str) {
        let space = self.await_step(process);
        let step = || self.runtime.block_on(self.controller.advance(&space, process, WAIT));
        while step().unwrap().0.to_string() != last {}
    }

    pub(crate) fn release(&self) {
        self.runtime.block_on(self.controller.act(Verb::Release, Target::default())).unwrap();
    }

    /// Makes process 0's scan see `update 2` and miss `update 1`, which had ended
    /// before that began. Only the operations' times show the violation.
    pub(crate) fn race_the_collect(&self) {
        self.run_through(0, "read V/1");
        self.run_through(2, "read V/1");
        self.run_through(1, "write V/1");
        self.await_step(1);
        self.run_through(2, "write V/2");
        self.run_through(0, "read V/2");
        self.release();
    }
}
