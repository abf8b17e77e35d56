//! The sequential type that a program implements.

use std::hash::{Hash, Hasher};
use std::time::Instant;

use serde_json::Value;
use slmem_check::Specification;
use slmem_objects::catalog::{AnyModel, Call, Kind};
use slmem_objects::types::Sequential;

use super::running::Command;
use crate::Error;
use crate::process::reliance::Deadline;

/// A state of a built-in sequential type, or of the one that a program's `apply` defines.
///
/// If the program fails, operations change nothing and return null. A search then ends
/// with that failure. Any other user must look at [`Command::failure`].
#[derive(Clone, Debug)]
pub struct CommandModel {
    command: Command,
    state: State,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum State {
    BuiltIn(AnyModel),
    /// The value, and its JSON text, which tells `0.0` from `-0.0` as a program can.
    Own(Value, String),
}

impl Command {
    /// The initial state of a built-in sequential type, or with `None` of the
    /// program's own.
    pub fn model(&self, kind: Option<Kind>) -> CommandModel {
        let built_in = |kind: Kind| State::BuiltIn(kind.model(self.processes()));
        CommandModel {
            command: self.clone(),
            state: kind.map_or(State::Own(Value::Null, "null".into()), built_in),
        }
    }
}

impl Sequential for CommandModel {
    type Operation = Call;
    type Response = Value;

    fn apply(&mut self, process: usize, call: &Call) -> Value {
        match &mut self.state {
            State::BuiltIn(model) => model.apply(process, call),
            State::Own(state, text) => match self.command.apply(state, process, call) {
                Ok((next, result)) => {
                    *text = next.to_string();
                    *state = next;
                    result
                }
                Err(Error::Limit(_)) => {
                    self.command.note_misled();
                    Value::Null
                }
                Err(_) => Value::Null,
            },
        }
    }
}

impl PartialEq for CommandModel {
    fn eq(&self, other: &Self) -> bool {
        self.state == other.state
    }
}

impl Eq for CommandModel {}

impl Hash for CommandModel {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.state.hash(hasher);
    }
}

/// The program's own sequential type, for the checker.
impl Specification for Command {
    type State = Value;

    fn initial(&self) -> Value {
        Value::Null
    }

    fn apply(&mut self, state: &mut Value, process: u32, call: &Call) -> crate::Result<Value> {
        let (next, result) = self.apply_by(self.check_deadline, state, process as usize, call)?;
        *state = next;
        Ok(result)
    }

    fn set_deadline(&mut self, deadline: Instant) {
        self.check_deadline = Deadline::after(deadline.saturating_duration_since(Instant::now()));
    }
}
