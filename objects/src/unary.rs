//! Helmi, Higham and Woelfel's max-register: the paper's `maxreg`.

use std::sync::Arc;

use crate::types::{Data, RegisterOperation};
use crate::{Error, Key, Memory, Object, Result, Shared};

/// The most that one write may raise the value by. It writes that many registers.
const RISE_LIMIT: u64 = 1 << 20;

/// A writer that is further behind than this looks before it writes.
const BLIND_WRITES: u64 = 64;

/// A strongly linearizable max-register in unary, whose values carry a payload.
///
/// Writing x sets `R[1]` to `R[x]` in rising order, so the cells that are set
/// always form a prefix. A write takes effect when `R[x]` is first set, and a
/// read when it finds `R[t + 1]` unset. Writes are wait-free. Reads are wait-free
/// if there is a bound, and otherwise lock-free.
///
/// Departures from the paper's `maxreg`, both of which rest on that prefix:
///
/// - A process does not write again the cells that it knows to be set.
/// - A process that is behind doubles its stride, and so catches up in
///   O(log² x) reads.
#[derive(Clone, Debug, Hash)]
pub struct Array<P = ()> {
    prefix: Arc<str>,
    /// B.
    bound: u64,
    /// t: a value that was written. Every cell up to it is set.
    known: u64,
    /// The payload of `known`.
    payload: P,
}

impl<P: Data + Default> Array<P> {
    /// A register for values up to `bound`, whose keys begin with `prefix`.
    pub fn bounded(prefix: &str, bound: u64) -> Self {
        Self { prefix: prefix.into(), bound, known: 0, payload: P::default() }
    }

    /// A register that takes as many cells as its value needs.
    pub fn unbounded(prefix: &str) -> Self {
        Self::bounded(prefix, u64::MAX)
    }

    /// `maxRead`: the largest value written, and its payload.
    pub async fn read(&mut self, memory: &mut impl Memory) -> Result<(u64, P)> {
        self.climb(memory, u64::MAX).await?;
        Ok((self.known, self.payload.clone()))
    }

    /// `maxWrite`. Equal values must carry equal payloads.
    pub async fn write(&mut self, memory: &mut impl Memory, value: u64, payload: P) -> Result<()> {
        if value > self.bound {
            let bound = self.bound;
            return Err(Error::Invalid(format!(
                "{value} is over this max-register's bound of {bound}"
            )));
        }
        if value.saturating_sub(self.known) > BLIND_WRITES {
            self.climb(memory, value).await?;
        }
        if value.saturating_sub(self.known) > RISE_LIMIT {
            return Err(Error::Invalid(format!(
                "an array max-register rises by at most {RISE_LIMIT} in one write, and {value} is \
                 further than that above {}",
                self.known
            )));
        }
        self.fill(memory, self.known, (value, payload)).await
    }

    /// Recovers from an interrupted operation, whose writes may not have landed.
    pub fn forget(&mut self) {
        self.known = 0;
        self.payload = P::default();
    }

    /// The one register that a read reads when nothing has changed.
    pub fn quiet_read(&self) -> Key {
        self.cell(self.known.saturating_add(1)).key()
    }

    pub(crate) fn cell(&self, index: u64) -> Shared<(u64, P)> {
        Shared::new(format!("{}R/{index}", self.prefix))
    }

    /// Helps and adopts larger writes, until there is none or `enough` is reached.
    async fn climb(&mut self, memory: &mut impl Memory, enough: u64) -> Result<()> {
        let entry = memory.anchor();
        let mut stride = 1u64;
        while self.known < enough {
            let index = self.known.saturating_add(stride);
            let cell = self.cell(index);
            match cell.read(memory).await? {
                None if stride == 1 => break,
                None => stride = 1,
                Some((value, _)) if value < index || value - index > RISE_LIMIT => {
                    return Err(cell.undecodable(format!("no write puts {value} there")));
                }
                Some(written) => {
                    self.fill(memory, index, written).await?;
                    stride = stride.saturating_mul(2);
                }
            }
            memory.mark(entry, &(&self, stride));
        }
        Ok(())
    }

    /// Sets the cells after `set`, up to the written value.
    async fn fill(&mut self, memory: &mut impl Memory, set: u64, written: (u64, P)) -> Result<()> {
        if written.0 > self.known {
            let bytes = Shared::encode(&written)?;
            for below in set..written.0 {
                self.cell(below + 1).write_encoded(memory, bytes.clone()).await?;
            }
            (self.known, self.payload) = written;
        }
        Ok(())
    }
}

impl Object for Array {
    type Operation = RegisterOperation<u64>;
    type Response = Option<u64>;

    async fn execute(
        &mut self,
        memory: &mut impl Memory,
        operation: &Self::Operation,
    ) -> Result<Option<u64>> {
        memory.use_reserve(*operation == RegisterOperation::Read);
        match *operation {
            RegisterOperation::Write(value) => self.write(memory, value, ()).await.map(|()| None),
            RegisterOperation::Read => Ok(Some(self.read(memory).await?.0)),
        }
    }

    async fn recover(&mut self, _memory: &mut impl Memory) -> Result<()> {
        self.forget();
        Ok(())
    }
}
