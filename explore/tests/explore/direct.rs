//! The default snapshot: its paths, its mutants, and its company.

use std::collections::BTreeSet;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, Mutex};

use slmem_explore::Verdict::{self, Linearizable, NotLinearizable, Strong};
use slmem_explore::program::{Item, Program};
use slmem_explore::{Explorer, Progress};
use slmem_objects::aba::{Detecting, Glancing};
use slmem_objects::atomic::AtomicAba;
use slmem_objects::catalog::{AnyObject, Call, Spec};
use slmem_objects::snapshot::{Direct, View};
use slmem_objects::types::{self, SnapshotOperation};
use slmem_objects::{Bytes, Key, Memory, Object, Result};

/// The operations on R of the call in progress, and those of every scan that has returned.
#[derive(Clone, Default)]
struct Log {
    current: Arc<Mutex<Vec<&'static str>>>,
    scans: Arc<Mutex<BTreeSet<String>>>,
}

impl Hash for Log {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

#[derive(Clone, Copy, PartialEq, Hash)]
enum Mutation {
    None,
    /// A scan does not claim R if that holds a claim already, and goes on as if it had.
    AcceptsAnyonesClaim,
    IgnoresChanged,
}

/// An atomic R that logs its operations, and may undo one condition of the scan.
#[derive(Clone, Hash)]
struct Watched {
    register: AtomicAba<View>,
    mutation: Mutation,
    log: Log,
}

impl Watched {
    fn note(&self, operation: &'static str) {
        self.log.current.lock().unwrap().push(operation);
    }
}

impl Detecting<View> for Watched {
    async fn read(&mut self, memory: &mut impl Memory) -> Result<(Option<View>, bool)> {
        self.note("read");
        self.register.read(memory).await
    }

    async fn write_seen(&mut self, memory: &mut impl Memory, view: View) -> Result<()> {
        let in_scan = self.log.current.lock().unwrap()[0] == "scan:";
        self.note(if view.is_empty() { "claim" } else { "publish" });
        if self.mutation == Mutation::AcceptsAnyonesClaim && in_scan && view.is_empty() {
            let (held, _) = self.register.read(memory).await?;
            if held == Some(View::new()) {
                return Ok(());
            }
        }
        self.register.write_seen(memory, view).await
    }

    async fn recover(&mut self, _: &mut impl Memory) -> Result<()> {
        Ok(())
    }

    fn quiet_read(&self) -> Option<Key> {
        None
    }
}

impl Glancing<View> for Watched {
    async fn glance(&self, memory: &mut impl Memory) -> Result<(Option<View>, bool)> {
        self.note("glance");
        let (held, changed) = self.register.glance(memory).await?;
        Ok((held, changed && self.mutation != Mutation::IgnoresChanged))
    }

    fn glanced_at(&self) -> Key {
        self.register.glanced_at()
    }
}

#[derive(Clone)]
struct Logged(Direct<Watched>, Log);

impl Hash for Logged {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.hash(hasher);
    }
}

impl Object for Logged {
    type Operation = SnapshotOperation<Bytes>;
    type Response = Option<View>;

    async fn execute(
        &mut self,
        memory: &mut impl Memory,
        operation: &Self::Operation,
    ) -> Result<Option<View>> {
        let is_scan = *operation == SnapshotOperation::Scan;
        *self.1.current.lock().unwrap() = vec![if is_scan { "scan:" } else { "update:" }];
        let response = self.0.execute(memory, operation).await?;
        if is_scan {
            let operations = self.1.current.lock().unwrap().join(" ");
            self.1.scans.lock().unwrap().insert(operations);
        }
        Ok(response)
    }
}

/// The verdict on a program, and the ways in which its scans went.
fn explore(program: &str, mutation: Mutation) -> (Verdict, BTreeSet<String>) {
    let typed = |item: &Item| match item {
        Item::Call(call) if call.f == "scan" => Item::Call(SnapshotOperation::Scan),
        Item::Call(call) => Item::Call(SnapshotOperation::Update(call.value.to_string().into())),
        _ => panic!("{program} has more than calls"),
    };
    let parts = program.parse::<Program>().unwrap().0;
    let program = Program(parts.iter().map(|items| items.iter().map(typed).collect()).collect());
    let log = Log::default();
    let register = Watched { register: AtomicAba::new("R/"), mutation, log: log.clone() };
    let object = Logged(Direct::with_register("", parts.len(), register), log.clone());
    let explorer = Explorer::new(object, types::Snapshot::new(parts.len()));
    let verdict = explorer.explore(&program).unwrap().verdict;
    (verdict, log.scans.lock().unwrap().clone())
}

