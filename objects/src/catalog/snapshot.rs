//! Any snapshot, with its type erased.

use std::fmt::{self, Debug};
use std::hash::{Hash, Hasher};
use std::panic::{RefUnwindSafe, UnwindSafe};

use bytes::Bytes;

use crate::memory::{AnyMemory, Boxed, DynHash};
use crate::snapshot::{Attempt, Snapshot, View};
use crate::{Key, Memory, Result, aba};

/// A snapshot of bytes that was chosen at run time, by
/// [`Spec::snapshot`](super::Spec::snapshot).
pub struct AnySnapshot(Box<dyn DynSnapshot>);

impl AnySnapshot {
    pub(super) fn new(snapshot: impl DynSnapshot + 'static) -> Self {
        Self(Box::new(snapshot))
    }
}

/// [`Snapshot`] and `Clone`, in a form that `dyn` allows.
pub(super) trait DynSnapshot:
    DynHash + Debug + Send + Sync + UnwindSafe + RefUnwindSafe
{
    fn update<'a>(&'a mut self, memory: &'a mut AnyMemory<'_>, value: Bytes) -> Boxed<'a, ()>;
    fn scan<'a>(&'a mut self, memory: &'a mut AnyMemory<'_>) -> Boxed<'a, View>;
    fn try_scan<'a>(&'a mut self, memory: &'a mut AnyMemory<'_>) -> Boxed<'a, Attempt>;
    fn recheck<'a>(&'a mut self, memory: &'a mut AnyMemory<'_>) -> Boxed<'a, bool>;
    fn recover<'a>(&'a mut self, memory: &'a mut AnyMemory<'_>) -> Boxed<'a, ()>;
    fn quiet_scan(&self) -> Vec<Key>;
    fn quiet_recheck(&self) -> Option<Key>;
    fn expects_updates(&self) -> bool;
    fn flag(&mut self) -> Option<&mut aba::Strong<()>>;
    fn boxed_clone(&self) -> Box<dyn DynSnapshot>;
}

impl<S: Snapshot + Clone + Debug + UnwindSafe + RefUnwindSafe + 'static> DynSnapshot for S {
    fn update<'a>(&'a mut self, memory: &'a mut AnyMemory<'_>, value: Bytes) -> Boxed<'a, ()> {
        Box::pin(Snapshot::update(self, memory, value))
    }

    fn scan<'a>(&'a mut self, memory: &'a mut AnyMemory<'_>) -> Boxed<'a, View> {
        Box::pin(Snapshot::scan(self, memory))
    }

    fn try_scan<'a>(&'a mut self, memory: &'a mut AnyMemory<'_>) -> Boxed<'a, Attempt> {
        Box::pin(Snapshot::try_scan(self, memory))
    }

    fn recheck<'a>(&'a mut self, memory: &'a mut AnyMemory<'_>) -> Boxed<'a, bool> {
        Box::pin(Snapshot::recheck(self, memory))
    }

    fn recover<'a>(&'a mut self, memory: &'a mut AnyMemory<'_>) -> Boxed<'a, ()> {
        Box::pin(Snapshot::recover(self, memory))
    }

    fn quiet_scan(&self) -> Vec<Key> {
        Snapshot::quiet_scan(self)
    }

    fn quiet_recheck(&self) -> Option<Key> {
        Snapshot::quiet_recheck(self)
    }

    fn expects_updates(&self) -> bool {
        Snapshot::expects_updates(self)
    }

    fn flag(&mut self) -> Option<&mut aba::Strong<()>> {
        Snapshot::flag(self)
    }

    fn boxed_clone(&self) -> Box<dyn DynSnapshot> {
        Box::new(self.clone())
    }
}

impl Snapshot for AnySnapshot {
    async fn update(&mut self, memory: &mut impl Memory, value: Bytes) -> Result<()> {
        self.0.update(&mut memory.erased(), value).await
    }

    async fn scan(&mut self, memory: &mut impl Memory) -> Result<View> {
        self.0.scan(&mut memory.erased()).await
    }

    async fn try_scan(&mut self, memory: &mut impl Memory) -> Result<Attempt> {
        self.0.try_scan(&mut memory.erased()).await
    }

    async fn recheck(&mut self, memory: &mut impl Memory) -> Result<bool> {
        self.0.recheck(&mut memory.erased()).await
    }

    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        self.0.recover(&mut memory.erased()).await
    }

    fn quiet_scan(&self) -> Vec<Key> {
        self.0.quiet_scan()
    }

    fn quiet_recheck(&self) -> Option<Key> {
        self.0.quiet_recheck()
    }

    fn expects_updates(&self) -> bool {
        self.0.expects_updates()
    }

    fn flag(&mut self) -> Option<&mut aba::Strong<()>> {
        self.0.flag()
    }
}

impl Clone for AnySnapshot {
    fn clone(&self) -> Self {
        Self(self.0.boxed_clone())
    }
}

/// As the snapshot itself, which [`Memory::anchor_of`] relies on to merge states.
impl Hash for AnySnapshot {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.feed(hasher);
    }
}

impl Debug for AnySnapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
