//! Processes for the operations of a file that names none.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{Ending, Operation};

/// Gives each operation the lowest process that is free. They are in order of invocation.
pub(super) fn assign_processes(operations: &mut [Operation]) {
    let mut busy = BinaryHeap::new();
    let mut free = BinaryHeap::new();
    for operation in operations {
        while let Some(&Reverse((end, process))) = busy.peek()
            && end < operation.start
        {
            busy.pop();
            free.push(Reverse(process));
        }
        operation.process = free.pop().map_or(busy.len() as u32, |Reverse(process)| process);
        let end = if operation.ending == Ending::Unknown { u64::MAX } else { operation.end };
        busy.push(Reverse((end, operation.process)));
    }
}
