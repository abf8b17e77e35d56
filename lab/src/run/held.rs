//! Client processes whose every step is held at the proxy, until it is let through.
//!
//! Scheduled runs, replays and games all move their processes by these few calls.

use std::pin::pin;
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;
use serde_json::Value;
use slmem_explore::coin;
use slmem_explore::command::Revealed;
use slmem_objects::catalog::Call;
use slmem_proto::v1::Step;
use slmem_proto::v1::host_request::Signal;
use slmem_proxy::{Controller, Target, Verb};

use super::Testbed;
use crate::agent::{Agent, CommandSeat, Event, Order, Seat};
use crate::history::Cost;
use crate::schedule::Action;
use crate::{Error, Result};

/// How long a process may take to come up with its next step, or with its result.
pub(crate) const STEP_TIMEOUT: Duration = Duration::from_secs(30);
/// An operation is taken never to end after this many steps.
pub(crate) const OPERATION_STEPS: u32 = 100_000;
/// A held operation waits for as long as its scheduler likes, up to this.
const OPERATION_DEADLINE: Duration = Duration::from_secs(3600);

/// The processes of one object. They serve in one space after another.
pub(crate) struct HeldProcesses<'a> {
    testbed: &'a Testbed,
    /// The object's name, such as `snapshot:command`.
    object: String,
    processes: usize,
    space: String,
    clients: Vec<Client>,
}

struct Client {
    agent: Agent,
    /// Whether it is joining, or has an operation whose end has not been heard of.
    is_busy: bool,
    /// The end of its operation, if that has been heard of and not yet asked for.
    returned: Option<Returned>,
    /// A wait for its next step, which is kept from one operation to the next.
    watch: Option<BoxFuture<'static, Result<Step>>>,
}

/// The end of an operation.
pub(crate) struct Returned {
    pub result: Value,
    pub cost: Cost,
}

/// Where a process has come to rest.
pub(crate) enum Rest {
    /// At this step, which the proxy holds.
    Held(Action),
    Returned(Returned),
}

/// What a step at the proxy is, in a schedule.
pub(crate) fn action_of(step: Step) -> Action {
    match coin::sides(&step.key) {
        _ if step.is_write() => Action::Write(step.key.into()),
        Some(sides) => Action::Flip { sides, shows: None },
        None => Action::Read(step.key.into()),
    }
}

async fn next_step(controller: Controller, target: Target) -> Result<Step> {
    loop {
        let lanes = controller.pending(target.clone(), STEP_TIMEOUT).await?;
        if let Some(step) = lanes.into_iter().find_map(|lane| lane.step) {
            return Ok(step);
        }
    }
}

/// A process neither stepped nor returned in time.
pub(crate) fn stalled(process: usize) -> Error {
    Error::Failed(format!("process {process} took no step in {STEP_TIMEOUT:?}"))
}

impl Client {
    async fn spawn(testbed: &Testbed, process: usize) -> Result<Self> {
        let agent = testbed.host(process).spawn(testbed.clock).await?;
        Ok(Self { agent, is_busy: false, returned: None, watch: None })
    }

    async fn joined(&mut self) -> Result<()> {
        self.agent.answer().await?;
        self.is_busy = false;
        Ok(())
    }

    /// Waits for the end of its operation. Nothing is lost if this is dropped.
    async fn end(&mut self) -> Result<Returned> {
        if let Some(returned) = self.returned.take() {
            return Ok(returned);
        }
        loop {
            if let Event::Ended { result, cost, .. } = self.agent.answer().await? {
                self.is_busy = false;
                return Ok(Returned { result: result?, cost });
            }
        }
    }
}

impl<'a> HeldProcesses<'a> {
    pub(crate) fn new(testbed: &'a Testbed, object: impl ToString, processes: usize) -> Self {
        let object = object.to_string();
        Self { testbed, object, processes, space: String::new(), clients: Vec::new() }
    }

    /// Starts the client processes that are not running yet.
    pub(crate) async fn spawn(&mut self) -> Result<()> {
        for process in self.clients.len()..self.processes {
            self.clients.push(Client::spawn(self.testbed, process).await?);
        }
        Ok(())
    }

    /// Seats every process in a fresh space. If the object is a user's command, `command`
    /// says how each process is to run it.
    pub(crate) async fn begin(
        &mut self,
        mut command: impl FnMut(usize) -> Option<CommandSeat>,
    ) -> Result<()> {
        self.space = self.testbed.fresh_space();
        self.spawn().await?;
        self.testbed.act(Verb::Hold, &self.space, None).await?;
        for process in 0..self.processes {
            self.order_to_join(process, command(process));
        }
        for client in &mut self.clients {
            client.joined().await?;
        }
        Ok(())
    }

