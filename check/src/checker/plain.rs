//! The built-in models with their states spelled out, for explanations.
//!
//! The rules that decide a verdict merge states that no operation tells apart, so they
//! cannot say what a state was.

use serde::Serialize;
use serde_json::{Value, json};
use slmem_objects::catalog::Kind;
use slmem_objects::types::{AbaRegister, Clock, Counter, Map, Max, Set, Snapshot};

use super::Model;
use super::interpret::{Op, Setting};
use super::rules::{count_processes, sorted, text};
use crate::history::Call;
use crate::{Result, Specification, Typed};

pub struct Plain<'a> {
    setting: &'a Setting,
    processes: usize,
}

#[derive(Clone, PartialEq, Eq, Hash, Serialize)]
#[serde(untagged)]
pub enum State {
    /// A register, a string, a lock, or the registers that transactions have written.
    Json(Value),
    Aba(AbaRegister<Value>),
    Snapshot(Snapshot<Value>),
    Counter(Counter),
    Max(Max),
    Set(Set),
    Map(Map),
    Clock(Clock),
}

impl<'a> Plain<'a> {
    pub fn new(setting: &'a Setting, parts: &[Vec<Op>]) -> Self {
        Self { setting, processes: count_processes(parts.iter().flatten(), setting.processes) }
    }

    fn apply_to_json(&self, state: &mut Value, Call { f, value }: &Call) -> Value {
        let mut swap = |from: &Value, to: &Value| {
            let found = state == from;
            if found {
                *state = to.clone();
            }
            Value::Bool(found)
        };
        match f.as_str() {
            "cas" => return swap(&value[0], &value[1]),
            "acquire" => return swap(&"free".into(), &"held".into()),
            "release" => return swap(&"held".into(), &"free".into()),
            "txn" => return self.transact(state, value.clone()),
            "write" => *state = value.clone(),
            "put" => *state = text(value).into(),
            "append" => *state = (text(state) + text(value)).into(),
            _ => return state.clone(),
        }
        Value::Null
    }

    fn transact(&self, registers: &mut Value, mut steps: Value) -> Value {
        for step in steps.as_array_mut().into_iter().flatten() {
            let key = text(&step[1]).into_owned();
            if step[0] == "w" || step[0] == "write" {
                registers[key] = step[2].clone();
            } else {
                step[2] = registers.get(key).unwrap_or(self.setting.initial()).clone();
            }
        }
        steps
    }
}

impl Specification for Plain<'_> {
    type State = State;

    fn initial(&self) -> State {
        let initial = self.setting.initial();
        match self.setting.model {
            Model::Object(Kind::Aba) => State::Aba(AbaRegister::new(self.processes)),
            Model::Object(Kind::Snapshot) => State::Snapshot(Snapshot::new(self.processes)),
            Model::Object(Kind::Counter) => State::Counter(Counter(initial.as_i64().unwrap_or(0))),
            Model::Object(Kind::Max) => State::Max(Max(initial.as_u64().unwrap_or(0))),
            Model::Object(Kind::Set) => State::Set(Set::default()),
            Model::Object(Kind::Map) => State::Map(Map::default()),
            Model::Object(Kind::Clock) => State::Clock(Clock::default()),
            Model::Kv => State::Json(text(initial).into()),
            Model::MultiRegister => State::Json(json!({})),
            Model::Mutex => State::Json("free".into()),
            _ => State::Json(initial.clone()),
        }
    }

    fn apply(&mut self, state: &mut State, process: u32, call: &Call) -> Result<Value> {
        match state {
            State::Json(state) => Ok(self.apply_to_json(state, call)),
            State::Aba(state) => Typed::run(state, process, call),
            State::Snapshot(state) if state.0.len() <= process as usize => Ok(Value::Null),
            State::Snapshot(state) => Typed::run(state, process, call),
            State::Counter(state) => Typed::run(state, process, call),
            State::Max(state) => Typed::run(state, process, call),
            State::Set(state) => Typed::run(state, process, call),
            State::Map(state) => Typed::run(state, process, call),
            State::Clock(state) => Typed::run(state, process, call),
        }
    }

    fn is_read(&self, call: &Call) -> bool {
        matches!(call.f.as_str(), "read" | "get" | "scan" | "contains")
            && self.setting.model != Model::Object(Kind::Aba)
    }

    fn accepts(&self, recorded: &Value, returned: &Value) -> bool {
        match (self.setting.model, recorded.as_array().zip(returned.as_array())) {
            (Model::Object(Kind::Set), _) => sorted(recorded) == *returned,
            (Model::Kv, _) => text(recorded) == text(returned),
            (Model::MultiRegister, Some((recorded, returned))) => {
                recorded.iter().zip(returned).all(|(a, b)| a == b || self.setting.ignores(&a[2]))
            }
            _ => recorded == returned,
        }
    }
}
