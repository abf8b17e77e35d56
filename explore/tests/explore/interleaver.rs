//! Follows a schedule on registers in memory. As under the explorer, the shipped code runs with
//! its lists split into single steps, and a step runs when its reply is asked for.

use std::collections::{HashMap, VecDeque};
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use parking_lot::Mutex;
use serde_json::Value;
use slmem_explore::program::Item;
use slmem_explore::schedule::{Action, Move, Schedule};
use slmem_objects::catalog::AnyObject;
use slmem_objects::{Bytes, Error, Key, Link, Process, Step};

/// Whether hinted reads are sent early.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Reads {
    /// As under the explorer.
    Ahead,
    /// As in a scheduled run.
    Stepwise,
}

type Reply = slmem_objects::Result<Option<Bytes>>;

/// The step that a process waits at, and the reply once it has been given.
#[derive(Default)]
struct Mailbox {
    step: Option<Step>,
    reply: Option<Reply>,
}

struct HeldLink {
    process: usize,
    processes: usize,
    reads: Reads,
    sent: VecDeque<Step>,
    mailbox: Arc<Mutex<Mailbox>>,
}

impl Link for HeldLink {
    fn process(&self) -> usize {
        self.process
    }

    fn processes(&self) -> usize {
        self.processes
    }

    fn send(&mut self, steps: Vec<Step>) {
        self.sent = steps.into();
    }

    async fn receive(&mut self) -> Reply {
        self.mailbox.lock().step = self.sent.pop_front();
        poll_fn(|_| self.mailbox.lock().reply.take().map_or(Poll::Pending, Poll::Ready)).await
    }

    fn discard(&mut self) {
        self.sent.clear();
    }

    fn reads_ahead(&self) -> bool {
        self.reads == Reads::Ahead
    }
}

type Idle = Process<AnyObject, HeldLink>;
type Running = Pin<Box<dyn Future<Output = (Idle, Value)>>>;

/// One process. Between operations it has `idle`, and during one `running`.
#[derive(Default)]
struct Seat {
    items: VecDeque<Item>,
    idle: Option<Idle>,
    running: Option<Running>,
    mailbox: Arc<Mutex<Mailbox>>,
    /// In a program with a cut, the reply to a read takes a move of its own.
    in_flight: Option<Reply>,
}

impl Seat {
    /// Runs the operation up to its next step, or gives its result.
    fn resume(&mut self, reply: Option<Reply>) -> Option<Value> {
        self.mailbox.lock().reply = reply;
        let polled = self.running.as_mut()?.as_mut().poll(&mut Context::from_waker(Waker::noop()));
        let Poll::Ready((idle, result)) = polled else { return None };
        self.running = None;
        self.idle = Some(idle);
        Some(result)
    }
}

struct Interleaver<'a> {
    schedule: &'a Schedule,
    reads: Reads,
    registers: HashMap<Key, Option<Bytes>>,
    seats: Vec<Seat>,
}

/// Replays each branch, or says which move differs.
pub(crate) fn replay(schedule: &Schedule, reads: Reads) -> Result<(), String> {
    for path in schedule.tree.paths() {
        let mut interleaver = Interleaver::new(schedule, reads);
        for (number, planned) in (1..).zip(&path) {
            let followed = interleaver.follow(planned);
            followed
                .map_err(|cause| format!("move {number}: process {} {cause}", planned.process))?;
        }
    }
    Ok(())
}

impl<'a> Interleaver<'a> {
    fn new(schedule: &'a Schedule, reads: Reads) -> Self {
        let mut interleaver = Self { schedule, reads, registers: HashMap::new(), seats: vec![] };
        for (process, items) in schedule.program.0.iter().enumerate() {
            interleaver.seats.push(Seat { items: items.clone().into(), ..Seat::default() });
            interleaver.start(process, Process::new);
        }
        interleaver
    }

    /// Gives a seat to a process with fresh locals.
    fn start(&mut self, process: usize, start: fn(AnyObject, HeldLink) -> Idle) {
        let processes = self.schedule.program.0.len();
        let seat = &mut self.seats[process];
        let mailbox = seat.mailbox.clone();
        let link = HeldLink { process, processes, reads: self.reads, sent: [].into(), mailbox };
        seat.idle = Some(start(self.schedule.spec.build(processes), link));
        seat.running = None;
        seat.in_flight = None;
    }

    fn follow(&mut self, planned: &Move) -> Result<(), String> {
        let wanted = planned.action().ok_or("has a move without its step")?;
        if wanted == Action::Crash {
            self.start(planned.process, Process::rejoin);
            return Ok(());
        }
        let (action, result) = self.advance(planned.process)?;
        if action != wanted {
            return Err(format!("was to `{wanted}`, but its step is `{action}`"));
        }
        if result != planned.result() {
            let wanted = planned.returns.as_deref().unwrap_or("nothing yet");
            return Err(format!("was to return {wanted}, but its result is {result:?}"));
        }
        Ok(())
    }

    /// Makes one move, and gives it with its operation's result if it is the last.
    fn advance(&mut self, process: usize) -> Result<(Action, Option<Value>), String> {
        while self.seats[process].running.is_none() {
            let seat = &mut self.seats[process];
            match seat.items.pop_front().ok_or("is to move, but has finished")? {
                Item::Call(call) => {
                    let mut idle = seat.idle.take().unwrap();
                    seat.running = Some(Box::pin(async move {
                        let result = idle.call(&call).await.unwrap();
                        (idle, result)
                    }));
                    if let Some(result) = seat.resume(None) {
                        return Ok((Action::Local, Some(result)));
                    }
                }
                Item::Restart => self.start(process, Process::rejoin),
                Item::Cut => {
                    self.cut();
                    return Ok((Action::Cut, Some(Value::Null)));
                }
                other => return Err(format!("has `{other}`, which no stored schedule needs")),
            }
        }

        let seat = &mut self.seats[process];
        if let Some(reply) = seat.in_flight.take() {
            return Ok((Action::Deliver, seat.resume(Some(reply))));
        }
        let step = seat.mailbox.lock().step.take();
        match step {
            Some(Step::Read(key)) => {
                let reply = Some(Ok(self.registers.get(&key).cloned().flatten()));
                if self.schedule.program.has_cut() {
                    seat.in_flight = reply;
                    return Ok((Action::Read(key), None));
                }
                Ok((Action::Read(key), seat.resume(reply)))
            }
            Some(Step::Write(key, value)) => {
                self.registers.insert(key.clone(), value);
                Ok((Action::Write(key), seat.resume(Some(Ok(None)))))
            }
            other => Err(format!("waits at {other:?}, which no register offers")),
        }
    }

    /// A link that resends still gets its reply.
    fn cut(&mut self) {
        for seat in &mut self.seats {
            if !self.schedule.spec.resends() && seat.in_flight.take().is_some() {
                seat.resume(Some(Err(Error::Link("the link was cut".into()))));
            }
        }
    }
}
