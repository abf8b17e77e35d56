//! Decides the ABA-detecting register as the snapshots use it, for every program of two
//! processes that write, read and glance.
//!
//! The snapshots write with `write_seen`, after which the writer's own next read reports
//! no change. A glance is a read that leaves the change to be reported again. That is a type
//! of its own, which the command line does not have.
//!
//! Run it with `cargo run --example aba_layer [CRASHES]`. With crashes there is one value, and a
//! process must write after its recovery, as it does in `direct`.

use serde_json::json;
use slmem_explore::program::Program;
use slmem_explore::{Decided, Error, Explorer, Verdict};
use slmem_objects::types::Sequential;
use slmem_objects::{Memory, Object, Result, Trail, aba};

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
struct Register {
    register: aba::Strong<u8>,
    must_write: bool,
}

impl Object for Register {
    type Operation = Operation;
    type Response = Response;

    async fn execute(
        &mut self,
        memory: &mut impl Memory,
        operation: &Operation,
    ) -> Result<Response> {
        let entry = memory.anchor_of(self);
        let must_write = std::mem::take(&mut self.must_write);
        if must_write && !matches!(operation, Write(_)) {
            return never_return(memory, entry).await;
        }
        memory.mark_before(entry, &(), &self.register);
        match *operation {
            Write(value) => self.register.write_seen(memory, value).await.map(|()| None),
            Read => self.register.read(memory).await.map(Some),
            Glance => self.register.glance(memory).await.map(Some),
        }
    }

    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        self.must_write = true;
        self.register.recover(memory).await
    }
}

/// An operation that never returns has no say in the verdict.
async fn never_return(memory: &mut impl Memory, entry: Trail) -> Result<Response> {
    loop {
        memory.mark(entry, &());
        memory.read(&"unused".into()).await?;
    }
}

fn main() -> Result<(), Error> {
    let crashes = std::env::args().nth(1).map_or(0, |text| text.parse().expect("a number"));
    let mut menu = vec![Write(1), Read, Glance];
    if crashes == 0 {
        menu.push(Write(2));
    }
    let register = Register { register: aba::Strong::new("", 2), must_write: false };
    let explorer = Explorer::new(register, Model::default()).crashes(crashes);
    let Decided { explored, progress, .. } =
        explorer.explore_every_program(&Program::of([menu.clone(), menu]))?;
    let progress = progress.filter(|_| crashes == 0);
    println!(
        "{}",
        json!({ "verdict": explored.verdict, "progress": progress, "states": explored.states })
    );
    assert_eq!(explored.verdict, Verdict::Strong);
    Ok(())
}
