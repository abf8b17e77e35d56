//! Drives one client process of a free run, and restarts it when it is killed.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use slmem_objects::catalog::Call;
use slmem_proto::v1::host_request::Signal;
use tokio::sync::{mpsc, watch};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::Testbed;
use super::timeline::{Control, FaultLog};
use crate::agent::{Agent, ClientError, Event, Order, Seat};
use crate::history::{Cost, Ending, Operation};
use crate::{Error, Result};

/// How many operations a client is sent ahead, so that it need not wait for us.
const WINDOW: usize = 8;
/// How many operations of a run have their steps recorded.
const TRACED: u64 = 10_000;
/// After this many kills in a row a process is spared until it has ended an
/// operation, or the run might never finish.
const KILLS: u32 = 2;
/// A process gives up when it has failed this often in a row, if the failures have
/// also lasted for `FAILING_TIME`.
const FAILURES: u32 = 3;
const FAILING_TIME: Duration = Duration::from_millis(12_500);
/// How long a client keeps trying to reach its server.
pub(super) const CONNECT_TIMEOUT: Duration = Duration::from_secs(25);

/// Why a process invokes no more operations.
pub(super) enum Exit {
    Finished,
    /// The run was told to stop.
    Stopped,
    /// Its worker vanished.
    Lost(String),
    /// Its operations kept failing.
    GaveUp(String),
    /// The user's command is at fault, which ends the whole run.
    BadInput(String),
}

/// What the drivers of one run share.
pub(super) struct Coordination<'a> {
    testbed: &'a Testbed,
    /// When the run must start no more operations, if it has such a time.
    closing: Option<Duration>,
    /// Ends the run at once, with its open operations left pending.
    stop: &'a CancellationToken,
    /// How many processes have joined.
    joined: watch::Sender<usize>,
    /// How many operations have ended.
    pub ended: AtomicU64,
    pub injected: FaultLog,
}

impl<'a> Coordination<'a> {
    pub(super) fn new(
        testbed: &'a Testbed,
        closing: Option<Duration>,
        stop: &'a CancellationToken,
    ) -> Self {
        Self {
            testbed,
            closing,
            stop,
            joined: watch::Sender::new(0),
            ended: AtomicU64::new(0),
            injected: FaultLog::new(testbed.clock),
        }
    }

    /// Waits until so many processes have joined.
    pub(super) async fn all_joined(&self, processes: usize) {
        let _ = self.joined.subscribe().wait_for(|&joined| joined == processes).await;
    }
}

pub(super) struct Driver<'a> {
    pub run: &'a Coordination<'a>,
    pub seat: Seat,
    pub calls: Box<dyn Iterator<Item = Call> + Send>,
    pub controls: mpsc::Receiver<Control>,
    pub record: Record,
}

/// What is known of a process. Its times are its own host's.
#[derive(Default)]
pub(super) struct Record {
    pub operations: Vec<Operation>,
    /// Sent, and not yet heard to be invoked.
    ahead: VecDeque<Call>,
    /// Whether the last operation is still running.
    open: bool,
    /// The failures since the last success, and when the first was.
    failing: Option<(u32, Instant)>,
    /// How often it has been killed since an operation last ended.
    kills: u32,
}

impl Record {
    fn fail(&mut self, cause: &str, transient: bool) -> Result<(), Exit> {
        let (count, since) = self.failing.get_or_insert((0, Instant::now()));
        *count += 1;
        if transient && (*count < FAILURES || since.elapsed() < FAILING_TIME) {
            return Ok(());
        }
        Err(Exit::GaveUp(cause.into()))
    }

    fn invoke(&mut self, process: usize, time: u64) {
        let operation = |call| Operation::new(process as u32, call, Ending::Unknown, time, time);
        self.operations.extend(self.ahead.pop_front().map(operation));
        self.open = true;
    }

    fn end(
        &mut self,
        time: u64,
        result: Result<serde_json::Value, ClientError>,
        cost: Cost,
    ) -> Result<(), Exit> {
        self.open = false;
        self.kills = 0;
        let Some(operation) = self.operations.last_mut() else { return Ok(()) };
        operation.end = time;
        operation.cost = Some(Box::new(cost));
        match result {
            Ok(result) => {
                operation.ending = Ending::Ok(result);
                self.failing = None;
            }
            Err(ClientError { message, may_have_happened, transient, .. }) => {
                operation.ending = if may_have_happened { Ending::Unknown } else { Ending::Failed };
                self.fail(&message, transient)?;
            }
        }
        Ok(())
    }

