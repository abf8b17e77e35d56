//! One operation in the precedence graph.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::types::{Data, SimpleType};
use crate::{Error, Key, Result, cbor};

/// The most bytes in one encoded operation of a simple type.
pub const OPERATION_LIMIT: usize = 64 << 10;

/// An operation, and the operations that came before it.
///
/// Process p's i-th node, counting from 1, is in the register `node/p/i`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Node<O> {
    /// `preceding`: how many nodes of each process its scan saw. Views come from
    /// one snapshot, so of any two, one includes the other.
    pub view: Vec<u64>,
    /// `invocation`.
    pub operation: O,
}

/// The address of a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(super) struct NodeId {
    pub process: usize,
    pub number: u64,
}

impl NodeId {
    pub(super) fn key(self) -> Key {
        format!("node/{}/{}", self.process, self.number).into()
    }

    pub(super) fn is_in(self, view: &[u64]) -> bool {
        view.get(self.process).is_some_and(|&count| self.number <= count)
    }
}

impl<O: Data> Node<O> {
    /// Decodes the node that was read from `key`.
    pub fn decode(key: &Key, bytes: &[u8], processes: usize) -> Result<Self> {
        let (view, operation): (Vec<u64>, O) = cbor::decode(key, bytes)?;
        if view.len() != processes {
            return Err(Error::undecodable(key, "its view has the wrong length"));
        }
        Ok(Self { view, operation })
    }

    pub(super) fn encode(&self) -> Result<Bytes> {
        cbor::encode(&(&self.view, &self.operation))
    }
}

/// Refuses an operation that would stop every process that came to read it.
pub(super) fn admit<O: Data>(operation: &O) -> Result<()> {
    // A checkpoint holds operations inside a few more levels than a node does.
    let nested = [[[[[[operation]]]]]];
    let bytes = cbor::encode(&nested)?;
    Error::check_size(bytes.len(), OPERATION_LIMIT)?;
    match ciborium::from_reader::<[[[[[[O; 1]; 1]; 1]; 1]; 1]; 1], _>(&bytes[..]) {
        Ok([[[[[[decoded]]]]]]) if decoded == *operation => Ok(()),
        _ => Err(Error::Invalid("the operation does not decode to what was encoded".into())),
    }
}

/// Whether an operation reads back from its node as itself.
pub(crate) fn survives_a_node<T: SimpleType>(operation: &T::Operation) -> bool {
    !matches!(admit(operation), Err(Error::Invalid(_)))
}

/// The nodes that are in `upper` and not in `lower`.
pub(super) fn between(lower: &[u64], upper: &[u64]) -> impl Iterator<Item = NodeId> + Send + use<> {
    let ranges: Vec<_> = lower.iter().zip(upper).map(|(&low, &high)| low..high).collect();
    ranges
        .into_iter()
        .enumerate()
        .flat_map(|(process, below)| below.map(move |below| NodeId { process, number: below + 1 }))
}

/// How many nodes a view holds. Views are ordered by this.
pub(super) fn size(view: &[u64]) -> u64 {
    view.iter().copied().fold(0, u64::saturating_add)
}

/// The paper's dominance: `a` overwrites `b`, and if that is mutual, `a` belongs
/// to the higher process.
pub(super) fn dominates<O>(
    overwrites: impl Fn(&O, &O) -> bool,
    (p, a): (usize, &O),
    (q, b): (usize, &O),
) -> bool {
    overwrites(a, b) && (p > q || !overwrites(b, a))
}
