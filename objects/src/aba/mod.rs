//! The strongly linearizable ABA-detecting register.
//!
//! Its read returns the value, and whether anything was written since this
//! process's last read: see [`types::AbaRegister`](crate::types::AbaRegister).
//! It takes n + 1 registers of bounded size.
//!
//! Every value is written with a tag. A reader announces the tag that it saw,
//! and writers keep from reusing announced tags, so a tag that is unchanged
//! means that nothing was written. [`Strong`] is the form to use, and
//! [`Printed`] follows the paper step for step.

mod printed;
mod strong;
pub(crate) mod tags;

use std::hash::Hash;

pub use printed::Printed;
pub use strong::Strong;

use crate::types::Data;
use crate::{Key, Memory, Result};

/// An ABA-detecting register, as the snapshots use it.
///
/// Strong linearizability composes, so the explorer can check a snapshot over
/// [`AtomicAba`](crate::atomic::AtomicAba), and [`Strong`] on its own. `Hash` must
/// cover all local state.
pub trait Detecting<V>: Hash + Send + Sync {
    /// The value, and whether there was a write since this process's last read.
    fn read(
        &mut self,
        memory: &mut impl Memory,
    ) -> impl Future<Output = Result<(Option<V>, bool)>> + Send;

    /// A write that this process's next read does not report, nor any write before it.
    fn write_seen(
        &mut self,
        memory: &mut impl Memory,
        value: V,
    ) -> impl Future<Output = Result<()>> + Send;

    /// See [`Object::recover`](crate::Object::recover).
    fn recover(&mut self, memory: &mut impl Memory) -> impl Future<Output = Result<()>> + Send;

    /// The plain read that a read takes when nothing has changed, as a
    /// [hint](Memory::expect).
    fn quiet_read(&self) -> Option<Key>;

    /// The register itself, if it is a [`Strong`], whose steps can be taken apart.
    #[doc(hidden)]
    fn tagged(&mut self) -> Option<&mut Strong<V>> {
        None
    }
}

/// An ABA-detecting register with one more operation, which announces nothing.
pub trait Glancing<V>: Detecting<V> {
    /// What a read would return. Unlike a read, it leaves the change to be reported again.
    fn glance(
        &self,
        memory: &mut impl Memory,
    ) -> impl Future<Output = Result<(Option<V>, bool)>> + Send;

    /// The one register that a glance reads, as a [hint](Memory::expect).
    fn glanced_at(&self) -> Key;
}

/// A glance if the register is a [`Strong`], and otherwise a read.
pub(crate) async fn glance_or_read<V: Data>(
    register: &mut impl Detecting<V>,
    memory: &mut impl Memory,
) -> Result<(Option<V>, bool)> {
    match register.tagged() {
        Some(strong) => strong.glance(memory).await,
        None => register.read(memory).await,
    }
}

/// Makes an [`Object`](crate::Object) of a register with `read`, `write` and `recover`.
macro_rules! impl_object {
    ($register:ident) => {
        impl<V: $crate::types::Data> $crate::Object for $register<V> {
            type Operation = $crate::types::RegisterOperation<V>;
            type Response = Option<(Option<V>, bool)>;

            async fn execute(
                &mut self,
                memory: &mut impl Memory,
                operation: &Self::Operation,
            ) -> Result<Self::Response> {
                use $crate::types::RegisterOperation::{Read, Write};
                memory.use_reserve(matches!(operation, Read));
                match operation {
                    Write(value) => self.write(memory, value.clone()).await.map(|()| None),
                    Read => self.read(memory).await.map(Some),
                }
            }

            async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
                $register::recover(self, memory).await
            }
        }
    };
}
pub(crate) use impl_object;