#[test]
fn direct_is_strong_on_a_program_that_reaches_every_way_for_a_scan_to_end() {
    let (verdict, scans) = explore("update 1; update 2 | scan; scan; scan | scan", Mutation::None);
    assert_eq!(verdict, Strong);
    for whole_scan in ["scan: claim glance", "scan: glance", "scan: glance claim glance"] {
        assert!(scans.contains(whole_scan), "no {whole_scan} in {scans:?}");
    }
    for last_round in ["publish glance", "read glance"] {
        assert!(scans.iter().any(|scan| scan.ends_with(last_round)), "no {last_round}: {scans:?}");
    }
}

#[test]
fn direct_is_wrong_if_a_scan_accepts_anyones_claim() {
    let program = "update 1; update 2 | update 1 | scan | scan";
    assert_eq!(explore(program, Mutation::None).0, Strong);
    assert_eq!(explore(program, Mutation::AcceptsAnyonesClaim).0, NotLinearizable);
}

#[test]
fn direct_is_wrong_if_a_scan_ignores_changed() {
    let program = "update 1 | update 1 | scan";
    assert_eq!(explore(program, Mutation::None).0, Strong);
    assert_eq!(explore(program, Mutation::IgnoresChanged).0, NotLinearizable);
}

#[test]
fn direct_is_strong_and_lock_free_for_every_program_of_two_processes_with_a_crash() {
    let menus = "update 1; scan | update 1; update 2; scan".parse().unwrap();
    let explorer = Explorer::of(&"snapshot:direct+atomic".parse().unwrap(), &menus).unwrap();
    let decided = explorer.crashes(1).explore_every_program(&menus).unwrap();
    assert_eq!(decided.explored.verdict, Strong);
    assert_eq!(decided.progress, Some(Progress::LockFree));
    assert!(decided.exhaustive);
}

/// Each process runs an implementation of its own.
#[derive(Clone, Hash)]
struct Mixed(Vec<AnyObject>);

impl Object for Mixed {
    type Operation = Call;
    type Response = serde_json::Value;

    async fn execute(&mut self, memory: &mut impl Memory, call: &Call) -> Result<Self::Response> {
        let entry = memory.anchor_of(self);
        let own = &mut self.0[memory.process()];
        memory.mark_before(entry, &(), own);
        own.execute(memory, call).await
    }

    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        self.0[memory.process()].recover(memory).await
    }
}

fn mixed(names: &[&str]) -> Explorer<Mixed, slmem_objects::catalog::AnyModel> {
    let specs: Vec<Spec> =
        names.iter().map(|name| format!("snapshot:{name}").parse().unwrap()).collect();
    let object = Mixed(specs.iter().map(|spec| spec.build(specs.len())).collect());
    Explorer::new(object, specs[0].kind().model(specs.len()))
}

/// Clients of 0.1.0 run `strong`, and those of 0.1.1 run `shortcut`.
#[test]
fn direct_shares_an_object_with_the_algorithm_of_each_release() {
    let menus = "update 1; scan | update 1; update 2; scan".parse().unwrap();
    for released in ["strong+atomic/flagged+atomic", "shortcut+atomic/flagged+atomic"] {
        let decided = mixed(&["direct+atomic", released]).explore_every_program(&menus).unwrap();
        assert_eq!(decided.explored.verdict, Strong, "{released}");
        assert_eq!(decided.progress, Some(Progress::LockFree), "{released}");

        // Their recovery does not write R, so an entry can change twice while R does not.
        let program = "update 1; update 2 | scan; scan | scan".parse().unwrap();
        let explorer = mixed(&[released, "direct+atomic", "direct+atomic"]).crashes(1);
        assert_eq!(explorer.explore(&program).unwrap().verdict, Strong, "{released}");
    }
    let program = "update 1 | update 1 | scan".parse().unwrap();
    for names in [["direct", "direct", "strong"], ["strong", "direct", "direct"]] {
        assert_eq!(mixed(&names).explore(&program).unwrap().verdict, Strong, "{names:?}");
    }
}

#[test]
fn the_algorithms_of_the_two_releases_share_an_object_with_each_other() {
    let paper = "strong+atomic/atomic";
    let shortcut = "shortcut+atomic/atomic";
    let cases = [
        (&[paper, shortcut][..], "update 1; update 2; scan | update 1; update 2; scan"),
        (&[paper, shortcut, shortcut], "scan | scan | update 1; update 2"),
    ];
    for (names, menus) in cases {
        let decided = mixed(names).explore_every_program(&menus.parse().unwrap()).unwrap();
        assert_eq!(decided.explored.verdict, Strong, "{menus}");
        assert_eq!(decided.progress, Some(Progress::LockFree), "{menus}");
    }
}

/// The control of the two tests above. `no-aba` has the same entries, and another R.
#[test]
fn direct_cannot_share_an_object_with_an_algorithm_that_ignores_r() {
    let program = "update 1 | scan; scan".parse().unwrap();
    let verdict = mixed(&["no-aba/flagged", "direct"]).explore(&program).unwrap().verdict;
    assert!([Linearizable, NotLinearizable].contains(&verdict), "{verdict}");
}
