//! Exploring an algorithm of your own: a max-register with one register a process.
//!
//! Run it with `cargo run -p slmem-explore --example own_algorithm`.

use slmem_explore::Explorer;
use slmem_explore::program::Program;
use slmem_explore::{Error, Verdict};
use slmem_objects::types::Max;
use slmem_objects::types::RegisterOperation::{self, Read, Write};
use slmem_objects::{Memory, Object, Result, Shared};

/// Each process keeps its largest write in its own register, and a read collects.
#[derive(Clone, Default, Hash)]
struct CollectMax {
    largest: u64,
}

impl Object for CollectMax {
    type Operation = RegisterOperation<u64>;
    type Response = Option<u64>;

    async fn execute(
        &mut self,
        memory: &mut impl Memory,
        operation: &Self::Operation,
    ) -> Result<Option<u64>> {
        let registers = Shared::<u64>::array("largest", memory.processes());
        if let Write(value) = *operation {
            self.largest = self.largest.max(value);
            registers[memory.process()].write(memory, &self.largest).await?;
            return Ok(None);
        }
        let all = Shared::collect(&registers, memory).await?;
        Ok(Some(all.into_iter().flatten().max().unwrap_or(0)))
    }
}

fn main() -> Result<(), Error> {
    let program = Program::of([[Write(2)], [Write(1)], [Read]]);
    let explored = Explorer::new(CollectMax::default(), Max::default()).explore(&program)?;
    println!(
        "{} in {} states\n\n{}",
        explored.verdict,
        explored.states,
        explored.witness.unwrap_or_default()
    );

    // The read can miss the 2, which has returned, and then see the later 1.
    assert_eq!(explored.verdict, Verdict::NotLinearizable);
    Ok(())
}

#[test]
fn the_collect_is_caught() -> Result<(), Error> {
    main()
}
