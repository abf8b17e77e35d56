//! A snapshot by name, which may be built over others.

use std::fmt;

use super::entries::SNAPSHOTS;
use super::entry::{Layer, Promise, SnapshotEntry};
use super::snapshot::AnySnapshot;

/// How many snapshots may be built one over another.
const DEPTH_LIMIT: usize = 4;

/// The name of a snapshot. `A/B` is A built over B.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct SnapshotName {
    /// Places in `SNAPSHOTS`, the outermost first. Each but the last is built over another.
    layers: Vec<usize>,
}

impl Default for SnapshotName {
    fn default() -> Self {
        Self { layers: vec![0] }
    }
}

impl SnapshotName {
    /// A snapshot that is built over another is by default built over `flagged`.
    pub(super) fn parse(name: &str) -> Option<Self> {
        let place = |part: &str| SNAPSHOTS.iter().position(|entry| entry.name == part);
        let mut layers: Vec<usize> = name.split('/').map(place).collect::<Option<_>>()?;
        let nests = |&place: &usize| SNAPSHOTS[place].over_another;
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
        self.layers.iter().map(|&place| &SNAPSHOTS[place])
    }

    pub(super) fn promise(&self) -> Promise {
        if self.entries().any(|entry| entry.promise == Promise::Nothing) {
            return Promise::Nothing;
        }
        SNAPSHOTS[self.layers[0]].promise
    }

    pub(super) fn is_ideal(&self) -> bool {
        self.entries().any(|entry| entry.ideal)
    }

    /// The name under which its registers are stored.
    pub(super) fn stored_as(&self) -> String {
        let names = self.entries().map(|entry| entry.stored_as.unwrap_or(entry.name));
        names.collect::<Vec<_>>().join("/")
    }

    pub(super) fn build(&self, processes: usize) -> AnySnapshot {
        build(&self.layers, "", processes)
    }
}

fn build(layers: &[usize], prefix: &str, processes: usize) -> AnySnapshot {
    let inner = || build(&layers[1..], &format!("{prefix}S/"), processes);
    (SNAPSHOTS[layers[0]].build)(Layer { prefix, processes, inner: &inner })
}

impl fmt::Display for SnapshotName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.entries().map(|entry| entry.name).collect::<Vec<_>>().join("/"))
    }
}
