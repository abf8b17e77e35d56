//! An object and its implementation, by name.

use std::fmt;
use std::str::FromStr;

use super::snapshot::SnapshotName;
use super::{AnyObject, AnySnapshot, Call, Kind, Signature};
use crate::{Error, Result};

/// What an implementation guarantees.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Promise {
    /// Not even linearizability.
    Nothing,
    /// Linearizability.
    Linearizable,
    /// Strong linearizability.
    Strong,
}

/// A kind of object and one of its implementations.
///
/// It prints in full, as `snapshot:strong/flagged`, and parses back from that.
/// Two specs that print alike use their registers alike.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Spec {
    kind: Kind,
    pub(super) design: Design,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Design {
    Atomic,
    PlainRegister,
    RetryingRegister,
    StrongAba,
    PrintedAba,
    LinearizableAba,
    CollectCounter,
    Array(Option<u64>),
    /// A snapshot itself, or the sum or maximum of one.
    Snapshot(SnapshotName),
    General(SnapshotName),
}

impl Spec {
    /// The implementation that `--impl` names. The default is always strong.
    pub fn new(kind: Kind, implementation: Option<&str>) -> Result<Self> {
        use Kind::{Aba, Clock, Counter, Map, Max, Register, Set, Snapshot};
        let name = implementation.unwrap_or("strong");
        let parts: Vec<&str> = name.split('/').collect();
        let design = match (kind, &parts[..]) {
            (_, ["atomic"]) => Some(Design::Atomic),
            (Register, ["strong"]) => Some(Design::PlainRegister),
            (Register, ["retrying"]) => Some(Design::RetryingRegister),
            (Aba, ["strong"]) => Some(Design::StrongAba),
            (Aba, ["printed"]) => Some(Design::PrintedAba),
            (Aba, ["linearizable"]) => Some(Design::LinearizableAba),
            (Counter, ["collect"]) => Some(Design::CollectCounter),
            (Max, ["array"]) => Some(Design::Array(None)),
            (Max, ["array", bound]) => bound.parse().ok().map(Some).map(Design::Array),
            (Snapshot, _) | (Counter | Max, ["strong", ..]) => {
                SnapshotName::parse(&parts).map(Design::Snapshot)
            }
            (Register | Aba, _) => None,
            (_, ["general"]) | (Set | Map | Clock, ["strong"]) => {
                SnapshotName::parse(&["strong"]).map(Design::General)
            }
            (_, ["general", root @ ..]) => SnapshotName::parse(root).map(Design::General),
            _ => None,
        };
        design.map(|design| Self { kind, design }).ok_or_else(|| {
            let choices = Self::choices(kind).join(", ");
            let nested = match kind {
                Register | Aba => "",
                _ => "; A/B builds A over the snapshot B",
            };
            Error::Invalid(format!(
                "{kind} has no implementation {name:?}; choose from {choices}{nested}"
            ))
        })
    }

    /// The implementations of a kind that run on registers, the default first.
    /// Those built over a snapshot appear with one choice of it or two.
    pub fn choices(kind: Kind) -> &'static [&'static str] {
        match kind {
            Kind::Register => &["strong", "retrying"],
            Kind::Aba => &["strong", "printed", "linearizable"],
            Kind::Snapshot => &[
                "strong",
                "strong/double-collect",
                "versioned",
                "no-aba/double-collect",
                "flagged",
                "double-collect",
                "afek",
                "collect",
            ],
            Kind::Counter => {
                &["strong", "strong/double-collect", "collect", "general", "general/double-collect"]
            }
            Kind::Max => &["strong", "array", "array/1000000", "general"],
            Kind::Set | Kind::Map | Kind::Clock => &["general", "general/double-collect"],
        }
    }

    /// The kind of object.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// The implementation's full name, such as `general/strong/flagged`.
    pub fn implementation(&self) -> String {
        match &self.design {
            Design::Atomic => "atomic".into(),
            Design::PlainRegister | Design::StrongAba => "strong".into(),
            Design::RetryingRegister => "retrying".into(),
            Design::PrintedAba => "printed".into(),
            Design::LinearizableAba => "linearizable".into(),
            Design::CollectCounter => "collect".into(),
            Design::Array(None) => "array".into(),
            Design::Array(Some(bound)) => format!("array/{bound}"),
            Design::Snapshot(name) => name.to_string(),
            Design::General(root) => format!("general/{root}"),
        }
    }

    /// What the implementation guarantees.
    pub fn promise(&self) -> Promise {
        match &self.design {
            Design::RetryingRegister | Design::LinearizableAba | Design::CollectCounter => {
                Promise::Linearizable
            }
            Design::Snapshot(name) | Design::General(name) => name.promise(),
            _ => Promise::Strong,
        }
    }

    /// Whether it is `atomic` or built over that, so that no server can run it.
    pub fn is_ideal(&self) -> bool {
        match &self.design {
            Design::Snapshot(name) | Design::General(name) => *name.base() == SnapshotName::Atomic,
            design => *design == Design::Atomic,
        }
    }

    /// Whether its link resends after a break. The `retrying` register's does not,
    /// and the algorithm sees the error.
    pub fn resends(&self) -> bool {
        self.design != Design::RetryingRegister
    }

    /// The operations that this implementation has.
    pub fn operations(&self) -> Vec<Signature> {
        let lacks: &[&str] = match self.design {
            Design::CollectCounter => &["add", "reset"],
            Design::Snapshot(_) => &["reset"],
            _ => &[],
        };
        let mut operations = self.kind.operations();
        operations.retain(|operation| !lacks.contains(&operation.name));
        operations
    }

    /// Refuses a call that is not one of its operations, and says why.
    pub fn validate(&self, call: &Call) -> Result<()> {
        let owner = format!("the {} {}", self.implementation(), self.kind);
        self.kind.validate_among(&self.operations(), &owner, call)
    }

    /// One process's side of the object, with fresh locals.
    pub fn build(&self, processes: usize) -> AnyObject {
        AnyObject::new(self, processes)
    }

    /// The snapshot that this object is, or is built over.
    pub fn snapshot(&self, processes: usize) -> Option<AnySnapshot> {
        match &self.design {
            Design::Snapshot(name) | Design::General(name) => Some(name.build("", processes)),
            _ => None,
        }
    }
}

impl fmt::Display for Spec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.kind, self.implementation())
    }
}

impl FromStr for Spec {
    type Err = Error;

    /// Parses `KIND` or `KIND:IMPLEMENTATION`.
    fn from_str(text: &str) -> Result<Self> {
        match text.split_once(':') {
            Some((kind, implementation)) => Self::new(kind.parse()?, Some(implementation)),
            None => Self::new(text.parse()?, None),
        }
    }
}
