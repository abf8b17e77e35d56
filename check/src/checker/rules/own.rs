//! The rules of a [`Specification`].

use std::cell::RefCell;

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};
use serde_json::Value;

use super::{Compiled, Rules};
use crate::checker::interpret::Op;
use crate::history::Call;
use crate::{Error, Specification};

/// Numbers a specification's states and calls, and caches its transitions.
pub struct Own<'a, S: Specification> {
    /// Each with its process.
    calls: IndexSet<(u32, Call), FxBuildHasher>,
    /// Whether each call is a read.
    reads: Vec<bool>,
    cache: RefCell<Cache<'a, S>>,
}

struct Cache<'a, S: Specification> {
    specification: &'a mut S,
    states: IndexSet<S::State, FxBuildHasher>,
    /// From a state and a call, to the next state and the result.
    transitions: FxHashMap<(usize, usize), (usize, Value)>,
    failure: Option<Error>,
}

impl<'a, S: Specification> Own<'a, S> {
    pub fn compile(specification: &'a mut S, ops: &[Op<'a>]) -> Compiled<Self> {
        let mut calls = IndexSet::default();
        let mut action =
            |op: &Op<'a>| (calls.insert_full((op.recorded.process, op.call())).0, op.result);
        let actions = ops.iter().map(|op| Some(action(op))).collect();
        let reads = calls.iter().map(|(_, call)| specification.is_read(call)).collect();
        let states = [specification.initial()].into_iter().collect();
        let cache =
            Cache { specification, states, transitions: FxHashMap::default(), failure: None };
        Compiled { rules: Self { calls, reads, cache: RefCell::new(cache) }, actions }
    }

    /// The specification's first error. What a search found after it means nothing.
    pub fn failure(&self) -> Option<Error> {
        self.cache.borrow().failure.clone()
    }

    /// The number of a state.
    pub fn number(&self, state: S::State) -> usize {
        self.cache.borrow_mut().states.insert_full(state).0
    }

    /// A state as JSON, and the result that a call has in it.
    pub fn outcome(&self, state: usize, call: usize) -> Option<(Value, Value)> {
        self.step(&state, &(call, None))?;
        let cache = self.cache.borrow();
        let (_, result) = cache.transitions.get(&(state, call))?;
        Some((serde_json::to_value(&cache.states[state]).ok()?, result.clone()))
    }
}

impl<'a, S: Specification> Rules for Own<'a, S> {
    type State = usize;
    /// A call, and its result if that is known.
    type Action = (usize, Option<&'a Value>);

    fn initial(&self) -> usize {
        0
    }

    fn step(&self, &state: &usize, &(call, recorded): &Self::Action) -> Option<usize> {
        let cache = &mut *self.cache.borrow_mut();
        if cache.failure.is_some() {
            return None;
        }
        if !cache.transitions.contains_key(&(state, call)) {
            let (mut next, (process, named)) = (cache.states[state].clone(), &self.calls[call]);
            let result = cache.specification.apply(&mut next, *process, named);
            let result = result.map_err(|error| cache.failure = Some(error)).ok()?;
            let (next, _) = cache.states.insert_full(next);
            cache.transitions.insert((state, call), (next, result));
        }
        let (next, result) = &cache.transitions[&(state, call)];
        recorded
            .is_none_or(|recorded| cache.specification.accepts(recorded, result))
            .then_some(*next)
    }

    fn observes(&self, &(call, _): &Self::Action) -> bool {
        self.reads[call]
    }
}
