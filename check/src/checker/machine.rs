//! A [`Specification`] with its type erased, so that the search is compiled once for all of them.

use std::io::Cursor;
use std::time::Instant;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;
use serde::Serialize;
use serde_json::Value;

use super::op::Op;
use crate::history::Call;
use crate::{Error, Result, Specification};

/// The number of the initial state.
pub(super) const INITIAL: usize = 0;
/// How much of a state's JSON is kept along an order.
const STATE_BYTES: usize = 200;

/// A specification whose states go by number. Equal states have one number.
pub(super) trait Machine {
    /// The next state, and the result.
    fn apply(&mut self, state: usize, process: u32, call: &Call) -> Result<(usize, Value)>;

    /// The state after some operations. If `shown` is given, the start of the JSON of the state
    /// after each is put there, at the operation's index in the history.
    fn replay(
        &mut self,
        state: usize,
        ops: &[&Op],
        shown: Option<&mut [Option<String>]>,
    ) -> Result<usize>;

    fn is_read(&self, call: &Call) -> bool;

    fn accepts(&self, recorded: &Value, returned: &Value) -> bool;

    fn json(&self, state: usize) -> Option<Value>;

    /// Forgets every state but the initial one.
    fn forget(&mut self);
}

/// The machine of a specification.
pub(super) fn machine<'a>(specification: impl Specification + 'a) -> Box<dyn Machine + 'a> {
    let states = [specification.initial()].into_iter().collect();
    Box::new(Numbered { specification, states })
}

struct Numbered<S: Specification> {
    specification: S,
    states: IndexSet<S::State, FxBuildHasher>,
}

impl<S: Specification> Machine for Numbered<S> {
    fn apply(&mut self, state: usize, process: u32, call: &Call) -> Result<(usize, Value)> {
        let mut state = self.states[state].clone();
        let result = self.specification.apply(&mut state, process, call)?;
        Ok((self.states.insert_full(state).0, result))
    }

    fn replay(
        &mut self,
        state: usize,
        ops: &[&Op],
        mut shown: Option<&mut [Option<String>]>,
    ) -> Result<usize> {
        let mut state = self.states[state].clone();
        for op in ops {
            let call = op.call();
            if !self.specification.is_read(&call) {
                self.specification.apply(&mut state, op.recorded.process, &call)?;
            }
            if let Some(shown) = &mut shown {
                shown[op.id] = Some(beginning(&state));
            }
        }
        Ok(self.states.insert_full(state).0)
    }

    fn is_read(&self, call: &Call) -> bool {
        self.specification.is_read(call)
    }

    fn accepts(&self, recorded: &Value, returned: &Value) -> bool {
        self.specification.accepts(recorded, returned)
    }

    fn json(&self, state: usize) -> Option<Value> {
        serde_json::to_value(&self.states[state]).ok()
    }

    fn forget(&mut self) {
        self.states.truncate(INITIAL + 1);
    }
}

/// The start of a state's JSON. Writing stops there, since a state may be large.
fn beginning(state: &impl Serialize) -> String {
    let mut buffer = Cursor::new([0; STATE_BYTES]);
    let whole = serde_json::to_writer(&mut buffer, state).is_ok();
    let text = String::from_utf8_lossy(&buffer.get_ref()[..buffer.position() as usize]);
    format!("{text}{}", if whole { "" } else { "…" })
}

/// A caller's specification, which is asked nothing once the time is up. A search looks at the
/// clock only every so many steps, and one `apply` may take seconds.
pub(super) struct Timed<'a, S> {
    specification: &'a mut S,
    deadline: Option<Instant>,
}

impl<'a, S: Specification> Timed<'a, S> {
    pub(super) fn new(specification: &'a mut S, deadline: Option<Instant>) -> Self {
        if let Some(deadline) = deadline {
            specification.set_deadline(deadline);
        }
        Self { specification, deadline }
    }
}

/// Whether the time is up.
pub(super) fn has_passed(deadline: Option<Instant>) -> bool {
    deadline.is_some_and(|deadline| Instant::now() >= deadline)
}

impl<S: Specification> Specification for Timed<'_, S> {
    type State = S::State;

    fn initial(&self) -> S::State {
        self.specification.initial()
    }

    fn apply(&mut self, state: &mut S::State, process: u32, call: &Call) -> Result<Value> {
        if has_passed(self.deadline) {
            return Err(Error::failed("the time is up"));
        }
        self.specification.apply(state, process, call)
    }

    fn is_read(&self, call: &Call) -> bool {
        self.specification.is_read(call)
    }

    fn accepts(&self, recorded: &Value, returned: &Value) -> bool {
        self.specification.accepts(recorded, returned)
    }
}