    /// Records as pending the operations that were sent to a client, since it may have
    /// invoked them without our hearing of it.
    fn write_off(&mut self, process: usize) {
        let last_heard = self.operations.last().map_or(0, |last| last.end);
        while !self.ahead.is_empty() {
            self.invoke(process, last_heard);
        }
    }
}

impl Driver<'_> {
    /// Runs the process's part. An error means that it could not even begin, or that the
    /// user's command is at fault.
    pub(super) async fn drive(mut self) -> Result<(Vec<Operation>, Exit)> {
        let mut agent = self.spawn().await?;
        agent.answer().await?;
        self.run.joined.send_modify(|joined| *joined += 1);
        self.run.all_joined(self.seat.processes).await;

        let started = Instant::now();
        let exit = loop {
            let downtime = match self.feed(&mut agent, started).await {
                Ok(downtime) => downtime,
                Err(Exit::BadInput(cause)) => return Err(Error::Input(cause)),
                Err(exit) => break exit,
            };
            self.run.ended.fetch_add(std::mem::take(&mut self.record.open).into(), Relaxed);
            if self.run.stop.run_until_cancelled(tokio::time::sleep(downtime)).await.is_none() {
                break Exit::Stopped;
            }
            agent = match self.spawn().await {
                Ok(agent) => agent,
                Err(cause) => break Exit::Lost(cause.to_string()),
            };
            for call in &self.record.ahead {
                agent.order(&Order::Call { call: call.clone(), trace: false });
            }
        };
        drop(self.controls);
        match exit {
            Exit::Finished => {
                agent.signal(Signal::Resume);
                agent.order(&Order::Leave);
                let _ = agent.event().await;
            }
            // The client is dead, and all that it said has been heard.
            Exit::Stopped => {}
            _ => self.record.write_off(self.seat.process),
        }
        Ok((self.record.operations, exit))
    }

    async fn spawn(&mut self) -> Result<Agent, Error> {
        let agent = self.run.testbed.host(self.seat.process).spawn(self.run.testbed.clock).await?;
        agent.order(&Order::Join(self.seat.clone()));
        Ok(agent)
    }

    /// Sends operations to one OS process until it dies, and says how long to wait
    /// before starting its replacement.
    async fn feed(&mut self, agent: &mut Agent, started: Instant) -> Result<Duration, Exit> {
        let mut killed = None;
        loop {
            while self.record.ahead.len() < WINDOW
                && self.run.closing.is_none_or(|closing| started.elapsed() < closing)
                && let Some(call) = self.calls.next()
            {
                agent.order(&Order::Call {
                    call: call.clone(),
                    trace: self.run.ended.load(Relaxed) < TRACED,
                });
                self.record.ahead.push_back(call);
            }
            if self.record.ahead.is_empty() && !self.record.open {
                return Err(Exit::Finished);
            }
            let event = tokio::select! {
                event = agent.event() => event.map_err(|cause| Exit::Lost(cause.to_string()))?,
                () = self.run.stop.cancelled(), if killed.is_none() => {
                    agent.signal(Signal::Kill);
                    killed = Some(Duration::ZERO);
                    continue;
                }
                Some(control) = self.controls.recv() => {
                    agent.signal(match control {
                        Control::Pause => Signal::Pause,
                        Control::Resume => Signal::Resume,
                        Control::Kill(_) if killed.is_some() || self.record.kills >= KILLS => continue,
                        Control::Kill(downtime) => {
                            self.run.injected.record(Some(self.seat.process), "kill", downtime);
                            self.record.kills += 1;
                            killed = Some(downtime);
                            Signal::Kill
                        }
                    });
                    continue;
                }
            };
            match event {
                Some(Event::Invoked { time }) => self.record.invoke(self.seat.process, time),
                Some(Event::Ended { time, result, cost }) => {
                    self.run.ended.fetch_add(1, Relaxed);
                    self.record.end(time, result, cost)?;
                }
                Some(Event::Refused(error)) if error.bad_input => {
                    return Err(Exit::BadInput(error.message));
                }
                Some(Event::Refused(error)) => return Err(Exit::GaveUp(error.message)),
                Some(Event::Done | Event::Flipped(_)) => {}
                None if killed.is_none() => {
                    self.record.fail("its client process keeps dying", true)?;
                    return Ok(Duration::from_millis(100));
                }
                None => return Ok(killed.unwrap_or_default()),
            }
        }
    }
}
