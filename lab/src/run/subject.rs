//! The object of a run: a built-in one, or a user's command.

use std::fmt;

use slmem_explore::command::{Role, Steering};
use slmem_objects::catalog::{Signature, Spec};

use crate::agent::CommandSeat;
use crate::history::History;
use crate::program::Program;
use crate::{Error, Result};

/// The object of a run or a schedule. With a role, the spec is its placeholder.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub spec: &'a Spec,
    pub role: Option<&'a Role>,
}

impl Subject<'_> {
    /// The name of its implementation.
    pub fn implementation(self) -> String {
        self.role.map_or_else(|| self.spec.implementation(), |_| Role::IMPLEMENTATION.into())
    }

    /// The operations that a workload may make up. A program's own type has none.
    pub fn operations(self) -> Vec<Signature> {
        match self.role {
            Some(Role { kind: None, .. }) => Vec::new(),
            _ => self.spec.operations(),
        }
    }

    /// Refuses a program that has an operation which the object lacks.
    pub fn validate(self, program: &Program) -> Result<()> {
        self.role.map_or_else(|| program.validate(self.spec), |role| role.validate(program))
    }

    /// What a client process needs in order to run the command, if it is one.
    pub fn command(self, steering: Steering) -> Option<CommandSeat> {
        self.role.map(|role| CommandSeat { uses: role.uses.clone(), steering })
    }

    /// A history with no operations yet. An object that no server can run is an error.
    pub fn empty_history(self, processes: usize) -> Result<History> {
        let used = self.role.iter().flat_map(|role| &role.uses).map(|used| &used.spec);
        if let Some(ideal) = used.chain([self.spec]).find(|spec| spec.is_ideal()) {
            return Err(Error::Input(format!(
                "{ideal} needs steps that no register offers, so it can be explored but not run"
            )));
        }
        let mut history = History::default();
        let model = self.role.map_or(self.spec.kind().name(), Role::type_name);
        history.header.model = Some(model.into());
        history.header.implementation = Some(self.implementation());
        (history.header.processes, history.timed) = (Some(processes), true);
        Ok(history)
    }
}

impl fmt::Display for Subject<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.role {
            Some(role) => role.fmt(f),
            None => self.spec.fmt(f),
        }
    }
}
