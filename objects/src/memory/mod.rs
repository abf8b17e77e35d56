//! Registers as an algorithm sees them, and the lists of steps beneath.
//!
//! An algorithm reads and writes a [`Memory`], one step at a time. The
//! [`Pipeline`] is the memory that gathers those steps into lists, to save round
//! trips, and sends them over a [`Link`]. A network session is a link, and so is
//! the explorer. [`Local`] has links to registers in this program, for trying things out.

mod any;
mod key;
mod link;
mod local;
mod pipeline;
mod shared;
mod shown;
mod trail;

use std::hash::Hash;

use bytes::Bytes;

#[doc(hidden)]
pub use any::AnyMemory;
pub(crate) use any::{Boxed, DynHash};
pub use key::Key;
pub use link::{Link, Step};
pub use local::{Local, LocalLink};
pub use pipeline::Pipeline;
pub use shared::Shared;
pub use shown::{Show, show_bytes};
pub use trail::Trail;

use crate::Result;

/// The most bytes that an object puts in one register.
pub const REGISTER_LIMIT: usize = 1 << 20;
/// The most processes that share an object.
pub const PROCESS_LIMIT: usize = 1024;
/// The one register that an algorithm may not use. In it, clients ask each other to wait.
pub const RESERVED_KEY: &str = "slmem:wait";

/// Atomic multi-reader multi-writer registers, as one process sees them.
///
/// Other processes may take steps between any two of this one's.
///
/// ```
/// use slmem_objects::memory::Local;
/// use slmem_objects::{Key, Memory, Pipeline};
///
/// # futures::executor::block_on(async {
/// let registers = Local::new(2);
/// let (mut writer, mut reader) = (Pipeline::new(registers.link(0)), Pipeline::new(registers.link(1)));
/// let key = Key::from("greeting");
///
/// writer.write(&key, Some("hello".into())).await?;
/// assert_eq!(reader.read(&key).await?, None, "the write is still queued");
/// writer.flush().await?;
/// assert_eq!(reader.read(&key).await?, Some("hello".into()));
/// # Ok::<(), slmem_objects::Error>(()) }).unwrap();
/// ```
pub trait Memory: Send {
    /// This process's id, from 0.
    fn process(&self) -> usize;

    /// How many processes share the registers.
    fn processes(&self) -> usize;

    /// Reads a register. `None` is unset, the paper's ⊥.
    fn read(&mut self, key: &Key) -> impl Future<Output = Result<Option<Bytes>>> + Send;

    /// Writes a register, or frees it with `None`.
    ///
    /// The write may still be on its way when this returns. It lands before this
    /// process's next step, and before its operation ends.
    fn write(&mut self, key: &Key, value: Option<Bytes>)
    -> impl Future<Output = Result<()>> + Send;

    /// Reads a register, and lets no other process in before this one's next step.
    ///
    /// No register offers this. It lets the explorer run the ideal objects of
    /// [`atomic`](crate::atomic), and fails on any other link.
    fn read_exclusive(&mut self, key: &Key) -> impl Future<Output = Result<Option<Bytes>>> + Send;

    /// Waits for the queued writes, and drops hints and reads that were sent ahead.
    fn flush(&mut self) -> impl Future<Output = Result<()>> + Send {
        async { Ok(()) }
    }

    /// Says whether the writes from here on may use the room that a full server keeps
    /// in reserve. That is for operations that leave no more stored than they found.
    /// It is off when an operation starts, and on during a recovery.
    fn use_reserve(&mut self, _allowed: bool) {}

    #[doc(hidden)]
    #[deprecated(since = "0.1.2", note = "an algorithm takes the same steps over every link")]
    fn has_latency(&self) -> bool {
        false
    }

    /// Says how to show people what a register holds. The explorer's witnesses use that,
    /// and [`Shared`] says it for every register that it writes.
    fn describe(&mut self, _key: &Key, _show: Show) {}

    /// Hints that these reads come next, ahead of any hinted earlier.
    ///
    /// A right hint saves round trips, and a wrong one costs only wasted reads.
    fn expect(&mut self, keys: impl IntoIterator<Item = Key>);

    /// Withdraws every hint.
    fn expect_nothing(&mut self);

    /// Names all that this process has seen so far, for [`mark`](Self::mark).
    fn anchor(&mut self) -> Trail;

    /// Promises that, of all it has seen since the anchor, this process remembers
    /// only `state`.
    ///
    /// The explorer merges the executions that reach one mark with equal states,
    /// which is what makes a retry loop finite. Take the anchor on entering a
    /// function, so that it stands for what the callers remember. Leaving a live
    /// variable out of `state` hides bugs. Over a network this does nothing.
    #[track_caller]
    fn mark(&mut self, since: Trail, state: &impl Hash);

    /// An [`anchor`](Self::anchor) for a method whose marks all name `own`.
    ///
    /// A plain anchor also stands for what `own` was on entry, and so keeps executions
    /// apart long after that is forgotten. This one does not, if the method is a whole
    /// operation or was called after [`mark_before`](Self::mark_before).
    fn anchor_of(&mut self, _own: &impl Hash) -> Trail {
        self.anchor()
    }

    /// A [`mark`](Self::mark) of `state` and `callee`, just before a method of `callee`.
    #[track_caller]
    fn mark_before(&mut self, since: Trail, state: &impl Hash, callee: &impl Hash) {
        self.mark(since, &(state, callee));
    }

    /// This memory with its type erased. One that is erased already is not wrapped again.
    #[doc(hidden)]
    fn erased(&mut self) -> AnyMemory<'_>
    where
        Self: Sized,
    {
        AnyMemory::new(self)
    }
}
