//! Decides the ABA-detecting register as the snapshots use it, for every program of two
//! processes that write, read and glance.
//!
//! The snapshots write with `write_seen`, after which the writer's own next read reports
//! no change. A glance is a read that leaves the change to be reported again. That is a type
//! of its own, which the command line does not have.
//!
//! Run it with `cargo run --example aba_layer`.

use std::time::Duration;

use serde_json::json;
use slmem_explore::program::Program;
use slmem_explore::{Decided, Error, Explorer, Limits, Verdict};
use slmem_objects::types::Sequential;
use slmem_objects::{Memory, Object, Result, aba};

#[derive(Clone, Copy, Debug)]
enum Operation {
    Write(u8),
    Read,
    Glance,
}

use Operation::{Glance, Read, Write};

type Response = Option<(Option<u8>, bool)>;

#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Model {
    value: Option<u8>,
    /// For each process, whether the other has written since it last read or wrote.
    changed: [bool; 2],
}

impl Sequential for Model {
    type Operation = Operation;
    type Response = Response;

    fn apply(&mut self, process: usize, operation: &Operation) -> Response {
        match *operation {
            Write(value) => {
                *self = Self { value: Some(value), changed: [process != 0, process != 1] };
                None
            }
            Read => Some((self.value, std::mem::take(&mut self.changed[process]))),
            Glance => Some((self.value, self.changed[process])),
        }
    }
}

#[derive(Clone, Hash)]
struct Register(aba::Strong<u8>);

impl Object for Register {
    type Operation = Operation;
    type Response = Response;

    async fn execute(
        &mut self,
        memory: &mut impl Memory,
        operation: &Operation,
    ) -> Result<Response> {
        match *operation {
            Write(value) => self.0.write_seen(memory, value).await.map(|()| None),
            Read => self.0.read(memory).await.map(Some),
            Glance => self.0.glance(memory).await.map(Some),
        }
    }
}

fn main() -> Result<(), Error> {
    let menus = Program::of([[Write(1), Write(2), Read, Glance]; 2]);
    let explorer = Explorer::new(Register(aba::Strong::new("", 2)), Model::default());
    let mut limits = Limits::default();
    limits.time = Duration::from_secs(3600);
    let Decided { explored, progress, .. } =
        explorer.limits(limits).explore_every_program(&menus)?;
    println!(
        "{}",
        json!({ "verdict": explored.verdict, "progress": progress, "states": explored.states })
    );
    assert_eq!(explored.verdict, Verdict::Strong);
    Ok(())
}
