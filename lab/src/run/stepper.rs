//! Real client processes, moved one step at a time through the proxy.

use std::collections::VecDeque;
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;
use slmem_explore::coin;
use slmem_explore::command::{Revealed, Steering};
use slmem_objects::catalog::Spec;
use slmem_proto::v1::Step;
use slmem_proto::v1::host_request::Signal;
use slmem_proxy::{Controller, Target, Verb};
use tokio_util::sync::CancellationToken;

use super::{Subject, Testbed};
use crate::agent::{Agent, Event, Order, Seat};
use crate::history::{Ending, History, Operation};
use crate::program::{Item, Program};
use crate::schedule::{Action, Move, Scheduler};
use crate::{Error, Result};

/// How long a process may take to come up with its next step.
pub(crate) const STEP_TIMEOUT: Duration = Duration::from_secs(30);
/// A held operation waits for as long as the schedule likes, up to this.
const OPERATION_DEADLINE: Duration = Duration::from_secs(3600);
/// A user's command may wait for another process. So at every multiple of this many
/// steps of one operation, another process moves next.
const SPINNING_STEPS: u32 = 128;
/// After a schedule, such an operation gets this many turns of that length to finish in.
const FINISHING_TURNS: u32 = 8;
/// An operation of a user's command is taken never to end after this many steps.
const OPERATION_STEPS: u32 = 20_000;

/// Runs a program in a space whose processes are all held. An operation is invoked
/// just before its first step, as in the explorer.
pub struct Stepper<'a> {
    testbed: &'a Testbed,
    subject: Subject<'a>,
    program: &'a Program,
    agents: Vec<Agent>,
    space: String,
    positions: Vec<Position>,
    coin: Option<bool>,
    /// What a command's coins follow from, where no schedule says what they show.
    seed: Option<ChaCha8Rng>,
    history: History,
    /// Whether moves that are followed are sure to say where operations end.
    trusting: bool,
}

/// How far one process has come.
#[derive(Default)]
struct Position {
    /// Its place in its part of the program.
    item: usize,
    /// Its operation in the history, once invoked.
    running: Option<usize>,
    /// How many steps that has taken.
    steps: u32,
    /// The sides that a schedule has fixed for its next coins.
    sides: VecDeque<u32>,
    /// Whether the proxy holds a read of it, and whether it withholds a reply.
    reading: bool,
    withheld: bool,
    /// A wait for its next step, kept from one operation to the next.
    watch: Option<BoxFuture<'static, Result<Step>>>,
}

/// A seat whose client sends only the algorithm's own steps, and waits while they are held.
pub(crate) fn held_seat(
    testbed: &Testbed,
    space: &str,
    (process, processes): (usize, usize),
    spec: impl ToString,
) -> Seat {
    Seat {
        server: testbed.address(process).into(),
        spec: spec.to_string(),
        command: None,
        space: space.into(),
        processes,
        process,
        stepwise: true,
        deadline: OPERATION_DEADLINE,
        connect_timeout: STEP_TIMEOUT,
    }
}

/// What a step at the proxy is, in a schedule.
pub(crate) fn action_of(step: Step) -> Action {
    match coin::sides(&step.key) {
        _ if step.is_write() => Action::Write(step.key.into()),
        Some(sides) => Action::Flip { sides, shows: None },
        None => Action::Read(step.key.into()),
    }
}

