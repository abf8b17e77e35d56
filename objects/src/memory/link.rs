//! The way from one process to its registers.

use bytes::Bytes;

use super::{Key, Show, Trail};
use crate::Result;

/// One atomic step on one register.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Step {
    /// Answered with the register's value.
    Read(Key),
    /// Answered with `None`.
    Write(Key, Option<Bytes>),
    /// See [`Memory::read_exclusive`](super::Memory::read_exclusive). Every link
    /// but the explorer's refuses it.
    ReadExclusive(Key),
}

/// Carries one process's steps to the registers, and their replies back.
///
/// Steps run in the order in which they were sent, each at most once. That holds
/// for steps whose replies were discarded, too: such a step may still run, but
/// not after a later one.
pub trait Link: Send {
    /// This process's id, from 0.
    fn process(&self) -> usize;

    /// How many processes share the registers.
    fn processes(&self) -> usize;

    /// Starts a list of steps, of any length. The list is not atomic.
    ///
    /// Every reply to earlier lists has been received or discarded by now.
    fn send(&mut self, steps: Vec<Step>);

    /// Waits for the reply to the next step of the list.
    fn receive(&mut self) -> impl Future<Output = Result<Option<Bytes>>> + Send;

    /// Gives up the replies that have not been received yet, if there are any.
    fn discard(&mut self);

    /// Whether hinted reads are sent early. Without that, the link carries exactly
    /// the algorithm's own steps, which is what a schedule lists.
    fn reads_ahead(&self) -> bool {
        true
    }

    #[doc(hidden)]
    #[deprecated(since = "0.1.2", note = "an algorithm takes the same steps over every link")]
    fn has_latency(&self) -> bool {
        false
    }

    /// See [`Memory::use_reserve`](super::Memory::use_reserve).
    fn use_reserve(&mut self, _allowed: bool) {}

    /// See [`Memory::describe`](super::Memory::describe).
    fn describe(&mut self, _key: &Key, _show: Show) {}

    /// What this process has seen, if the link keeps track. Such a link records
    /// each reply as it is received, and marks rewrite the trail in between.
    fn trail(&mut self) -> Option<&mut Trail> {
        None
    }
}
