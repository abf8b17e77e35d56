//! Any snapshot, by name.

use std::fmt;
use std::pin::Pin;

use bytes::Bytes;

use super::Promise;
use super::entries::{ChosenSnapshot, SNAPSHOTS};
use super::entry::SnapshotEntry;
use crate::snapshot::{Snapshot, View};
use crate::{Key, Memory, Result, aba};

/// How many snapshots may be built one over another.
const DEPTH_LIMIT: usize = 4;

/// The name of a snapshot. `A/B` is A built over B.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct SnapshotName {
    /// Places in `SNAPSHOTS`, the outermost first. Each but the last is built over another.
    layers: Vec<usize>,
}

pub(super) type Builder = fn(&SnapshotName, &str, usize) -> ChosenSnapshot;

impl SnapshotName {
    /// A snapshot that is built over another is by default built over `flagged`.
    pub fn parse(name: &str) -> Option<Self> {
        let place = |part: &str| SNAPSHOTS.iter().position(|(entry, _)| entry.name == part);
        let mut layers: Vec<usize> = name.split('/').map(place).collect::<Option<_>>()?;
        let nests = |&place: &usize| SNAPSHOTS[place].0.over_another;
        let (last, outer) = layers.split_last()?;
        if layers.len() > DEPTH_LIMIT || !outer.iter().all(nests) {
            return None;
        }
        if nests(last) {
            layers.push(place("flagged")?);
        }
        Some(Self { layers })
    }

    fn entries(&self) -> impl Iterator<Item = &'static SnapshotEntry> {
        self.layers.iter().map(|&place| &SNAPSHOTS[place].0)
    }

    pub fn promise(&self) -> Promise {
        if self.entries().any(|entry| entry.promise == Promise::Nothing) {
            return Promise::Nothing;
        }
        SNAPSHOTS[self.layers[0]].0.promise
    }

    pub fn is_ideal(&self) -> bool {
        self.entries().any(|entry| entry.ideal)
    }

    pub fn build(&self, prefix: &str, n: usize) -> AnySnapshot {
        AnySnapshot(Box::new(SNAPSHOTS[self.layers[0]].1(self, prefix, n)))
    }

    /// The snapshot that this one is built over.
    pub fn build_inner(&self, prefix: &str, n: usize) -> AnySnapshot {
        Self { layers: self.layers[1..].to_vec() }.build(&format!("{prefix}S/"), n)
    }
}

impl fmt::Display for SnapshotName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.entries().map(|entry| entry.name).collect::<Vec<_>>().join("/"))
    }
}

/// A snapshot of bytes that was chosen at run time, by
/// [`Spec::snapshot`](super::Spec::snapshot).
#[derive(Clone, Debug, Hash)]
pub struct AnySnapshot(Box<ChosenSnapshot>);

/// Snapshots nest, so their futures would otherwise contain themselves.
pub(super) type Boxed<'a, T> = Pin<Box<dyn Future<Output = Result<T>> + Send + 'a>>;

/// Turns a list of entries into the table `SNAPSHOTS`, and the enum
/// `ChosenSnapshot`, which passes each call on to its variant.
macro_rules! snapshots {
    ($($variant:ident($type:ty): $entry:expr, $build:expr;)*) => {
        pub(super) static SNAPSHOTS: &[(SnapshotEntry, super::snapshot::Builder)] = &[$((
            $entry,
            |name, prefix, n| {
                let build: fn(&super::snapshot::SnapshotName, &str, usize) -> $type = $build;
                ChosenSnapshot::$variant(build(name, prefix, n))
            },
        )),*];

        #[derive(Clone, Debug)]
        pub(super) enum ChosenSnapshot {
            $($variant($type)),*
        }

        /// As the snapshot itself, which `Memory::anchor_of` relies on to merge states.
        impl std::hash::Hash for ChosenSnapshot {
            fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
                match self { $(Self::$variant(own) => own.hash(state)),* }
            }
        }

        const _: () = {
            use super::snapshot::Boxed;
            use $crate::snapshot::Snapshot;
            use $crate::{Key, Memory};

            impl ChosenSnapshot {
                pub fn update_expecting<'a>(
                    &'a mut self,
                    memory: &'a mut impl Memory,
                    value: Bytes,
                    reads: Vec<Key>,
                ) -> Boxed<'a, ()> {
                    match self {
                        $(Self::$variant(own) => Box::pin(own.update_expecting(memory, value, reads))),*
                    }
                }

                pub fn scan<'a>(&'a mut self, memory: &'a mut impl Memory) -> Boxed<'a, View> {
                    match self { $(Self::$variant(own) => Box::pin(own.scan(memory))),* }
                }

                pub fn recover<'a>(&'a mut self, memory: &'a mut impl Memory) -> Boxed<'a, ()> {
                    match self { $(Self::$variant(own) => Box::pin(own.recover(memory))),* }
                }

                pub fn recheck<'a>(&'a mut self, memory: &'a mut impl Memory) -> Boxed<'a, bool> {
                    match self { $(Self::$variant(own) => Box::pin(own.recheck(memory))),* }
                }

                pub fn quiet_recheck(&self) -> Option<Key> {
                    match self { $(Self::$variant(own) => own.quiet_recheck()),* }
                }

                pub fn rescan<'a>(
                    &'a mut self,
                    memory: &'a mut impl Memory,
                    reads: Vec<Key>,
                ) -> Boxed<'a, View> {
                    match self { $(Self::$variant(own) => Box::pin(own.rescan(memory, reads))),* }
                }

                pub fn flag(&mut self) -> Option<&mut $crate::aba::Strong<()>> {
                    match self { $(Self::$variant(own) => own.flag()),* }
                }

                pub fn quiet_scan(&self) -> Vec<Key> {
                    match self { $(Self::$variant(own) => own.quiet_scan()),* }
                }
            }
        };
    };
}
pub(super) use snapshots;

impl Snapshot for AnySnapshot {
    async fn update(&mut self, memory: &mut impl Memory, value: Bytes) -> Result<()> {
        self.0.update_expecting(memory, value, Vec::new()).await
    }

    async fn scan(&mut self, memory: &mut impl Memory) -> Result<View> {
        self.0.scan(memory).await
    }

    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        self.0.recover(memory).await
    }

    fn quiet_scan(&self) -> Vec<Key> {
        self.0.quiet_scan()
    }

    async fn update_expecting(
        &mut self,
        memory: &mut impl Memory,
        value: Bytes,
        reads: Vec<Key>,
    ) -> Result<()> {
        self.0.update_expecting(memory, value, reads).await
    }

    async fn recheck(&mut self, memory: &mut impl Memory) -> Result<bool> {
        self.0.recheck(memory).await
    }

    fn quiet_recheck(&self) -> Option<Key> {
        self.0.quiet_recheck()
    }

    async fn rescan(&mut self, memory: &mut impl Memory, reads: Vec<Key>) -> Result<View> {
        self.0.rescan(memory, reads).await
    }

    fn flag(&mut self) -> Option<&mut aba::Strong<()>> {
        self.0.flag()
    }
}
