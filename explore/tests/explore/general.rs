//! Pruning and checkpoints under every schedule, and the shortcuts of a scan.

use std::collections::BTreeSet;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, Mutex};

use slmem_explore::Explorer;
use slmem_explore::Verdict::{self, NotLinearizable, Strong};
use slmem_explore::program::{Item, Program};
use slmem_objects::catalog::{AnySnapshot, Spec};
use slmem_objects::general::General;
use slmem_objects::types::{Counter, CounterOperation};
use slmem_objects::{Bytes, Key, Memory, Object, Result, Trail};

/// Notes the kinds of step that were reached, and may lose the pins.
#[derive(Clone, Default)]
struct Spy {
    reached: Arc<Mutex<BTreeSet<&'static str>>>,
    loses_pins: bool,
}

impl Hash for Spy {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

struct Watched<'a, M> {
    memory: &'a mut M,
    spy: &'a Spy,
    /// The nodes that were hinted before a scan had named them.
    guessed: Vec<Key>,
    /// Those that were found by a guess, and have not been read again.
    found: Vec<Key>,
}

impl<'a, M> Watched<'a, M> {
    fn new(memory: &'a mut M, spy: &'a Spy) -> Self {
        Self { memory, spy, guessed: Vec::new(), found: Vec::new() }
    }
}

impl<M: Memory> Watched<'_, M> {
    fn note(&self, key: &Key, value: &Option<Bytes>, writes: bool) {
        let parts: Vec<_> = key.as_str().split('/').collect();
        let own = parts.get(1) == Some(&&*self.memory.process().to_string());
        let event = match (&parts[..], writes, value) {
            (["node", ..], true, None) => "frees a node",
            (["node", ..], false, None) if self.guessed.contains(key) => "guesses wrong",
            (["node", ..], false, Some(_)) if self.guessed.contains(key) => "guesses right",
            (["node", ..], false, None) => "misses a node",
            (["node", ..], false, Some(_)) => "fetches a node",
            (["checkpoint", _, _, _], true, Some(_)) => "saves",
            (["checkpoint", _, _, _], false, Some(_)) => "loads",
            (["checkpoint", _, _, _], true, None) if !own => "frees another's checkpoint",
            _ => return,
        };
        self.spy.reached.lock().unwrap().insert(event);
    }
}

impl<M: Memory> Memory for Watched<'_, M> {
    fn process(&self) -> usize {
        self.memory.process()
    }

    fn processes(&self) -> usize {
        self.memory.processes()
    }

    async fn read(&mut self, key: &Key) -> Result<Option<Bytes>> {
        let value = self.memory.read(key).await?;
        self.note(key, &value, false);
        self.found.retain(|found| found != key);
        if self.guessed.contains(key) && value.is_some() {
            self.found.push(key.clone());
        }
        self.guessed.retain(|guessed| guessed != key);
        Ok(value)
    }

    async fn write(&mut self, key: &Key, value: Option<Bytes>) -> Result<()> {
        self.note(key, &value, true);
        if self.spy.loses_pins && key.as_str() == "pin/1" {
            return Ok(());
        }
        self.memory.write(key, value).await
    }

    async fn read_exclusive(&mut self, key: &Key) -> Result<Option<Bytes>> {
        self.memory.read_exclusive(key).await
    }

    async fn flush(&mut self) -> Result<()> {
        self.memory.flush().await
    }

    /// Guesses are the only nodes that are hinted together with a read of R.
    fn expect(&mut self, keys: impl IntoIterator<Item = Key>) {
        let mut keys: Vec<Key> = keys.into_iter().collect();
        if keys.pop() == Some("R/X".into())
            && keys.iter().any(|key| key.as_str().starts_with("node/"))
        {
            self.guessed = keys;
        }
    }

    fn expect_nothing(&mut self) {}

    fn anchor(&mut self) -> Trail {
        self.memory.anchor()
    }

    fn mark(&mut self, since: Trail, state: &impl Hash) {
        self.memory.mark(since, state);
    }

    fn anchor_of(&mut self, own: &impl Hash) -> Trail {
        self.memory.anchor_of(own)
    }

    fn mark_before(&mut self, since: Trail, state: &impl Hash, callee: &impl Hash) {
        self.memory.mark_before(since, state, callee);
    }
}

#[derive(Clone, Hash)]
struct Spied(General<Counter, AnySnapshot>, Spy);

impl Object for Spied {
    type Operation = CounterOperation;
    type Response = Option<i64>;

    async fn execute(
        &mut self,
        memory: &mut impl Memory,
        operation: &CounterOperation,
    ) -> Result<Option<i64>> {
        let mut watched = Watched::new(memory, &self.1);
        let count = self.0.execute(&mut watched, operation).await?;
        if count.is_some_and(|count| watched.found.contains(&format!("node/0/{count}").into())) {
            self.1.reached.lock().unwrap().insert("answers from a guess");
        }
        Ok(count)
    }

    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        self.0.recover(&mut Watched::new(memory, &self.1)).await
    }
}

/// The verdict on a counter that prunes as often as it can.
fn explore(root: &str, program: &str, spy: &Spy) -> Verdict {
    let typed = |item: &Item| match item {
        Item::Call(call) => Item::Call(call.parse().unwrap()),
        _ => Item::Restart,
    };
    let parts = program.parse::<Program>().unwrap().0;
    let program = Program(parts.iter().map(|items| items.iter().map(typed).collect()).collect());
    let spec = format!("counter:general/{root}").parse::<Spec>().unwrap();
    let root = spec.snapshot(parts.len()).unwrap();
    let counter = General::over(root, parts.len()).prune_every(1);
    let explorer = Explorer::new(Spied(counter, spy.clone()), Counter::default());
    explorer.explore(&program).unwrap().verdict
}

#[test]
fn a_reader_that_falls_behind_loads_a_checkpoint_and_is_strong() {
    let spy = Spy::default();
    assert_eq!(explore("atomic", "inc; inc; inc; inc; inc | read; restart; read", &spy), Strong);
    let reached = spy.reached.lock().unwrap();
    let expected = ["fetches a node", "frees a node", "loads", "misses a node", "saves"];
    assert_eq!(*reached, expected.into());
}

#[test]
fn a_reader_that_guesses_its_nodes_over_direct_is_strong() {
    for (root, program) in
        [("direct+atomic", "inc; inc; inc | read"), ("direct", "inc; inc | read")]
    {
        let spy = Spy::default();
        assert_eq!(explore(root, program, &spy), Strong, "{root}");
        let reached = spy.reached.lock().unwrap();
        assert!(
            reached.contains("answers from a guess") && reached.contains("guesses wrong"),
            "{reached:?}"
        );
    }
}

#[test]
fn two_processes_that_both_prune_are_strong() {
    let spy = Spy::default();
    assert_eq!(explore("atomic", "inc; inc; reset | inc; inc; read", &spy), Strong);
    assert!(spy.reached.lock().unwrap().contains("frees another's checkpoint"));
}

#[test]
fn pruning_needs_the_pins() {
    let program = "reset; inc; inc; read | add 10; read";
    assert_eq!(explore("atomic", program, &Spy::default()), Strong);
    assert_eq!(
        explore("atomic", program, &Spy { loses_pins: true, ..Spy::default() }),
        NotLinearizable
    );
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