    /// The client will send only the algorithm's own steps, and wait while they are held.
    fn order_to_join(&mut self, process: usize, command: Option<CommandSeat>) {
        let client = &mut self.clients[process];
        client.is_busy = true;
        client.returned = None;
        client.watch = None;
        client.agent.order(&Order::Join(Seat {
            server: self.testbed.address(process).into(),
            spec: self.object.clone(),
            command,
            space: self.space.clone(),
            processes: self.processes,
            process,
            stepwise: true,
            deadline: OPERATION_DEADLINE,
            connect_timeout: STEP_TIMEOUT,
        }));
    }

    /// Begins an operation, which runs up to its first step.
    pub(crate) fn invoke(&mut self, process: usize, call: &Call) {
        let client = &mut self.clients[process];
        client.is_busy = true;
        client.agent.order(&Order::Call { call: call.clone(), trace: false });
    }

    /// Lets a process take its next step, whatever that is. If its client fails meanwhile,
    /// the error is the client's own.
    pub(crate) async fn step(&mut self, process: usize) -> Result<Step> {
        let controller = self.testbed.controller(process)?;
        let mut advancing = pin!(controller.advance(&self.space, process as u32, STEP_TIMEOUT));
        let client = &mut self.clients[process];
        loop {
            let is_busy = client.is_busy;
            tokio::select! {
                advanced = &mut advancing => return Ok(advanced?.0),
                // It may return before the proxy has told us of its last step.
                returned = client.end(), if is_busy => client.returned = Some(returned?),
            }
        }
    }

    /// The result of a process that returned while [`step`](Self::step) waited for it.
    pub(crate) fn early_result(&self, process: usize) -> Option<&Value> {
        self.clients[process].returned.as_ref().map(|returned| &returned.result)
    }

    /// Takes the step by which a command that has just flipped a coin reveals its side.
    pub(crate) async fn reveal_side(&mut self, process: usize) -> Result<u32> {
        match Revealed::by(&action_of(self.step(process).await?)) {
            Some(Revealed::Side(side)) => Ok(side),
            _ => Err(Error::Failed(format!("process {process} did not reveal its coin"))),
        }
    }

    /// Has a process flip the coin of a program's `flip`, between two operations.
    pub(crate) async fn flip(&mut self, process: usize) -> Result<bool> {
        let agent = &mut self.clients[process].agent;
        agent.order(&Order::Flip);
        match agent.answer().await? {
            Event::Flipped(coin) => Ok(coin),
            _ => Err(Error::Failed(format!("process {process} did not flip its coin"))),
        }
    }

    /// Waits until a process has its next step at the proxy, or has returned.
    pub(crate) async fn rest(&mut self, process: usize) -> Result<Rest> {
        let controller = self.testbed.controller(process)?;
        let target = Target { space: Some(self.space.clone()), process: Some(process as u32) };
        let client = &mut self.clients[process];
        let watch = client.watch.take();
        let mut watch = watch.unwrap_or_else(|| next_step(controller.clone(), target).boxed());
        tokio::select! {
            biased;
            returned = client.end() => {
                client.watch = Some(watch);
                Ok(Rest::Returned(returned?))
            }
            step = &mut watch => Ok(Rest::Held(action_of(step?))),
            () = tokio::time::sleep(STEP_TIMEOUT) => Err(stalled(process)),
        }
    }

    /// Waits for the end of an operation, and gives `None` if it does not come in time.
    pub(crate) async fn returned(
        &mut self,
        process: usize,
        wait: Duration,
    ) -> Result<Option<Returned>> {
        tokio::time::timeout(wait, self.clients[process].end()).await.ok().transpose()
    }

    /// Applies a verb of the proxy to one process.
    pub(crate) async fn act(&mut self, verb: Verb, process: usize) -> Result<()> {
        self.testbed.act(verb, &self.space, Some(process)).await
    }

    /// Kills a process, and breaks its link so that its held step never runs.
    pub(crate) async fn kill(&mut self, process: usize) -> Result<()> {
        let client = &mut self.clients[process];
        client.watch = None;
        client.agent.signal(Signal::Kill);
        while client.agent.event().await?.is_some() {}
        self.act(Verb::Cut, process).await
    }

    /// Starts a new client process, which takes over the seat of this one.
    pub(crate) async fn restart(
        &mut self,
        process: usize,
        command: Option<CommandSeat>,
    ) -> Result<()> {
        self.clients[process] = Client::spawn(self.testbed, process).await?;
        self.order_to_join(process, command);
        self.clients[process].joined().await
    }

    /// Lets every process run freely.
    pub(crate) async fn release(&mut self) -> Result<()> {
        self.testbed.act(Verb::Release, &self.space, None).await
    }

    /// Deletes the space. If any operation is still open, the client processes are ended,
    /// and the next space gets new ones.
    pub(crate) async fn clear_away(&mut self) -> Result<()> {
        if self.clients.iter().any(|client| client.is_busy) {
            self.clients.clear();
        }
        for client in &self.clients {
            client.agent.order(&Order::Leave);
        }
        for client in &mut self.clients {
            client.agent.answer().await?;
        }
        self.release().await?;
        self.testbed.client.delete(&self.space, true).await?;
        Ok(())
    }
}
