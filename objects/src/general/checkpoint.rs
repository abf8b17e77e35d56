//! Replicas saved in registers, for processes whose nodes have been freed.
//!
//! Each process saves its own, since a stalled writer of a shared one could put
//! an old replica over a new. A replica may outgrow a register, so it is cut into
//! chunks. These go to one of two slots in turn, and then a head names the slot.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::node::size;
use super::replica::Replica;
use crate::memory::REGISTER_LIMIT;
use crate::types::SimpleType;
use crate::{Key, Memory, Result, Shared, cbor};

/// The registers `checkpoint/p` and `checkpoint/p/SLOT/CHUNK`.
#[derive(Clone, Debug, Hash)]
pub(super) struct Checkpoints {
    heads: Arc<[Shared<Head>]>,
}

/// Describes one process's checkpoint. Its view only grows, so it never repeats.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Head {
    view: Vec<u64>,
    /// The replica's floor. The next pruner frees the nodes in it.
    pub floor: Vec<u64>,
    /// The nodes that had been freed when this was written.
    pub freed: Vec<u64>,
    pub bytes: u64,
    slot: bool,
}

impl Head {
    /// The checkpoint with the largest view, and whose it is.
    pub fn newest(heads: &[Option<Self>]) -> Option<(usize, &Self)> {
        let heads = heads.iter().enumerate();
        let saved = heads.filter_map(|(process, head)| Some((process, head.as_ref()?)));
        saved.max_by_key(|(_, head)| size(&head.view))
    }

    fn chunks(&self, process: usize) -> impl Iterator<Item = Key> + Send + use<> {
        let slot = u8::from(self.slot);
        (0..self.bytes.div_ceil(REGISTER_LIMIT as u64))
            .map(move |chunk| format!("checkpoint/{process}/{slot}/{chunk}").into())
    }
}

/// The most bytes in one encoded replica. A larger one is not saved, and then no
/// more nodes are freed.
const CHECKPOINT_LIMIT: u64 = 1 << 30;

impl Checkpoints {
    pub fn new(processes: usize) -> Self {
        Self { heads: Shared::array("checkpoint", processes) }
    }

    pub fn head_keys(&self) -> impl Iterator<Item = Key> {
        self.heads.iter().map(Shared::key)
    }

    pub async fn heads(&self, memory: &mut impl Memory) -> Result<Vec<Option<Head>>> {
        let heads = Shared::collect(&self.heads, memory).await?;
        for (register, head) in self.heads.iter().zip(&heads) {
            if let Some(Head { view, floor, freed, bytes, .. }) = head
                && ([view, floor, freed].iter().any(|counts| counts.len() != heads.len())
                    || *bytes > CHECKPOINT_LIMIT)
            {
                return Err(register.undecodable("it describes no checkpoint"));
            }
        }
        Ok(heads)
    }

    /// Replaces our `previous` checkpoint.
    pub async fn save<T: SimpleType>(
        &self,
        memory: &mut impl Memory,
        previous: Option<&Head>,
        replica: &Replica<T>,
        freed: Vec<u64>,
    ) -> Result<()> {
        let me = memory.process();
        let mut bytes = cbor::encode(replica)?;
        let head = Head {
            view: replica.view(),
            floor: replica.floor().to_vec(),
            freed,
            bytes: bytes.len() as u64,
            slot: previous.is_some_and(|head| !head.slot),
        };
        if head.bytes > CHECKPOINT_LIMIT {
            return Ok(());
        }
        for key in head.chunks(me) {
            let chunk = bytes.split_to(bytes.len().min(REGISTER_LIMIT));
            memory.write(&key, Some(chunk)).await?;
        }
        self.heads[me].write(memory, &head).await?;
        if let Some(previous) = previous {
            for key in previous.chunks(me) {
                memory.write(&key, None).await?;
            }
        }
        Ok(())
    }

    /// Loads the newest checkpoint, if it is newer than `view`.
    pub async fn load<T: SimpleType>(
        &self,
        memory: &mut impl Memory,
        view: &[u64],
    ) -> Result<Option<Replica<T>>> {
        let entry = memory.anchor();
        loop {
            memory.mark(entry, &());
            let heads = self.heads(memory).await?;
            let newest = Head::newest(&heads).filter(|(_, head)| size(&head.view) > size(view));
            let Some((process, head)) = newest else {
                return Ok(None);
            };
            let register = &self.heads[process];
            memory.expect([register.key()]);
            let mut bytes = Vec::new();
            for key in head.chunks(process) {
                bytes.extend_from_slice(&memory.read(&key).await?.unwrap_or_default());
            }
            // A slot is left alone while the head names it.
            if register.read(memory).await?.as_ref() == Some(head) {
                let replica: Replica<T> = cbor::decode(&register.key(), &bytes)?;
                if !replica.is_well_formed(heads.len()) || replica.view() != head.view {
                    return Err(register.undecodable("its replica does not match it"));
                }
                return Ok(Some(replica));
            }
        }
    }
}
