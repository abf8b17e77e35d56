//! One play of a user's game: client processes whose every step is held at the proxy.

use std::time::Duration;

use serde_json::Value;
use slmem_explore::command::{Revealed, Steering};
use slmem_objects::catalog::Call;
use slmem_proxy::Verb;
use tokio::time::timeout;

use super::PlayedOn;
use crate::agent::{Agent, CommandSeat, Event, Order};
use crate::run::{STEP_TIMEOUT, Testbed, action_of, held_seat};
use crate::schedule::Action;
use crate::text::excerpt;
use crate::{Error, Result};

/// The most steps of an operation that runs undisturbed.
const OPERATION_STEPS: u32 = 100_000;
/// How long a process gets to return once the strategy has no more to say.
const FREE_RUN: Duration = Duration::from_secs(5);

pub struct Trial<'a> {
    testbed: &'a Testbed,
    /// They serve one trial after another, unless one is left unfinished.
    clients: &'a mut Vec<Agent>,
    space: String,
    outputs: Vec<Option<Value>>,
}

fn unforeseen(process: usize, planned: impl ToString, actual: impl ToString) -> Error {
    let [planned, actual] = [excerpt(planned, 300), excerpt(actual, 300)];
    Error::Input(format!(
        "the command is not deterministic, or a worker has another: process {process} was to \
         {planned}, but it went on to {actual}"
    ))
}

/// Waits for what a process returns.
async fn output(client: &mut Agent) -> Result<Value> {
    loop {
        if let Event::Ended { result, .. } = client.answer().await? {
            return Ok(result?);
        }
    }
}

impl<'a> Trial<'a> {
    pub fn new(testbed: &'a Testbed, clients: &'a mut Vec<Agent>, processes: usize) -> Self {
        Self { testbed, clients, space: testbed.fresh_space(), outputs: vec![None; processes] }
    }

    /// Brings each process up to its first step.
    pub async fn begin(&mut self, objects: &PlayedOn, main: &Call) -> Result<()> {
        let (testbed, processes) = (self.testbed, self.outputs.len());
        for process in self.clients.len()..processes {
            self.clients.push(testbed.host(process).spawn(testbed.clock).await?);
        }
        testbed.act(Verb::Hold, &self.space, None).await?;
        let mut steering = Steering::default();
        (steering.reveals_coins, steering.reveals_returns) = (true, objects.stand_ins.clone());
        let command = CommandSeat { uses: objects.uses.clone(), steering };
        for (process, client) in self.clients.iter().enumerate() {
            let mut seat = held_seat(testbed, &self.space, (process, processes), "game:command");
            seat.command = Some(command.clone());
            client.order(&Order::Join(seat));
        }
        for client in self.clients.iter_mut() {
            client.answer().await?;
            client.order(&Order::Call { call: main.clone(), trace: false });
        }
        Ok(())
    }

    /// Lets a process take its next step, whatever that is, and watches for its failure.
    async fn advance(&mut self, process: usize) -> Result<Action> {
        let controller = self.testbed.controller(process)?;
        let mut advancing =
            std::pin::pin!(controller.advance(&self.space, process as u32, STEP_TIMEOUT));
        loop {
            tokio::select! {
                advanced = &mut advancing => return match (advanced, &self.outputs[process]) {
                    (Ok((step, _)), _) => Ok(action_of(step)),
                    (Err(_), Some(output)) => Err(unforeseen(process, "take a step", format!("return {output}"))),
                    (Err(cause), None) => Err(cause.into()),
                },
                // It may return before the proxy has told us of its last step.
                output = output(&mut self.clients[process]), if self.outputs[process].is_none() => {
                    self.outputs[process] = Some(output?);
                }
            }
        }
    }

    /// Lets a process take one step, which must be this one.
    pub async fn step(&mut self, process: usize, planned: &Action) -> Result<()> {
        match self.advance(process).await? {
            actual if actual == *planned => Ok(()),
            actual => Err(unforeseen(process, planned, actual)),
        }
    }

    /// Lets a process flip its coin, and then learns the side.
    pub async fn flip(&mut self, process: usize, sides: u32) -> Result<u32> {
        self.step(process, &Action::Flip { sides, shows: None }).await?;
        match Revealed::by(&self.advance(process).await?) {
            Some(Revealed::Side(side)) => Ok(side),
            _ => Err(Error::Failed(format!("process {process} did not reveal its coin"))),
        }
    }

    /// Lets a process run one whole operation of a stand-in for an atomic object.
    pub async fn operation(&mut self, process: usize) -> Result<()> {
        for _ in 0..OPERATION_STEPS {
            if Revealed::by(&self.advance(process).await?) == Some(Revealed::Return) {
                return Ok(());
            }
        }
        Err(Error::Failed(format!(
            "process {process} took {OPERATION_STEPS} steps in one operation"
        )))
    }

    /// Lets everyone go, and gives the outputs if all return in time. Some are foreseen.
    pub async fn finish(&mut self, foreseen: &[(usize, Value)]) -> Result<Option<Vec<Value>>> {
        self.testbed.act(Verb::Release, &self.space, None).await?;
        let wait = if foreseen.len() < self.outputs.len() { FREE_RUN } else { STEP_TIMEOUT };
        for (client, known) in self.clients.iter_mut().zip(&mut self.outputs) {
            if known.is_none() {
                let Ok(output) = timeout(wait, output(client)).await else {
                    return Ok(None);
                };
                *known = Some(output?);
            }
        }
        let outputs: Vec<_> = self.outputs.iter().flatten().cloned().collect();
        match foreseen.iter().find(|(process, output)| outputs[*process] != *output) {
            Some((process, output)) => Err(unforeseen(
                *process,
                format!("return {output}"),
                format!("return {}", outputs[*process]),
            )),
            None => Ok(Some(outputs)),
        }
    }

    /// Deletes the space. Clients that have not all returned are ended.
    pub async fn clear_away(self) -> Result<()> {
        if self.outputs.iter().all(Option::is_some) {
            self.clients.iter().for_each(|client| client.order(&Order::Leave));
            for client in self.clients.iter_mut() {
                client.answer().await?;
            }
        } else {
            self.clients.clear();
            self.testbed.act(Verb::Release, &self.space, None).await?;
        }
        Ok(self.testbed.client.delete(&self.space, true).await.map(drop)?)
    }
}
