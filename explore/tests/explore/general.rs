//! Pruning and checkpoints under every schedule, and the shortcuts of a scan.

use std::collections::BTreeSet;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, Mutex};

use slmem_explore::Explorer;
use slmem_explore::Verdict::{self, NotLinearizable, Strong};
use slmem_explore::program::{Item, Program};
use slmem_objects::atomic::AtomicSnapshot;
use slmem_objects::general::General;
use slmem_objects::types::{Counter, CounterOperation};
use slmem_objects::{Bytes, Key, Memory, Object, Result, Trail};

/// Notes the kinds of step that were reached, and may lose the pins.
#[derive(Clone, Default)]
struct Spy {
    reached: Arc<Mutex<BTreeSet<&'static str>>>,
    loses_pins: bool,
    has_latency: bool,
}

impl Hash for Spy {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

struct Watched<'a, M>(&'a mut M, &'a Spy);

impl<M: Memory> Watched<'_, M> {
    fn note(&self, key: &Key, value: &Option<Bytes>, writes: bool) {
        let parts: Vec<_> = key.as_str().split('/').collect();
        let own = parts.get(1) == Some(&&*self.0.process().to_string());
        let event = match (&parts[..], writes, value) {
            (["node", ..], true, None) => "frees a node",
            (["node", ..], false, None) => "misses a node",
            (["checkpoint", _, _, _], true, Some(_)) => "saves",
            (["checkpoint", _, _, _], false, Some(_)) => "loads",
            (["checkpoint", _, _, _], true, None) if !own => "frees another's checkpoint",
            _ => return,
        };
        self.1.reached.lock().unwrap().insert(event);
    }
}

impl<M: Memory> Memory for Watched<'_, M> {
    fn process(&self) -> usize {
        self.0.process()
    }

    fn processes(&self) -> usize {
        self.0.processes()
    }

    async fn read(&mut self, key: &Key) -> Result<Option<Bytes>> {
        self.0.read(key).await.inspect(|value| self.note(key, value, false))
    }

    async fn write(&mut self, key: &Key, value: Option<Bytes>) -> Result<()> {
        self.note(key, &value, true);
        if self.1.loses_pins && key.as_str() == "pin/1" {
            return Ok(());
        }
        self.0.write(key, value).await
    }

    async fn read_exclusive(&mut self, key: &Key) -> Result<Option<Bytes>> {
        self.0.read_exclusive(key).await
    }

    async fn flush(&mut self) -> Result<()> {
        self.0.flush().await
    }

    fn expect(&mut self, _: impl IntoIterator<Item = Key>) {}

    fn has_latency(&self) -> bool {
        self.1.has_latency
    }

    fn expect_nothing(&mut self) {}

    fn anchor(&mut self) -> Trail {
        self.0.anchor()
    }

    fn mark(&mut self, since: Trail, state: &impl Hash) {
        self.0.mark(since, state);
    }
}

#[derive(Clone, Hash)]
struct Spied(General<Counter, AtomicSnapshot>, Spy);

impl Object for Spied {
    type Operation = CounterOperation;
    type Response = Option<i64>;

    async fn execute(
        &mut self,
        memory: &mut impl Memory,
        operation: &CounterOperation,
    ) -> Result<Option<i64>> {
        self.0.execute(&mut Watched(memory, &self.1), operation).await
    }

    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        self.0.recover(&mut Watched(memory, &self.1)).await
    }
}

/// The verdict on a counter that prunes as often as it can.
fn explore(program: &str, spy: &Spy) -> Verdict {
    let typed = |item: &Item| match item {
        Item::Call(call) => Item::Call(call.parse().unwrap()),
        _ => Item::Restart,
    };
    let parts = program.parse::<Program>().unwrap().0;
    let program = Program(parts.iter().map(|items| items.iter().map(typed).collect()).collect());
    let counter = General::over(AtomicSnapshot::new(""), parts.len()).prune_every(1);
    let explorer = Explorer::new(Spied(counter, spy.clone()), Counter::default());
    explorer.explore(&program).unwrap().verdict
}

#[test]
fn a_reader_that_falls_behind_loads_a_checkpoint_and_is_strong() {
    for has_latency in [false, true] {
        let spy = Spy { has_latency, ..Spy::default() };
        assert_eq!(explore("inc; inc; inc; inc; inc | read; restart; read", &spy), Strong);
        let reached = spy.reached.lock().unwrap();
        assert_eq!(*reached, ["frees a node", "loads", "misses a node", "saves"].into());
    }
}

#[test]
fn two_processes_that_both_prune_are_strong() {
    let spy = Spy::default();
    assert_eq!(explore("inc; inc; reset | inc; inc; read", &spy), Strong);
    assert!(spy.reached.lock().unwrap().contains("frees another's checkpoint"));
}

#[test]
fn pruning_needs_the_pins() {
    let program = "reset; inc; inc; read | add 10; read";
    assert_eq!(explore(program, &Spy::default()), Strong);
    assert_eq!(explore(program, &Spy { loses_pins: true, ..Spy::default() }), NotLinearizable);
}

#[test]
fn the_shortcuts_of_a_scan_are_strong() {
    let cases = [
        ("snapshot:shortcut", "update 1; update 2 | scan"),
        ("counter:general/shortcut+atomic/atomic", "inc; inc | read"),
        ("snapshot:shortcut+atomic/atomic", "update 1; update 2 | scan | scan"),
    ];
    for (spec, program) in cases {
        let program = program.parse().unwrap();
        let explorer = Explorer::of(&spec.parse().unwrap(), &program).unwrap();
        assert_eq!(explorer.explore(&program).unwrap().verdict, Strong, "{spec}");
    }
}
