//! The main loop of a client process: it reads orders, and runs them on its object.

use std::io::{self, BufRead, Write};
use std::time::Duration;

use rand::TryRngCore;
use slmem_client::{Client, Credentials, Handle, Options};
use slmem_objects::catalog::{AnyObject, Call};
use slmem_proto::Error;
use tokio::sync::{mpsc, oneshot};

use super::{Clock, Event, Order, Seat};
use crate::history::Cost;

/// How many orders are read ahead.
const ORDERS: usize = 256;
/// How long a process whose coordinator has gone tries to free its seat.
const LEAVE_TIMEOUT: Duration = Duration::from_secs(1);

struct ClientProcess {
    credentials: Credentials,
    clock: Clock,
    /// The connection, and the servers that it is to.
    client: Option<(String, Client)>,
    handle: Option<Handle<AnyObject>>,
}

/// Obeys orders from standard input until it closes.
pub async fn perform(credentials: Credentials, clock: Clock) -> io::Result<()> {
    let ((sender, mut orders), (alive, closed)) = (mpsc::channel(ORDERS), oneshot::channel::<()>());
    std::thread::spawn(move || {
        let _alive = alive;
        io::stdin()
            .lock()
            .lines()
            .map_while(Result::ok)
            .try_for_each(|line| sender.blocking_send(line))
    });
    let mut process = ClientProcess { credentials, clock, client: None, handle: None };
    let obeying = async {
        while let Some(line) = orders.recv().await {
            let event = process.obey(serde_json::from_str(&line)?).await?;
            say(&event.unwrap_or_else(|error| Event::Refused(error.into())))?;
        }
        Ok(())
    };
    let outcome = tokio::select! {
        outcome = obeying => outcome,
        _ = closed => Ok(()),
    };
    let _ = tokio::time::timeout(LEAVE_TIMEOUT, process.leave()).await;
    outcome
}

fn say(event: &Event) -> io::Result<()> {
    let mut line = serde_json::to_vec(event)?;
    line.push(b'\n');
    io::stdout().write_all(&line)
}

impl ClientProcess {
    async fn obey(&mut self, order: Order) -> io::Result<Result<Event, Error>> {
        Ok(match order {
            Order::Join(seat) => self.join(seat).await,
            Order::Call { call, trace } => {
                say(&Event::Invoked { time: self.clock.now() })?;
                self.call(&call, trace).await
            }
            Order::Flip => Ok(Event::Flipped(
                rand::rngs::OsRng.try_next_u32().map_err(io::Error::other)? & 1 == 1,
            )),
            Order::Leave => self.leave().await,
        })
    }

    async fn join(&mut self, seat: Seat) -> Result<Event, Error> {
        let Seat { server, spec, space, processes, process, stepwise, deadline, connect_timeout } =
            seat;
        let client = match self.client.take().filter(|(known, _)| *known == server) {
            Some((_, client)) => client,
            None => {
                let mut options = Options::default();
                (options.credentials, options.patience) =
                    (self.credentials.clone(), connect_timeout);
                Client::connect_with(&server, &options).await?
            }
        };
        let join = client
            .join(&space, processes)
            .process(process)
            .take_over(true)
            .deadline(connect_timeout);
        self.client = Some((server, client));
        let spec = spec.parse().map_err(|cause| Error::invalid(format!("{cause}")))?;
        let handle = if stepwise { join.stepwise() } else { join }.any(&spec).await?;
        self.handle.insert(handle).set_deadline(deadline);
        Ok(Event::Done)
    }

    async fn call(&mut self, call: &Call, trace: bool) -> Result<Event, Error> {
        let handle = self.handle.as_mut().ok_or_else(|| Error::invalid("it has no seat"))?;
        handle.trace(trace);
        let started = self.clock.now();
        let result = handle.call(call).await.map_err(Into::into);
        let (time, spent, mut cost) = (self.clock.now(), handle.cost(), Cost::default());
        (cost.steps, cost.round_trips) = (spent.steps, spent.round_trips);
        cost.latency = Some(time - started);
        cost.trace =
            spent.trace.into_iter().map(|one| (one.sent.as_nanos() as u64, one.step)).collect();
        Ok(Event::Ended { time, result, cost })
    }

    async fn leave(&mut self) -> Result<Event, Error> {
        if let Some(mut handle) = self.handle.take() {
            handle.leave().await?;
        }
        Ok(Event::Done)
    }
}
