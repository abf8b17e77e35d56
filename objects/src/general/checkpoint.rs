//! Replicas saved in registers, for processes whose nodes have been freed.
//!
//! Each process saves its own, since a stalled writer of a shared one could put
//! an old replica over a new. A replica may outgrow a register, so it is cut into
//! chunks. These go to one of two slots in turn, and then a head names the slot.
//!
//! Chunks are written in rising order and freed in falling order. So whatever a
//! crash leaves in a slot begins at chunk 0, where it can be found.
//!
//! A pruner writes its own head and then empties the others. A collect of the heads
//! is not a snapshot, so it may pass the new head before it is written, and reach the old
//! one after it is emptied. It then shows an older checkpoint, or none at all.

use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::node::size;
use crate::{Key, Memory, Result, Shared};

/// The registers `checkpoint/p` and `checkpoint/p/SLOT/CHUNK`.
#[derive(Clone, Debug, Hash)]
pub(super) struct Checkpoints {
    heads: Arc<[Shared<Head>]>,
    chunk_bytes: usize,
}

/// Describes one process's checkpoint, or is [emptied](Self::emptied).
///
/// A head never repeats: each checkpoint has a larger view than the one before, and by the
/// time that a head is emptied again, more nodes have been freed.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Head {
    pub view: Vec<u64>,
    /// Every node beyond `view` has seen this view. The next pruner frees the nodes in it.
    pub floor: Vec<u64>,
    /// The nodes that had been freed when this was written.
    pub freed: Vec<u64>,
    pub bytes: u64,
    slot: bool,
}

impl Head {
    /// The checkpoint with the largest view, and whose it is.
    pub(super) fn newest(heads: &[Option<Self>]) -> Option<(usize, &Self)> {
        let heads = heads.iter().enumerate();
        let written = heads.filter_map(|(process, head)| Some((process, head.as_ref()?)));
        written.filter(|(_, head)| !head.is_emptied()).max_by_key(|(_, head)| size(&head.view))
    }

    /// What stays of this head once its checkpoint is freed.
    ///
    /// Clients of version 0.1.1 may take it for a checkpoint's, so its floor must be true
    /// of its view. They themselves leave the old floor, which is not.
    fn emptied(&self) -> Self {
        let nothing = vec![0; self.view.len()];
        Self { view: nothing.clone(), floor: nothing, bytes: 0, ..self.clone() }
    }

    fn is_emptied(&self) -> bool {
        self.bytes == 0
    }

    /// The head of the checkpoint that its process saves after `previous`.
    pub(super) fn after(
        previous: Option<&Self>,
        view: Vec<u64>,
        floor: Vec<u64>,
        freed: Vec<u64>,
        bytes: usize,
    ) -> Self {
        Self { view, floor, freed, bytes: bytes as u64, slot: spare_slot(previous) }
    }
}

/// A checkpoint that has been read whole.
pub(super) struct Checkpoint {
    /// The register of its head.
    pub key: Key,
    pub view: Vec<u64>,
    /// The encoded replica.
    pub bytes: Vec<u8>,
}

/// The chunks of a checkpoint that have been read so far.
#[derive(Clone, Debug, Hash)]
pub(super) struct Download {
    process: usize,
    head: Head,
    chunks: Vec<Bytes>,
}

/// The most bytes in one encoded replica. A larger one is not saved, and then no
/// more nodes are freed.
pub(super) const CHECKPOINT_LIMIT: u64 = 1 << 30;

/// The slot that a process writes next.
fn spare_slot(head: Option<&Head>) -> bool {
    head.is_some_and(|head| !head.slot)
}

fn chunk_key(process: usize, slot: bool, chunk: usize) -> Key {
    format!("checkpoint/{process}/{}/{chunk}", u8::from(slot)).into()
}

async fn free(memory: &mut impl Memory, process: usize, slot: bool, chunks: usize) -> Result<()> {
    for chunk in (0..chunks).rev() {
        memory.write(&chunk_key(process, slot, chunk), None).await?;
    }
    Ok(())
}

/// Frees whatever is in a slot that no head describes.
async fn free_leftovers(memory: &mut impl Memory, process: usize, slot: bool) -> Result<()> {
    let mut chunks = 0;
    while memory.read(&chunk_key(process, slot, chunks)).await?.is_some() {
        chunks += 1;
    }
    free(memory, process, slot, chunks).await
}

impl Checkpoints {
    pub(super) fn new(processes: usize, chunk_bytes: usize) -> Self {
        Self { heads: Shared::array("checkpoint", processes), chunk_bytes }
    }

