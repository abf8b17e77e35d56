//! A program as an object: each of its requests becomes steps on a memory.

use std::collections::VecDeque;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use slmem_check::text::excerpt;
use slmem_objects::catalog::{AnyObject, Call};
use slmem_objects::{Error, Key, Memory, Object, Result, Trail};

use super::Command;
use super::protocol::{Input, Request};
use crate::coin;
use crate::process::prefixed::Prefixed;
use crate::schedule::Action;

/// The most calls in a row that take no step. No scheduler could interrupt them.
const STEPLESS_CALLS: u32 = 100_000;
const FLIPPED: &str = "slmem/flipped/";
const RETURNED: &str = "slmem/returned";

/// One process of a program, and its side of the objects that it uses.
///
/// After a crash the program is sent a new `start`, and those objects recover.
#[derive(Clone, Debug)]
pub struct CommandObject {
    command: Command,
    /// Present in a live run, and absent when transitions come from the table.
    live: Option<Steering>,
    /// Its local state in the table, once it has been started. A live process has 0.
    node: Option<usize>,
    objects: Vec<AnyObject>,
    /// Kept only for a narration.
    pub(super) journal: Option<Journal>,
}

/// A process's requests, each with its reply once it has one.
pub(super) type Journal = Vec<(Arc<Request>, Option<Value>)>;

/// What a live process does for a scheduler that holds its steps at a proxy.
///
/// It reveals things by reading a reserved register, so that the scheduler learns them
/// in order with its steps. The default reveals nothing, and flips fair coins.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Steering {
    /// Whether it reveals each coin once it has been flipped.
    pub reveals_coins: bool,
    /// The objects for which it reveals the end of each call.
    pub reveals_returns: Vec<String>,
    /// The sides that its first coins show, when a schedule is replayed.
    pub sides: VecDeque<u32>,
    /// What its later coins follow from, in place of the operating system's randomness.
    pub seed: Option<u64>,
}

/// What a live process has revealed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Revealed {
    /// Its coin showed this side.
    Side(u32),
    /// Its call has returned.
    Return,
}

impl Revealed {
    /// What a step reveals, if anything.
    pub fn by(step: &Action) -> Option<Self> {
        let Action::Read(key) = step else { return None };
        let key = key.as_str();
        match key.strip_prefix(FLIPPED) {
            Some(side) => side.parse().ok().map(Self::Side),
            None => (key == RETURNED).then_some(Self::Return),
        }
    }

    fn key(self) -> Key {
        match self {
            Self::Side(side) => format!("{FLIPPED}{side}").into(),
            Self::Return => RETURNED.into(),
        }
    }
}

/// A program's failure, as an object's. Earlier steps of the operation may have run, so
/// it is no refusal.
fn failed(error: crate::Error) -> Error {
    Error::Link(error.into())
}

impl CommandObject {
    pub(super) fn new(command: Command, live: Option<Steering>) -> Self {
        let objects = command.uses.iter().map(|used| used.spec.build(command.processes)).collect();
        Self { command, live, node: None, objects, journal: None }
    }

    /// Gives the program an input, and gets its next request.
    fn advance(&mut self, process: usize, input: Input) -> Result<Arc<Request>> {
        let (from, processes) = (self.node, self.command.processes);
        let advanced = self.command.attempt(|state| {
            if process >= processes {
                return Err(format!("was not started for process {process}"));
            } else if self.live.is_none() {
                return state.table.follow(&mut state.conversation, from.unwrap_or(process), input);
            } else if from.is_none() {
                state.conversation.start(process);
            }
            let answer = state.conversation.exchange(&input).map_err(|cause| {
                let line = excerpt(input.to_line(), 300);
                format!("{cause}.\nAs process {process} it was last sent {line}")
            })?;
            Ok((0, answer.request))
        });
        let (node, request) = advanced.map_err(failed)?;
        self.node = Some(node);
        if let Some(journal) = &mut self.journal {
            journal.push((request.clone(), None));
        }
        Ok(request)
    }

    async fn flip(&mut self, memory: &mut impl Memory, sides: u32) -> Result<u32> {
        let mut drawn = coin::flip(memory, sides).await?;
        let Some(steering) = &mut self.live else { return Ok(drawn) };
        if let Some(seed) = &mut steering.seed {
            let mut random = ChaCha8Rng::seed_from_u64(*seed);
            (drawn, *seed) = (random.random_range(0..sides), random.random());
        }
        let side = steering.sides.pop_front().filter(|&side| side < sides).unwrap_or(drawn);
        if steering.reveals_coins {
            memory.read(&Revealed::Side(side).key()).await?;
        }
        Ok(side)
    }
}

impl Hash for CommandObject {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.node, &self.objects).hash(state);
    }
}

impl Object for CommandObject {
    type Operation = Call;
    type Response = Value;

    async fn execute(&mut self, memory: &mut impl Memory, call: &Call) -> Result<Value> {
        let (mut input, mut stepless) = (Input::Invoke(call.clone()), 0);
        loop {
            let request = self.advance(memory.process(), input)?;
            memory.mark(Trail::default(), self);
            if matches!(*request, Request::Write(..) | Request::Call { .. }) {
                // An earlier call may have claimed a full server's reserve for itself.
                memory.use_reserve(false);
            }
            let mut stepped = true;
            let reply = match &*request {
                Request::Return(result) => return Ok(result.clone()),
                Request::Flip(sides) => self.flip(memory, *sides).await?.into(),
                Request::Read(key) => match memory.read(key).await? {
                    Some(bytes) => serde_json::from_slice(&bytes).map_err(|cause| {
                        Error::Undecodable { key: key.clone(), cause: cause.to_string() }
                    })?,
                    None => Value::Null,
                },
                Request::Write(key, value) => {
                    memory.write(key, value.clone()).await?;
                    Value::Null
                }
                Request::Call { object, name, call } => {
                    let mut part = Prefixed::new(memory, name);
                    let result = self.objects[*object].execute(&mut part, call).await?;
                    stepped = part.stepped;
                    memory.expect_nothing();
                    if self.live.as_ref().is_some_and(|live| live.reveals_returns.contains(name)) {
                        memory.read(&Revealed::Return.key()).await?;
                    }
                    result
                }
            };
            // Queued writes and reads sent ahead would be part of the next mark, and keep
            // equal states apart. A live run keeps them, which saves round trips.
            if self.live.is_none() {
                memory.flush().await?;
            }
            if let Some((_, noted)) = self.journal.as_mut().and_then(|journal| journal.last_mut()) {
                *noted = Some(reply.clone());
            }
            input = Input::Reply(reply);
            stepless = if stepped { 0 } else { stepless + 1 };
            if stepless > STEPLESS_CALLS {
                let cause = format!("hangs: it made {STEPLESS_CALLS} calls that take no step");
                return self.command.attempt(|_| Err(cause)).map_err(failed);
            }
        }
    }

    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        self.node = None;
        for (object, used) in self.objects.iter_mut().zip(&*self.command.uses) {
            object.recover(&mut Prefixed::new(memory, &used.name)).await?;
        }
        Ok(())
    }

    fn take_laggard(&mut self) -> Option<usize> {
        self.objects.iter_mut().find_map(Object::take_laggard)
    }
}
