//! A [`Specification`], made fit for the search.

use std::cell::RefCell;

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};
use serde_json::Value;
use slmem_objects::catalog::Call;

use super::Actions;
use super::search::Rules;
use crate::history::Operation;
use crate::{Error, Specification};

/// Numbers a specification's states, and caches its transitions.
pub struct Own<'a, S: Specification>(RefCell<Cache<'a, S>>);

struct Cache<'a, S: Specification> {
    specification: &'a mut S,
    states: IndexSet<S::State, FxBuildHasher>,
    transitions: FxHashMap<(usize, u32, &'a Call), (usize, Value)>,
    failure: Option<Error>,
}

impl<'a, S: Specification> Own<'a, S> {
    pub fn compile(
        specification: &'a mut S,
        operations: &[&'a Operation],
    ) -> (Self, Actions<Self>) {
        let states = [specification.initial()].into_iter().collect();
        let cache =
            Cache { specification, states, transitions: FxHashMap::default(), failure: None };
        let actions = operations.iter().map(|one| Some((one.process, &one.call, one.result())));
        (Self(RefCell::new(cache)), actions.collect())
    }

    /// The specification's first error. What a search found after it means nothing.
    pub fn failure(&self) -> Option<Error> {
        self.0.borrow().failure.clone()
    }
}

impl<'a, S: Specification> Rules for Own<'a, S> {
    type State = usize;
    type Action = (u32, &'a Call, Option<&'a Value>);

    fn initial(&self) -> usize {
        0
    }

    fn step(&self, &state: &usize, &(process, call, recorded): &Self::Action) -> Option<usize> {
        let cache = &mut *self.0.borrow_mut();
        if cache.failure.is_some() {
            return None;
        }
        if !cache.transitions.contains_key(&(state, process, call)) {
            let mut next = cache.states[state].clone();
            let result = cache.specification.apply(&mut next, process, call);
            let result = result.map_err(|error| cache.failure = Some(error)).ok()?;
            let (next, _) = cache.states.insert_full(next);
            cache.transitions.insert((state, process, call), (next, result));
        }
        let (next, result) = &cache.transitions[&(state, process, call)];
        recorded.is_none_or(|recorded| recorded == result).then_some(*next)
    }

    fn observes(&self, _action: &Self::Action) -> bool {
        false
    }
}
