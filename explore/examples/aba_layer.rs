//! Decides the ABA-detecting register as the snapshots use it, for every program of two
//! processes that both read and write.
//!
//! The snapshots write with `write_seen`, after which the writer's own next read reports
//! no change. That is a type of its own, which the command line does not have.
//!
//! Run it with `cargo run --release --example aba_layer`.

use serde_json::json;
use slmem_explore::program::Program;
use slmem_explore::{Decided, Error, Explorer, Verdict};
use slmem_objects::types::RegisterOperation::{self, Read, Write};
use slmem_objects::types::Sequential;
use slmem_objects::{Memory, Object, Result, aba};

type Response = Option<(Option<u8>, bool)>;

/// The value, and for each process whether another has written since it last looked.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Model(Option<u8>, [bool; 2]);

impl Sequential for Model {
    type Operation = RegisterOperation<u8>;
    type Response = Response;

    fn apply(&mut self, process: usize, operation: &Self::Operation) -> Response {
        if let Write(value) = *operation {
            *self = Self(Some(value), [process != 0, process != 1]);
            return None;
        }
        Some((self.0, std::mem::take(&mut self.1[process])))
    }
}

#[derive(Clone, Hash)]
struct Register(aba::Strong<u8>);

impl Object for Register {
    type Operation = RegisterOperation<u8>;
    type Response = Response;

    async fn execute(
        &mut self,
        memory: &mut impl Memory,
        operation: &Self::Operation,
    ) -> Result<Response> {
        match *operation {
            Write(value) => self.0.write_seen(memory, value).await.map(|()| None),
            Read => self.0.read(memory).await.map(Some),
        }
    }
}

fn main() -> Result<(), Error> {
    let menus = Program::of([[Write(1), Write(2), Read], [Write(1), Write(2), Read]]);
    let explorer = Explorer::new(Register(aba::Strong::new("", 2)), Model::default());
    let Decided { explored, progress, .. } = explorer.explore_every_program(&menus)?;
    println!(
        "{}",
        json!({ "verdict": explored.verdict, "progress": progress, "states": explored.states })
    );
    assert_eq!(explored.verdict, Verdict::Strong);
    Ok(())
}
