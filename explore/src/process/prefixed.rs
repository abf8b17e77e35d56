//! A part of a memory, for one of several objects.

use std::hash::Hash;

use bytes::Bytes;
use slmem_objects::memory::Show;
use slmem_objects::{Key, Memory, Result, Trail};

/// The registers of a memory whose keys begin with `NAME/`.
pub(crate) struct Prefixed<'a, M> {
    memory: &'a mut M,
    name: &'a str,
    /// Whether a step has been taken through it.
    pub stepped: bool,
}

fn within(name: &str, key: &Key) -> Key {
    [name, "/", key.as_str()].concat().into()
}

impl<'a, M> Prefixed<'a, M> {
    pub(crate) fn new(memory: &'a mut M, name: &'a str) -> Self {
        Self { memory, name, stepped: false }
    }

    fn step(&mut self, key: &Key) -> Key {
        self.stepped = true;
        within(self.name, key)
    }
}

impl<M: Memory> Memory for Prefixed<'_, M> {
    fn process(&self) -> usize {
        self.memory.process()
    }

    fn processes(&self) -> usize {
        self.memory.processes()
    }

    async fn read(&mut self, key: &Key) -> Result<Option<Bytes>> {
        let key = self.step(key);
        self.memory.read(&key).await
    }

    async fn write(&mut self, key: &Key, value: Option<Bytes>) -> Result<()> {
        let key = self.step(key);
        self.memory.write(&key, value).await
    }

    async fn read_exclusive(&mut self, key: &Key) -> Result<Option<Bytes>> {
        let key = self.step(key);
        self.memory.read_exclusive(&key).await
    }

    async fn flush(&mut self) -> Result<()> {
        self.memory.flush().await
    }

    fn use_reserve(&mut self, allowed: bool) {
        self.memory.use_reserve(allowed);
    }

    fn describe(&mut self, key: &Key, show: Show) {
        self.memory.describe(&within(self.name, key), show);
    }

    fn expect(&mut self, keys: impl IntoIterator<Item = Key>) {
        self.memory.expect(keys.into_iter().map(|key| within(self.name, &key)));
    }

    fn expect_nothing(&mut self) {
        self.memory.expect_nothing();
    }

    fn anchor(&mut self) -> Trail {
        self.memory.anchor()
    }

    fn mark(&mut self, since: Trail, state: &impl Hash) {
        self.memory.mark(since, state);
    }

    fn anchor_of(&mut self, own: &impl Hash) -> Trail {
        self.memory.anchor_of(own)
    }

    fn mark_before(&mut self, since: Trail, state: &impl Hash, callee: &impl Hash) {
        self.memory.mark_before(since, state, callee);
    }
}
