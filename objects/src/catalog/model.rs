//! The sequential type of any kind.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Call, Kind};
use crate::Result;
use crate::types::{AbaRegister, Clock, Counter, Map, Max, Register, Sequential, Set, Snapshot};

/// A state of the sequential type of some [`Kind`], with calls and answers in JSON.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct AnyModel(State);

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
enum State {
    Register(Register<Value>),
    Aba(AbaRegister<Value>),
    Snapshot(Snapshot<Value>),
    Counter(Counter),
    Max(Max),
    Set(Set),
    Map(Map),
    Clock(Clock),
}

impl AnyModel {
    pub(super) fn new(kind: Kind, processes: usize) -> Self {
        Self(match kind {
            Kind::Register => State::Register(Register(None)),
            Kind::Aba => State::Aba(AbaRegister::new(processes)),
            Kind::Snapshot => State::Snapshot(Snapshot::new(processes)),
            Kind::Counter => State::Counter(Counter::default()),
            Kind::Max => State::Max(Max::default()),
            Kind::Set => State::Set(Set::default()),
            Kind::Map => State::Map(Map::default()),
            Kind::Clock => State::Clock(Clock::default()),
        })
    }

    pub(super) fn try_apply(&mut self, process: usize, call: &Call) -> Result<Value> {
        fn apply<T>(state: &mut T, process: usize, call: &Call) -> Result<Value>
        where
            T: Sequential<Operation: DeserializeOwned, Response: Serialize>,
        {
            Ok(json!(state.apply(process, &call.parse()?)))
        }
        match &mut self.0 {
            State::Register(state) => apply(state, process, call),
            State::Aba(state) => apply(state, process, call),
            State::Snapshot(state) => apply(state, process, call),
            State::Counter(state) => apply(state, process, call),
            State::Max(state) => apply(state, process, call),
            State::Set(state) => apply(state, process, call),
            State::Map(state) => apply(state, process, call),
            State::Clock(state) => apply(state, process, call),
        }
    }
}

impl Sequential for AnyModel {
    type Operation = Call;
    type Response = Value;

    /// A call that [`Kind::validate`] refuses changes nothing, and answers
    /// `{"error": MESSAGE}`.
    fn apply(&mut self, process: usize, call: &Call) -> Value {
        self.try_apply(process, call).unwrap_or_else(|error| json!({ "error": error.to_string() }))
    }
}
