//! Any snapshot, by name.

use std::fmt;
use std::pin::Pin;

use bytes::Bytes;

use super::Promise;
use crate::atomic::AtomicSnapshot;
use crate::snapshot::{Snapshot, Strong, Versioned, View};
use crate::weak::{Afek, Collect, DoubleCollect, Flagged, NoAba};
use crate::{Key, Memory, Result};

/// How many snapshots may be built one over another.
const DEPTH_LIMIT: usize = 4;

/// The name of a snapshot. `A/B` is A built over B.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum SnapshotName {
    Strong(Box<Self>),
    NoAba(Box<Self>),
    Versioned,
    Flagged,
    DoubleCollect,
    Afek,
    Collect,
    Atomic,
}

impl SnapshotName {
    pub fn parse(parts: &[&str]) -> Option<Self> {
        let inner = |parts: &[&str]| match parts {
            [] => Some(Box::new(Self::Flagged)),
            _ if parts.len() < DEPTH_LIMIT => Self::parse(parts).map(Box::new),
            _ => None,
        };
        Some(match parts {
            ["strong", rest @ ..] => Self::Strong(inner(rest)?),
            ["no-aba", rest @ ..] => Self::NoAba(inner(rest)?),
            ["versioned"] => Self::Versioned,
            ["flagged"] => Self::Flagged,
            ["double-collect"] => Self::DoubleCollect,
            ["afek"] => Self::Afek,
            ["collect"] => Self::Collect,
            ["atomic"] => Self::Atomic,
            _ => return None,
        })
    }

    /// The snapshot at the bottom.
    pub fn base(&self) -> &Self {
        match self {
            Self::Strong(inner) | Self::NoAba(inner) => inner.base(),
            base => base,
        }
    }

    pub fn promise(&self) -> Promise {
        match self {
            _ if *self.base() == Self::Collect => Promise::Nothing,
            Self::Strong(_) | Self::Versioned | Self::Atomic => Promise::Strong,
            _ => Promise::Linearizable,
        }
    }

    pub fn build(&self, prefix: &str, n: usize) -> AnySnapshot {
        let below = |inner: &Self| inner.build(&format!("{prefix}S/"), n);
        AnySnapshot(Box::new(match self {
            Self::Strong(inner) => Chosen::Strong(Strong::over(below(inner), prefix, n)),
            Self::NoAba(inner) => Chosen::NoAba(NoAba::over(below(inner), prefix)),
            Self::Versioned => Chosen::Versioned(Versioned::new(prefix, n)),
            Self::Flagged => Chosen::Flagged(Flagged::new(prefix, n)),
            Self::DoubleCollect => Chosen::DoubleCollect(DoubleCollect::new(prefix, n)),
            Self::Afek => Chosen::Afek(Afek::new(prefix, n)),
            Self::Collect => Chosen::Collect(Collect::new(prefix, n)),
            Self::Atomic => Chosen::Atomic(AtomicSnapshot::new(prefix)),
        }))
    }
}

impl fmt::Display for SnapshotName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Strong(inner) => write!(f, "strong/{inner}"),
            Self::NoAba(inner) => write!(f, "no-aba/{inner}"),
            Self::Versioned => f.write_str("versioned"),
            Self::Flagged => f.write_str("flagged"),
            Self::DoubleCollect => f.write_str("double-collect"),
            Self::Afek => f.write_str("afek"),
            Self::Collect => f.write_str("collect"),
            Self::Atomic => f.write_str("atomic"),
        }
    }
}

/// A snapshot of bytes that was chosen at run time, by
/// [`Spec::snapshot`](super::Spec::snapshot).
#[derive(Clone, Debug, Hash)]
pub struct AnySnapshot(Box<Chosen>);

#[derive(Clone, Debug, Hash)]
enum Chosen {
    Strong(Strong<AnySnapshot>),
    NoAba(NoAba<AnySnapshot>),
    Versioned(Versioned),
    Flagged(Flagged),
    DoubleCollect(DoubleCollect),
    Afek(Afek),
    Collect(Collect),
    Atomic(AtomicSnapshot),
}

macro_rules! dispatch {
    ($chosen:expr, $snapshot:ident => $action:expr) => {
        match $chosen {
            Chosen::Strong($snapshot) => $action,
            Chosen::NoAba($snapshot) => $action,
            Chosen::Versioned($snapshot) => $action,
            Chosen::Flagged($snapshot) => $action,
            Chosen::DoubleCollect($snapshot) => $action,
            Chosen::Afek($snapshot) => $action,
            Chosen::Collect($snapshot) => $action,
            Chosen::Atomic($snapshot) => $action,
        }
    };
}

/// Snapshots nest, so their futures would otherwise contain themselves.
type Boxed<'a, T> = Pin<Box<dyn Future<Output = Result<T>> + Send + 'a>>;

impl Chosen {
    fn update<'a>(&'a mut self, memory: &'a mut impl Memory, value: Bytes) -> Boxed<'a, ()> {
        dispatch!(self, snapshot => Box::pin(snapshot.update(memory, value)))
    }

    fn scan<'a>(&'a mut self, memory: &'a mut impl Memory) -> Boxed<'a, View> {
        dispatch!(self, snapshot => Box::pin(snapshot.scan(memory)))
    }

    fn recover<'a>(&'a mut self, memory: &'a mut impl Memory) -> Boxed<'a, ()> {
        dispatch!(self, snapshot => Box::pin(snapshot.recover(memory)))
    }
}

impl Snapshot for AnySnapshot {
    async fn update(&mut self, memory: &mut impl Memory, value: Bytes) -> Result<()> {
        self.0.update(memory, value).await
    }

    async fn scan(&mut self, memory: &mut impl Memory) -> Result<View> {
        self.0.scan(memory).await
    }

    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        self.0.recover(memory).await
    }

    fn quiet_scan(&self) -> Vec<Key> {
        dispatch!(&*self.0, snapshot => snapshot.quiet_scan())
    }
}
