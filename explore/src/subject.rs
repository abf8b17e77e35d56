//! The code under test, behind an interface in which everything is a number.

use std::hash::Hash;

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;
use serde_json::Value;
use slmem_objects::memory::show_bytes;
use slmem_objects::types::Sequential;
use slmem_objects::{Key, Link, Object, Process, Trail};

use crate::numbered::Numbered;
use crate::replay::{Halt, Legend, Script, Scripted, poll_once};
use crate::{Explorer, Result};

/// What the processes run.
pub trait Subject {
    /// The locals of a process that has just started, or restarted.
    fn fresh(&mut self, restarted: bool) -> u32;

    /// Runs an operation from its start, checking that it takes these steps again.
    fn replay(&mut self, process: usize, locals: u32, call: u32, script: Script) -> Result<Halt>;

    /// The sequential type's next state and response. Its initial state is 0.
    fn apply(&mut self, state: u32, process: usize, call: u32) -> (u32, u32);

    fn show_operation(&self, call: u32) -> String;
    fn show_response(&self, response: u32) -> String;

    /// What a register holds, for people.
    fn show_value(&self, _key: &Key, bytes: &[u8]) -> String {
        show_bytes(bytes)
    }

    /// A response as a game's score sees it.
    fn output(&self, response: u32) -> Value;

    /// Whether a response says only that the operation has ended.
    fn is_mere_ending(&self, call: u32, response: u32) -> bool;
}

/// An [`Object`] and its sequential type.
pub struct Typed<'a, O: Object, S> {
    explorer: &'a Explorer<O, S>,
    operations: &'a [&'a O::Operation],
    processes: usize,
    /// The object between operations, and whether it must recover first.
    locals: IndexMap<Trail, (O, bool), FxBuildHasher>,
    states: Numbered<S>,
    responses: Numbered<O::Response>,
    legend: Legend,
}

impl<'a, O, S> Typed<'a, O, S>
where
    O: Object<Response: Eq + Hash> + Clone + Hash,
    S: Sequential<Operation = O::Operation, Response = O::Response>,
{
    pub fn new(
        explorer: &'a Explorer<O, S>,
        operations: &'a [&'a O::Operation],
        processes: usize,
    ) -> Self {
        let (mut states, (locals, responses, legend)) = (Numbered::default(), Default::default());
        states.number(explorer.model.clone());
        Self { explorer, operations, processes, locals, states, responses, legend }
    }

    /// Without marks, equal locals that were reached differently stay apart.
    fn keep(&mut self, object: O, restarted: bool, history: Trail) -> u32 {
        let mut name = if self.explorer.marks { Trail::default() } else { history };
        if restarted {
            name.record(&"restarted");
        }
        let name = name.toggled(&object);
        let entry = self.locals.entry(name);
        let number = entry.index() as u32;
        entry.or_insert((object, restarted));
        number
    }
}

impl<O, S> Subject for Typed<'_, O, S>
where
    O: Object<Response: Eq + Hash> + Clone + Hash,
    S: Sequential<Operation = O::Operation, Response = O::Response>,
{
    fn fresh(&mut self, restarted: bool) -> u32 {
        self.keep(self.explorer.object.clone(), restarted, Trail::default())
    }

    fn replay(&mut self, process: usize, locals: u32, call: u32, script: Script) -> Result<Halt> {
        let (explorer, operation) = (self.explorer, self.operations[call as usize]);
        let (&trail, (object, restarted)) = self.locals.get_index(locals as usize).expect("kept");
        let mut legend = std::mem::take(&mut self.legend);
        let link = Scripted::new((process, self.processes), script, trail, explorer.marks)
            .noting(&mut legend);
        let start = if *restarted { Process::rejoin } else { Process::new };
        let mut process = start(object.clone(), link);
        let polled = poll_once(async {
            if *restarted && explorer.marks {
                process.recover().await?;
                let locals = Trail::default().toggled(process.object());
                process.link_mut().trail().into_iter().for_each(|trail| *trail = locals);
            }
            process.call(operation).await
        });
        let (object, link) = process.into_parts();
        let halt = link.halt(
            polled,
            || (explorer.notation.operation)(operation),
            |response, trail| {
                Ok((self.responses.number(response), self.keep(object, false, trail)))
            },
        );
        self.legend = legend;
        halt
    }

    fn apply(&mut self, state: u32, process: usize, call: u32) -> (u32, u32) {
        let mut state = self.states[state].clone();
        let response = state.apply(process, self.operations[call as usize]);
        (self.states.number(state), self.responses.number(response))
    }

    fn show_operation(&self, call: u32) -> String {
        (self.explorer.notation.operation)(self.operations[call as usize])
    }

    fn show_response(&self, response: u32) -> String {
        (self.explorer.notation.response)(&self.responses[response])
    }

    fn show_value(&self, key: &Key, bytes: &[u8]) -> String {
        self.legend.get(key).and_then(|show| show(bytes)).unwrap_or_else(|| show_bytes(bytes))
    }

    fn output(&self, response: u32) -> Value {
        (self.explorer.notation.output)(&self.responses[response])
    }

    fn is_mere_ending(&self, call: u32, response: u32) -> bool {
        let operation = self.operations[call as usize];
        (self.explorer.notation.is_mere_ending)(operation, &self.responses[response])
    }
}
