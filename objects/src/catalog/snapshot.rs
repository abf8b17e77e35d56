//! Any snapshot, with its type erased.

use std::fmt::{self, Debug};
use std::hash::{Hash, Hasher};
use std::panic::{RefUnwindSafe, UnwindSafe};

use bytes::Bytes;

use crate::memory::{AnyMemory, Boxed, DynHash};
use crate::snapshot::{Snapshot, View};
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
    fn update_expecting<'a>(
        &'a mut self,
        memory: &'a mut AnyMemory<'_>,
        value: Bytes,
        reads: Vec<Key>,
    ) -> Boxed<'a, ()>;
    fn scan<'a>(&'a mut self, memory: &'a mut AnyMemory<'_>) -> Boxed<'a, View>;
    fn rescan<'a>(&'a mut self, memory: &'a mut AnyMemory<'_>, reads: Vec<Key>) -> Boxed<'a, View>;
    fn recheck<'a>(&'a mut self, memory: &'a mut AnyMemory<'_>) -> Boxed<'a, bool>;
    fn recover<'a>(&'a mut self, memory: &'a mut AnyMemory<'_>) -> Boxed<'a, ()>;
    fn quiet_scan(&self) -> Vec<Key>;
    fn quiet_recheck(&self) -> Option<Key>;
    fn flag(&mut self) -> Option<&mut aba::Strong<()>>;
    fn boxed_clone(&self) -> Box<dyn DynSnapshot>;
}

impl<S: Snapshot + Clone + Debug + UnwindSafe + RefUnwindSafe + 'static> DynSnapshot for S {
    fn update_expecting<'a>(
        &'a mut self,
        memory: &'a mut AnyMemory<'_>,
        value: Bytes,
        reads: Vec<Key>,
    ) -> Boxed<'a, ()> {
        Box::pin(Snapshot::update_expecting(self, memory, value, reads))
    }

    fn scan<'a>(&'a mut self, memory: &'a mut AnyMemory<'_>) -> Boxed<'a, View> {
        Box::pin(Snapshot::scan(self, memory))
    }

    fn rescan<'a>(&'a mut self, memory: &'a mut AnyMemory<'_>, reads: Vec<Key>) -> Boxed<'a, View> {
        Box::pin(Snapshot::rescan(self, memory, reads))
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

    fn flag(&mut self) -> Option<&mut aba::Strong<()>> {
        Snapshot::flag(self)
    }

    fn boxed_clone(&self) -> Box<dyn DynSnapshot> {
        Box::new(self.clone())
    }
}

impl Snapshot for AnySnapshot {
    async fn update(&mut self, memory: &mut impl Memory, value: Bytes) -> Result<()> {
        self.0.update_expecting(&mut memory.erased(), value, Vec::new()).await
    }

    async fn update_expecting(
        &mut self,
        memory: &mut impl Memory,
        value: Bytes,
        reads: Vec<Key>,
    ) -> Result<()> {
        self.0.update_expecting(&mut memory.erased(), value, reads).await
    }

    async fn scan(&mut self, memory: &mut impl Memory) -> Result<View> {
        self.0.scan(&mut memory.erased()).await
    }

    async fn rescan(&mut self, memory: &mut impl Memory, reads: Vec<Key>) -> Result<View> {
        self.0.rescan(&mut memory.erased(), reads).await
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
