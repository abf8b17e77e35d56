//! A program as an object: each of its requests becomes steps on a memory.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use serde_json::Value;
use slmem_check::text::excerpt;
use slmem_objects::catalog::{AnyObject, Call};
use slmem_objects::{Error, Memory, Object, Result, Trail};

use super::conversation::Wanted;
use super::message::{Input, Request};
use super::running::Command;
use super::steering::{Revealed, Steering};
use crate::coin;
use crate::process::prefixed::Prefixed;

/// The most calls in a row that take no step. No scheduler could interrupt them.
const STEPLESS_CALLS: u32 = 100_000;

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

/// A program's failure, as an object's. Earlier steps of the operation may have run, so
/// it is no refusal.
fn failed(error: crate::Error) -> Error {
    Error::Link(error.into())
}

impl Command {
    /// The program as an object to explore. Its clones may be any process in any state,
    /// because every transition is cached and the program is replayed when it must be.
    /// Any search that uses it ends with [`confirm`](Self::confirm).
    pub fn object(&self) -> CommandObject {
        let objects = self.uses().iter().map(|used| used.spec.build(self.processes())).collect();
        CommandObject { command: self.clone(), live: None, node: None, objects, journal: None }
    }

    /// The program as one process of a live run. Nothing is cached, so only one such
    /// object may be in use at a time.
    pub fn live_object(&self, steering: Steering) -> CommandObject {
        CommandObject { live: Some(steering), ..self.object() }
    }
}

impl CommandObject {
    /// Gives the program an input, and gets its next request.
    fn advance(&mut self, process: usize, input: Input) -> Result<Arc<Request>> {
        let advanced = self.command.attempt(|state| {
            let program = &mut state.conversation;
            if process >= self.command.processes() {
                return Err(format!("was not started for process {process}").into());
            } else if self.live.is_none() {
                return state.learner.follow(program, self.node.unwrap_or(process), input);
            } else if self.node.is_none() {
                program.start(process, Wanted::NoMarks)?;
            }
            let answer = program.exchange(&input).map_err(|fault| {
                let line = excerpt(input.to_line(), 300);
                fault.followed_by(|| format!(".\nAs process {process} it was last sent {line}"))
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
        let drawn = coin::flip(memory, sides).await?;
        let Some(steering) = &mut self.live else { return Ok(drawn) };
        let side = steering.next_side(sides).unwrap_or(drawn);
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
        let mut input = Input::invoke(call);
        let mut stepless = 0;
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
            input = Input::reply(&reply);
            stepless = if stepped { 0 } else { stepless + 1 };
            if stepless > STEPLESS_CALLS {
                let cause = format!("hangs: it made {STEPLESS_CALLS} calls that take no step");
                return self.command.attempt(|_| Err(cause.into())).map_err(failed);
            }
        }
    }

    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        self.node = None;
        for (object, used) in self.objects.iter_mut().zip(self.command.uses()) {
            object.recover(&mut Prefixed::new(memory, &used.name)).await?;
        }
        Ok(())
    }

    fn take_laggard(&mut self) -> Option<usize> {
        self.objects.iter_mut().find_map(Object::take_laggard)
    }
}
