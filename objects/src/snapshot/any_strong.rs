//! One type for the snapshots that can share an object.

use std::hash::{Hash, Hasher};

use bytes::Bytes;

use super::direct::Direct;
use super::flagged::Flagged;
use super::shortcut::Shortcut;
use super::strong::OvensWoelfel;
use super::{Attempt, Snapshot, View};
use crate::aba::{self, Detecting};
use crate::{Key, Memory, Result};

/// A bounded strong snapshot: the paper's [`OvensWoelfel`], or one made `from` a [`Direct`].
///
/// The clients' typed handles name this type, whichever algorithm they run.
#[derive(Clone, Debug)]
pub struct Strong<S = Flagged, R = aba::Strong<View>>(Algorithm<S, R>);

#[derive(Clone, Debug)]
enum Algorithm<S, R> {
    Paper(OvensWoelfel<S, R>),
    Shortcut(Shortcut<S, R>),
    Direct(Direct),
}

/// Evaluates `$body` with `$own` bound to the algorithm.
macro_rules! with {
    ($algorithm:expr, $own:ident => $body:expr) => {
        match $algorithm {
            Algorithm::Paper($own) => $body,
            Algorithm::Shortcut($own) => $body,
            Algorithm::Direct($own) => $body,
        }
    };
}

impl Strong {
    /// The paper's snapshot, over [`Flagged`].
    pub fn new(processes: usize) -> Self {
        Self::over(Flagged::new("S/", processes), "", processes)
    }
}

impl From<Direct> for Strong {
    fn from(direct: Direct) -> Self {
        Self(Algorithm::Direct(direct))
    }
}

impl<S: Snapshot> Strong<S> {
    /// The paper's snapshot, over `inner`. Its own keys begin with `{prefix}R/`.
    pub fn over(inner: S, prefix: &str, processes: usize) -> Self {
        Self::with_register(inner, aba::Strong::new(&format!("{prefix}R/"), processes))
    }
}

impl<S: Snapshot, R: Detecting<View>> Strong<S, R> {
    /// The paper's snapshot, over `inner` and any strongly linearizable ABA-detecting register.
    pub fn with_register(inner: S, published: R) -> Self {
        Self(Algorithm::Paper(OvensWoelfel::new(inner, published)))
    }

    /// Turns the paper's snapshot into the one that the catalog calls `shortcut`.
    #[deprecated(since = "0.1.2", note = "`Direct` is simpler and faster")]
    #[must_use]
    pub fn with_shortcuts(self) -> Self {
        match self.0 {
            Algorithm::Paper(paper) => Self(Algorithm::Shortcut(Shortcut::new(paper))),
            other => Self(other),
        }
    }
}

impl<S: Snapshot, R: Detecting<View>> Snapshot for Strong<S, R> {
    async fn update(&mut self, memory: &mut impl Memory, value: Bytes) -> Result<()> {
        with!(&mut self.0, own => own.update(memory, value).await)
    }

    async fn scan(&mut self, memory: &mut impl Memory) -> Result<View> {
        with!(&mut self.0, own => own.scan(memory).await)
    }

    async fn try_scan(&mut self, memory: &mut impl Memory) -> Result<Attempt> {
        with!(&mut self.0, own => own.try_scan(memory).await)
    }

    async fn recheck(&mut self, memory: &mut impl Memory) -> Result<bool> {
        with!(&mut self.0, own => own.recheck(memory).await)
    }

    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        with!(&mut self.0, own => own.recover(memory).await)
    }

    fn quiet_scan(&self) -> Vec<Key> {
        with!(&self.0, own => own.quiet_scan())
    }

    fn quiet_recheck(&self) -> Option<Key> {
        with!(&self.0, own => own.quiet_recheck())
    }

    fn expects_updates(&self) -> bool {
        with!(&self.0, own => own.expects_updates())
    }
}

/// As the algorithm itself, which [`Memory::anchor_of`] relies on to merge states.
impl<S: Hash, R: Hash> Hash for Strong<S, R> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        with!(&self.0, own => own.hash(hasher));
    }
}
