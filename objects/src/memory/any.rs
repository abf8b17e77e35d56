//! A memory whose type is erased.

use std::hash::{Hash, Hasher};
use std::pin::Pin;

use bytes::Bytes;

use super::{Key, Memory, Show, Trail};
use crate::Result;

/// The future of a method that is called through `dyn`.
pub(crate) type Boxed<'a, T> = Pin<Box<dyn Future<Output = Result<T>> + Send + 'a>>;

/// Any [`Memory`], behind a pointer.
///
/// An algorithm is compiled once for each type of memory that it runs over. The catalog's
/// run over this one alone, at the price of an allocation for each step.
pub struct AnyMemory<'a>(&'a mut dyn DynMemory);

impl<'a> AnyMemory<'a> {
    pub(super) fn new(memory: &'a mut impl Memory) -> Self {
        Self(memory)
    }
}

/// `Hash`, in a form that `dyn` allows.
pub(crate) trait DynHash {
    fn feed(&self, hasher: &mut dyn Hasher);
}

impl<T: Hash> DynHash for T {
    fn feed(&self, mut hasher: &mut dyn Hasher) {
        self.hash(&mut hasher);
    }
}

/// Hashes exactly as the value itself does, which [`Memory::anchor_of`] relies on.
impl Hash for dyn DynHash + '_ {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.feed(hasher);
    }
}

/// [`Memory`], in a form that `dyn` allows.
trait DynMemory: Send {
    fn process(&self) -> usize;
    fn processes(&self) -> usize;
    fn read<'a>(&'a mut self, key: &'a Key) -> Boxed<'a, Option<Bytes>>;
    fn write<'a>(&'a mut self, key: &'a Key, value: Option<Bytes>) -> Boxed<'a, ()>;
    fn read_exclusive<'a>(&'a mut self, key: &'a Key) -> Boxed<'a, Option<Bytes>>;
    fn flush(&mut self) -> Boxed<'_, ()>;
    fn use_reserve(&mut self, allowed: bool);
    fn describe(&mut self, key: &Key, show: Show);
    fn expect(&mut self, keys: &mut dyn Iterator<Item = Key>);
    fn expect_nothing(&mut self);
    fn anchor(&mut self) -> Trail;
    fn anchor_of(&mut self, own: &dyn DynHash) -> Trail;
    #[track_caller]
    fn mark(&mut self, since: Trail, state: &dyn DynHash);
    #[track_caller]
    fn mark_before(&mut self, since: Trail, state: &dyn DynHash, callee: &dyn DynHash);
}

impl<M: Memory> DynMemory for M {
    fn process(&self) -> usize {
        Memory::process(self)
    }

    fn processes(&self) -> usize {
        Memory::processes(self)
    }

    fn read<'a>(&'a mut self, key: &'a Key) -> Boxed<'a, Option<Bytes>> {
        Box::pin(Memory::read(self, key))
    }

    fn write<'a>(&'a mut self, key: &'a Key, value: Option<Bytes>) -> Boxed<'a, ()> {
        Box::pin(Memory::write(self, key, value))
    }

    fn read_exclusive<'a>(&'a mut self, key: &'a Key) -> Boxed<'a, Option<Bytes>> {
        Box::pin(Memory::read_exclusive(self, key))
    }

    fn flush(&mut self) -> Boxed<'_, ()> {
        Box::pin(Memory::flush(self))
    }

    fn use_reserve(&mut self, allowed: bool) {
        Memory::use_reserve(self, allowed);
    }

    fn describe(&mut self, key: &Key, show: Show) {
        Memory::describe(self, key, show);
    }

    fn expect(&mut self, keys: &mut dyn Iterator<Item = Key>) {
        Memory::expect(self, keys);
    }

    fn expect_nothing(&mut self) {
        Memory::expect_nothing(self);
    }

    fn anchor(&mut self) -> Trail {
        Memory::anchor(self)
    }

    fn anchor_of(&mut self, own: &dyn DynHash) -> Trail {
        Memory::anchor_of(self, &own)
    }

    fn mark(&mut self, since: Trail, state: &dyn DynHash) {
        Memory::mark(self, since, &state);
    }

    fn mark_before(&mut self, since: Trail, state: &dyn DynHash, callee: &dyn DynHash) {
        Memory::mark_before(self, since, &state, &callee);
    }
}

impl Memory for AnyMemory<'_> {
    fn process(&self) -> usize {
        self.0.process()
    }

    fn processes(&self) -> usize {
        self.0.processes()
    }

    async fn read(&mut self, key: &Key) -> Result<Option<Bytes>> {
        self.0.read(key).await
    }

    async fn write(&mut self, key: &Key, value: Option<Bytes>) -> Result<()> {
        self.0.write(key, value).await
    }

    async fn read_exclusive(&mut self, key: &Key) -> Result<Option<Bytes>> {
        self.0.read_exclusive(key).await
    }

    fn flush(&mut self) -> impl Future<Output = Result<()>> + Send {
        self.0.flush()
    }

    fn use_reserve(&mut self, allowed: bool) {
        self.0.use_reserve(allowed);
    }

    fn describe(&mut self, key: &Key, show: Show) {
        self.0.describe(key, show);
    }

    fn expect(&mut self, keys: impl IntoIterator<Item = Key>) {
        self.0.expect(&mut keys.into_iter());
    }

    fn expect_nothing(&mut self) {
        self.0.expect_nothing();
    }

    fn anchor(&mut self) -> Trail {
        self.0.anchor()
    }

    fn mark(&mut self, since: Trail, state: &impl Hash) {
        self.0.mark(since, state);
    }

    fn anchor_of(&mut self, own: &impl Hash) -> Trail {
        self.0.anchor_of(own)
    }

    fn mark_before(&mut self, since: Trail, state: &impl Hash, callee: &impl Hash) {
        self.0.mark_before(since, state, callee);
    }

    fn erased(&mut self) -> AnyMemory<'_> {
        AnyMemory(self.0)
    }
}
