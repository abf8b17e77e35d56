//! Registers in this program's own memory.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;

use super::{Key, Link, Step};
use crate::{Error, Result};

/// Registers without a server, for examples and tests. Clones share them.
#[derive(Clone, Debug)]
pub struct Local {
    registers: Arc<Mutex<HashMap<Key, Bytes>>>,
    processes: usize,
}

/// One process's [`Link`] to [`Local`] registers. It runs each step as it is sent.
#[derive(Debug)]
pub struct LocalLink {
    local: Local,
    process: usize,
    replies: VecDeque<Result<Option<Bytes>>>,
}

impl Local {
    /// Unset registers for this many processes.
    pub fn new(processes: usize) -> Self {
        Self { registers: Arc::default(), processes }
    }

    /// The link of one process. Nothing stops two links from having the same id.
    pub fn link(&self, process: usize) -> LocalLink {
        LocalLink { local: self.clone(), process, replies: VecDeque::new() }
    }

    fn run(&self, step: Step) -> Result<Option<Bytes>> {
        let mut registers = self.registers.lock().unwrap_or_else(PoisonError::into_inner);
        match step {
            Step::Read(key) => return Ok(registers.get(&key).cloned()),
            Step::Write(key, Some(value)) => registers.insert(key, value),
            Step::Write(key, None) => registers.remove(&key),
            Step::ReadExclusive(_) => {
                return Err(Error::Link("no register offers an exclusive read".into()));
            }
        };
        Ok(None)
    }
}

impl Link for LocalLink {
    fn process(&self) -> usize {
        self.process
    }

    fn processes(&self) -> usize {
        self.local.processes
    }

    fn send(&mut self, steps: Vec<Step>) {
        self.replies.extend(steps.into_iter().map(|step| self.local.run(step)));
    }

    async fn receive(&mut self) -> Result<Option<Bytes>> {
        self.replies.pop_front().unwrap_or_else(|| Err(Error::Link("no step was sent".into())))
    }

    fn discard(&mut self) {
        self.replies.clear();
    }
}