/// Whether a step is as planned. A plan may leave a coin's side open.
fn is_as_planned(planned: Action, made: Action) -> bool {
    match (planned, made) {
        (Action::Flip { sides, shows: None }, Action::Flip { sides: actual, .. }) => {
            sides == actual
        }
        (planned, made) => planned == made,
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

impl<'a> Stepper<'a> {
    /// Starts a client process for each process of the program.
    pub async fn new(testbed: &'a Testbed, spec: &'a Spec, program: &'a Program) -> Result<Self> {
        Self::of(testbed, Subject { spec, role: None }, program).await
    }

    pub(super) async fn of(
        testbed: &'a Testbed,
        subject: Subject<'a>,
        program: &'a Program,
    ) -> Result<Self> {
        let history = subject.empty_history(program.0.len())?;
        let mut agents = Vec::new();
        for process in 0..program.0.len() {
            agents.push(testbed.host(process).spawn(testbed.clock).await?);
        }
        Ok(Self {
            testbed,
            subject,
            program,
            agents,
            space: String::new(),
            positions: Vec::new(),
            coin: None,
            seed: None,
            history,
            trusting: false,
        })
    }

    /// Assumes that the moves to follow say correctly where each operation ends, as
    /// computed moves do. The proxy then need not be asked after every step, unless
    /// the program has a cut.
    pub(crate) fn trusting(self) -> Self {
        Self { trusting: !self.program.has_cut(), ..self }
    }

    /// Begins the program in a fresh space.
    pub async fn begin(&mut self) -> Result<()> {
        self.begin_replay(&[]).await
    }

    /// Begins the program, with a command's coins following from a seed.
    pub(super) async fn begin_seeded(&mut self, seed: u64) -> Result<()> {
        // The scheduler and the workload draw from other streams of the same seed.
        self.seed.insert(ChaCha8Rng::seed_from_u64(seed)).set_stream(1 << 32);
        self.begin().await
    }

    /// Begins the program, with a command's coins showing what these moves say.
    pub(super) async fn begin_replay(&mut self, moves: &[Move]) -> Result<()> {
        (self.space, self.coin) = (self.testbed.fresh_space(), None);
        self.history.operations.clear();
        self.positions = self.agents.iter().map(|_| Position::default()).collect();
        for planned in moves {
            if let Some(Action::Flip { shows, .. }) = planned.action() {
                // A side that no coin has leaves this one to chance.
                self.positions[planned.process].sides.push_back(shows.unwrap_or(u32::MAX));
            }
        }
        self.testbed.act(Verb::Hold, &self.space, None).await?;
        (0..self.agents.len()).for_each(|process| self.join(process));
        for process in 0..self.agents.len() {
            self.agents[process].answer().await?;
            self.skip_to_move(process).await?;
        }
        Ok(())
    }

    fn join(&mut self, process: usize) {
        let mut steering = Steering::default();
        (steering.reveals_coins, steering.sides) = (true, self.positions[process].sides.clone());
        steering.seed = self.seed.as_mut().map(Rng::random);
        let mut seat =
            held_seat(self.testbed, &self.space, (process, self.agents.len()), self.subject);
        seat.command = self.subject.command(steering);
        self.agents[process].order(&Order::Join(seat));
    }

    /// What the coin showed, once it has been flipped.
    pub fn coin(&self) -> Option<bool> {
        self.coin
    }

    /// Makes these moves, and checks that each is the step, and has the result, given.
    pub async fn follow(&mut self, moves: &[Move]) -> Result<()> {
        for (number, planned) in (1..).zip(moves) {
            let ends = self.trusting.then_some(planned.returns.is_some());
            let local = self.trusting.then_some(planned.action() == Some(Action::Local));
            let made = match planned.action() {
                Some(Action::Crash) => self.crash(planned.process).await?,
                _ => self.advance(planned.process, (local, ends)).await?,
            };
            let (process, wanted, actual) = (made.process, planned.result(), made.result());
            if planned
                .action()
                .zip(made.action())
                .is_some_and(|(planned, made)| !is_as_planned(planned, made))
            {
                let cause = format!(
                    "process {process} was to `{}`, but its step is `{}`",
                    planned.step, made.step
                );
                return Err(Error::Input(cause).within(format!("move {number}")));
            }
            if let Some(wanted) = wanted.filter(|wanted| Some(wanted) != actual.as_ref()) {
                let actual = actual.map_or("went on".into(), |actual| format!("returned {actual}"));
                let cause = format!("process {process} was to return {wanted}, but {actual}");
                return Err(Error::Input(cause).within(format!("move {number}")));
            }
        }
        Ok(())
    }

    /// Lets a scheduler run the rest of the program, and gives its moves.
    pub async fn obey(
        &mut self,
        scheduler: &mut dyn Scheduler,
        progress: impl Fn(u64),
    ) -> Result<Vec<Move>> {
        self.obey_until(scheduler, &CancellationToken::new(), progress).await
    }

    /// The same, but it makes no more moves once `stop` is cancelled.
    pub async fn obey_until(
        &mut self,
        scheduler: &mut dyn Scheduler,
        stop: &CancellationToken,
        progress: impl Fn(u64),
    ) -> Result<Vec<Move>> {
        let mut moves = Vec::new();
        loop {
            let unfinished =
                |&process: &usize| self.positions[process].item < self.program.0[process].len();
            let mut enabled: Vec<_> = (0..self.positions.len()).filter(unfinished).collect();
            if enabled.is_empty() || stop.is_cancelled() {
                return Ok(moves);
            }
            if let Some(Move { process, .. }) = moves.last()
                && enabled.len() > 1
                && self.is_spinning(*process)
            {
                enabled.retain(|other| other != process);
            }
            moves.push(self.advance(scheduler.choose(&enabled), (None, None)).await?);
            progress(self.history.operations.len() as u64);
        }
    }

    fn is_spinning(&self, process: usize) -> bool {
        let Position { running, steps, .. } = self.positions[process];
        self.subject.role.is_some() && running.is_some() && steps.is_multiple_of(SPINNING_STEPS)
    }

    /// Lets the operations that have begun finish, clears the space away, and gives
    /// the history. An operation of a command that keeps waiting is left pending.
    pub async fn end(&mut self) -> Result<History> {
        for _ in 0..FINISHING_TURNS {
            for process in 0..self.positions.len() {
                while self.positions[process].running.is_some() {
                    self.advance(process, (None, None)).await?;
                    if self.is_spinning(process) {
                        break;
                    }
                }
            }
        }
        for process in 0..self.positions.len() {
            if self.positions[process].running.is_some() {
                self.crash(process).await?;
            }
        }
        self.agents.iter().for_each(|agent| agent.order(&Order::Leave));
        for agent in &mut self.agents {
            agent.answer().await?;
        }
        self.testbed.act(Verb::Release, &self.space, None).await?;
        self.testbed.client.delete(&self.space, true).await?;
        Ok(self.history.clone())
    }

    /// Makes one move. `local` says whether it takes no step and `ends` whether it ends
    /// its operation, if the caller knows.
    async fn advance(
        &mut self,
        process: usize,
        (local, ends): (Option<bool>, Option<bool>),
    ) -> Result<Move> {
        let invokes = self.positions[process].running.is_none();
        let item = self.program.0[process].get(self.positions[process].item);
        let item = item.ok_or_else(|| {
            Error::Input(format!("process {process} is to move, but has finished"))
        })?;
        let made = |action: Action, result: Option<Value>| {
            let mut made = Move::new(process, &action, item);
            (made.invokes, made.returns) = (invokes, result.map(|result| result.to_string()));
            made
        };
        let Item::Call(call) = item else {
            self.cut().await?;
            self.positions[process].item += 1;
            self.skip_to_move(process).await?;
            return Ok(made(Action::Cut, Some(Value::Null)));
        };

        if invokes {
            let now = self.testbed.clock.now();
            self.positions[process].steps = 0;
            self.positions[process].running = Some(self.history.operations.len());
            let mut operation =
                Operation::new(process as u32, call.clone(), Ending::Unknown, now, now);
            operation.cost = Some(Box::default());
            self.history.operations.push(operation);
            self.agents[process].order(&Order::Call { call: call.clone(), trace: false });
            if let Some(result) = self.settle(process, local).await? {
                return Ok(made(Action::Local, Some(result)));
            }
        }
        self.positions[process].steps += 1;
        if self.subject.role.is_some() && self.positions[process].steps > OPERATION_STEPS {
            return Err(Error::Input(format!(
                "`{call}` of process {process} never ends: it has taken {OPERATION_STEPS} steps"
            )));
        }
        if std::mem::take(&mut self.positions[process].withheld) {
            self.testbed.act(Verb::Deliver, &self.space, Some(process)).await?;
            return Ok(made(Action::Deliver, self.settle(process, None).await?));
        }

        let withhold = self.positions[process].reading && self.program.has_cut();
        if withhold {
            self.testbed.act(Verb::Withhold, &self.space, Some(process)).await?;
        }
        let (step, _) = self
            .testbed
            .controller(process)?
            .advance(&self.space, process as u32, STEP_TIMEOUT)
            .await?;
        if let Some(operation) =
            self.positions[process].running.map(|index| &mut self.history.operations[index])
        {
            let sent = self.testbed.clock.now() - operation.start;
            operation.cost.get_or_insert_default().trace.push((sent, step.to_string()));
        }
        let mut action = action_of(step);
        if let Action::Flip { shows, .. } = &mut action {
            *shows = self.learn_side(process).await?;
        }
        self.positions[process].withheld = withhold;
        let returns = if withhold { None } else { self.settle(process, ends).await? };
        Ok(made(action, returns))
    }

    /// Takes the step by which a process that has just flipped reveals its coin.
    async fn learn_side(&mut self, process: usize) -> Result<Option<u32>> {
        self.positions[process].sides.pop_front();
        let controller = self.testbed.controller(process)?;
        let (step, _) = controller.advance(&self.space, process as u32, STEP_TIMEOUT).await?;
        Ok(if let Some(Revealed::Side(side)) = Revealed::by(&action_of(step)) {
            Some(side)
        } else {
            None
        })
    }

    /// Kills a process, and starts another in its seat. Its operation, if it has one
    /// running, stays pending.
    async fn crash(&mut self, process: usize) -> Result<Move> {
        let position = &mut self.positions[process];
        position.item += usize::from(position.running.take().is_some());
        (position.watch, position.reading) = (None, false);
        self.agents[process].signal(Signal::Kill);
        while self.agents[process].event().await?.is_some() {}
        self.testbed.act(Verb::Cut, &self.space, Some(process)).await?;
        if std::mem::take(&mut self.positions[process].withheld) {
            self.testbed.act(Verb::Deliver, &self.space, Some(process)).await?;
        }
        self.restart(process).await?;
        self.agents[process].answer().await?;
        self.skip_to_move(process).await?;
        Ok(Move::new(process, &Action::Crash, "crash"))
    }

    async fn restart(&mut self, process: usize) -> Result<()> {
        self.agents[process] = self.testbed.host(process).spawn(self.testbed.clock).await?;
        self.join(process);
        Ok(())
    }

    /// Breaks the links on which a reply is withheld.
    async fn cut(&mut self) -> Result<()> {
        for process in 0..self.positions.len() {
            if self.positions[process].withheld {
                self.testbed.act(Verb::Cut, &self.space, Some(process)).await?;
                // One that resends waits for the same reply again. Another has a new step.
                if !self.subject.spec.resends() {
                    self.positions[process].withheld = false;
                    self.testbed.act(Verb::Deliver, &self.space, Some(process)).await?;
                    self.settle(process, None).await?;
                }
            }
        }
        Ok(())
    }

    /// Waits until a process has its next step at the proxy, or gives its result.
    async fn settle(&mut self, process: usize, ends: Option<bool>) -> Result<Option<Value>> {
        if ends == Some(false) {
            return Ok(None);
        }
        let (position, controller) =
            (&mut self.positions[process], self.testbed.controller(process)?);
        let target = Target { space: Some(self.space.clone()), process: Some(process as u32) };
        let watch =
            position.watch.get_or_insert_with(|| next_step(controller.clone(), target).boxed());
        let (result, mut cost) = loop {
            tokio::select! {
                step = &mut *watch, if ends.is_none() => {
                    (position.reading, position.watch) = (matches!(action_of(step?), Action::Read(_)), None);
                    return Ok(None);
                }
                event = self.agents[process].answer() => {
                    if let Event::Ended { result, cost, .. } = event? {
                        break (result?, cost);
                    }
                }
                () = tokio::time::sleep(STEP_TIMEOUT) => {
                    return Err(Error::Failed(format!("process {process} took no step in {STEP_TIMEOUT:?}")));
                }
            }
        };
        if let Some(operation) =
            position.running.take().map(|index| &mut self.history.operations[index])
        {
            (cost.trace, cost.latency) = (operation.cost.take().unwrap_or_default().trace, None);
            operation.cost = Some(Box::new(cost));
            (operation.ending, operation.end) =
                (Ending::Ok(result.clone()), self.testbed.clock.now());
        }
        position.item += 1;
        self.skip_to_move(process).await?;
        Ok(Some(result))
    }

    /// Does the flips and restarts that come next, which take no move of their own.
    async fn skip_to_move(&mut self, process: usize) -> Result<()> {
        loop {
            match self.program.0[process].get(self.positions[process].item) {
                Some(Item::Flip) => self.agents[process].order(&Order::Flip),
                Some(Item::Restart) => self.restart(process).await?,
                _ => return Ok(()),
            }
            if let Event::Flipped(coin) = self.agents[process].answer().await? {
                self.coin = Some(coin);
            }
            self.positions[process].item += 1;
        }
    }
}
