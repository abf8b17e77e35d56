//! Reading an array of registers twice, which several snapshots do.

use bytes::Bytes;

use crate::types::Data;
use crate::{Key, Memory, Result, Shared};

/// Collects twice, and gives the values if the two collects agree.
pub(super) async fn collect_twice<T: Data>(
    registers: &[Shared<T>],
    memory: &mut impl Memory,
) -> Result<Option<Vec<Option<T>>>> {
    let entry = memory.anchor();
    memory.expect(registers.iter().map(Shared::key));
    // Values are compared as they are stored, and decoded once.
    let mut first = Vec::with_capacity(registers.len());
    for register in registers {
        first.push(memory.read(&register.key()).await?);
    }
    let mut agreed = Some(first);
    memory.expect(registers.iter().map(Shared::key));
    for (index, register) in registers.iter().enumerate() {
        let value = memory.read(&register.key()).await?;
        agreed = agreed.filter(|first| first[index] == value);
        memory.mark(entry, &(index, &agreed));
    }
    let decode = |(register, bytes): (&Shared<T>, Option<Bytes>)| {
        bytes.map(|bytes| register.decode(&bytes)).transpose()
    };
    agreed.map(|values| registers.iter().zip(values).map(decode).collect()).transpose()
}

/// The reads of two collects.
pub(crate) fn twice<T: Data>(registers: &[Shared<T>]) -> Vec<Key> {
    registers.iter().chain(registers).map(Shared::key).collect()
}
