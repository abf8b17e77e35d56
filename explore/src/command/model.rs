//! The sequential type that a program implements.

use std::hash::{Hash, Hasher};

use serde_json::Value;
use slmem_check::Specification;
use slmem_objects::catalog::{AnyModel, Call, Kind};
use slmem_objects::types::Sequential;

use super::Command;

/// A state of a built-in sequential type, or of the one that a program's `apply` defines.
///
/// If the program fails, operations change nothing and return null. So look at
/// [`Command::failure`] before trusting a verdict.
#[derive(Clone, Debug)]
pub struct CommandModel {
    command: Command,
    state: State,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum State {
    BuiltIn(AnyModel),
    Own(Value),
}

impl CommandModel {
    pub(super) fn new(command: &Command, kind: Option<Kind>) -> Self {
        let built_in = |kind: Kind| State::BuiltIn(kind.model(command.processes));
        Self { command: command.clone(), state: kind.map_or(State::Own(Value::Null), built_in) }
    }
}

impl Sequential for CommandModel {
    type Operation = Call;
    type Response = Value;

    fn apply(&mut self, process: usize, call: &Call) -> Value {
        match &mut self.state {
            State::BuiltIn(model) => model.apply(process, call),
            State::Own(state) => {
                let Ok((next, result)) = self.command.apply(state, process, call) else {
                    return Value::Null;
                };
                *state = next;
                result
            }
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
        let result;
        (*state, result) = Command::apply(self, state, process as usize, call)?;
        Ok(result)
    }
}