    fn count_chunks(&self, head: &Head) -> usize {
        head.bytes.div_ceil(self.chunk_bytes as u64) as usize
    }

    pub(super) fn head_keys(&self) -> impl Iterator<Item = Key> {
        self.heads.iter().map(Shared::key)
    }

    pub(super) async fn heads(&self, memory: &mut impl Memory) -> Result<Vec<Option<Head>>> {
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

    pub(super) async fn write_head(&self, memory: &mut impl Memory, head: &Head) -> Result<()> {
        self.heads[memory.process()].write(memory, head).await
    }

    /// Replaces our `previous` checkpoint.
    pub(super) async fn save(
        &self,
        memory: &mut impl Memory,
        previous: Option<&Head>,
        head: &Head,
        mut bytes: Bytes,
    ) -> Result<()> {
        let me = memory.process();
        free_leftovers(memory, me, head.slot).await?;
        for index in 0..self.count_chunks(head) {
            let chunk = bytes.split_to(bytes.len().min(self.chunk_bytes));
            memory.write(&chunk_key(me, head.slot, index), Some(chunk)).await?;
        }
        self.write_head(memory, head).await?;
        free(memory, me, !head.slot, previous.map_or(0, |old| self.count_chunks(old))).await
    }

    /// Frees what an interrupted save of ours has left.
    pub(super) async fn recover(&self, memory: &mut impl Memory) -> Result<()> {
        let me = memory.process();
        let head = self.heads[me].read(memory).await?;
        free_leftovers(memory, me, spare_slot(head.as_ref())).await
    }

    /// Frees every chunk but those of our own checkpoint. Nobody may be saving.
    pub(super) async fn free_others(
        &self,
        memory: &mut impl Memory,
        heads: &[Option<Head>],
    ) -> Result<()> {
        let mut slots = Vec::new();
        for (process, head) in heads.iter().enumerate() {
            if let Some(head) = head
                && process != memory.process()
                && *head != head.emptied()
            {
                // The head changes first, so that a process which is loading starts again.
                self.heads[process].write(memory, &head.emptied()).await?;
                free(memory, process, head.slot, self.count_chunks(head)).await?;
            }
            let saved = head.as_ref().filter(|head| !head.is_emptied());
            let others = [false, true].into_iter();
            let others = others.filter(|&slot| saved.is_none_or(|head| head.slot != slot));
            slots.extend(others.map(|slot| (process, slot)));
        }
        memory.expect(slots.iter().map(|&(process, slot)| chunk_key(process, slot, 0)));
        for (process, slot) in slots {
            free_leftovers(memory, process, slot).await?;
        }
        Ok(())
    }

    /// Loads the newest checkpoint, if it is newer than `view`. What has been read
    /// stays in `download` if this is cut short.
    pub(super) async fn load(
        &self,
        memory: &mut impl Memory,
        view: &[u64],
        download: &mut Option<Download>,
    ) -> Result<Option<Checkpoint>> {
        let entry = memory.anchor();
        loop {
            memory.mark(entry, download);
            if download.as_ref().is_none_or(|begun| size(&begun.head.view) <= size(view)) {
                *download = self.find_newer(memory, view).await?;
            }
            let Some(Download { process, head, chunks }) = download else { return Ok(None) };
            let register = &self.heads[*process];
            let count = self.count_chunks(head);
            while chunks.len() < count {
                if chunks.len() + 1 == count {
                    memory.expect([register.key()]);
                }
                let chunk = memory.read(&chunk_key(*process, head.slot, chunks.len())).await?;
                chunks.push(chunk.unwrap_or_default());
            }
            // A slot is left alone while the head names it.
            let unchanged = register.read(memory).await?.as_ref() == Some(head);
            if let Some(Download { head, chunks, .. }) = download.take().filter(|_| unchanged) {
                let bytes = chunks.concat();
                return Ok(Some(Checkpoint { key: register.key(), view: head.view, bytes }));
            }
        }
    }

    async fn find_newer(&self, memory: &mut impl Memory, view: &[u64]) -> Result<Option<Download>> {
        let mut earlier = None;
        loop {
            let heads = self.heads(memory).await?;
            let newest = Head::newest(&heads).filter(|(_, head)| size(&head.view) > size(view));
            if let Some((process, head)) = newest {
                return Ok(Some(Download { process, head: head.clone(), chunks: Vec::new() }));
            }
            // Heads never repeat, so two equal collects are a snapshot.
            if earlier.as_ref() == Some(&heads) {
                return Ok(None);
            }
            earlier = Some(heads);
        }
    }
}
