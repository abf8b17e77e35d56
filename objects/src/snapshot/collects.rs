//! Reading an array of registers twice, which several snapshots do.

use crate::types::Data;
use crate::{Key, Memory, Result, Shared};

/// Collects twice, and gives the values if the two collects agree.
pub(super) async fn collect_twice<T: Data>(
    registers: &[Shared<T>],
    memory: &mut impl Memory,
) -> Result<Option<Vec<Option<T>>>> {
    let entry = memory.anchor();
    let mut agreed = Some(Shared::collect(registers, memory).await?);
    memory.expect(registers.iter().map(Shared::key));
    for (index, register) in registers.iter().enumerate() {
        let value = register.read(memory).await?;
        agreed = agreed.filter(|first| first[index] == value);
        memory.mark(entry, &(index, &agreed));
    }
    Ok(agreed)
}

/// The reads of two collects.
pub(crate) fn twice<T: Data>(registers: &[Shared<T>]) -> Vec<Key> {
    registers.iter().chain(registers).map(Shared::key).collect()
}
