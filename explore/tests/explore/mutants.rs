//! Algorithms with one thing wrong, each beside its correct twin.

use std::fmt::Debug;
use std::hash::Hash;

use slmem_explore::Explorer;
use slmem_explore::Verdict::{self, Linearizable, NotLinearizable, Strong};
use slmem_explore::program::{Item, Program};
use slmem_objects::snapshot::{self, View};
use slmem_objects::types::RegisterOperation::{Read, Write};
use slmem_objects::types::SnapshotOperation::{Scan, Update};
use slmem_objects::types::{self, AbaRegister, Sequential};
use slmem_objects::{Bytes, Key, Memory, Object, Result, Shared, aba, weak};

use crate::reductions::each_reduction;

/// The verdict, which must be the same with and without each reduction.
fn verdict<O, S>(object: O, model: S, program: &Program<O::Operation>) -> Verdict
where
    O: Object<Operation: Debug, Response: Debug + Eq + Hash> + Clone + Hash,
    S: Sequential<Operation = O::Operation, Response = O::Response>,
{
    let verdicts = each_reduction().map(|reductions| {
        let explorer = Explorer::new(object.clone(), model.clone()).reductions(reductions);
        explorer.explore(program).unwrap().verdict
    });
    assert!(verdicts.iter().all(|&verdict| verdict == verdicts[0]), "{verdicts:?}");
    verdicts[0]
}

/// The shipped snapshot's register R, with a fault that undoes one line of the snapshot.
#[derive(Clone, Hash)]
struct Faulty {
    register: aba::Strong<View>,
    reports_changes: bool,
    /// Writes by processes below this one are dropped.
    first_writer: usize,
}

impl aba::Detecting<View> for Faulty {
    async fn read(&mut self, memory: &mut impl Memory) -> Result<(Option<View>, bool)> {
        let (view, changed) = self.register.read(memory).await?;
        Ok((view, changed && self.reports_changes))
    }

    async fn write_seen(&mut self, memory: &mut impl Memory, view: View) -> Result<()> {
        if memory.process() < self.first_writer {
            Ok(())
        } else {
            self.register.write_seen(memory, view).await
        }
    }

    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        self.register.recover(memory).await
    }

    fn quiet_read(&self) -> Option<Key> {
        Some(self.register.quiet_read())
    }
}

#[test]
fn the_strong_snapshot_needs_its_flag_and_its_updates_write() {
    let program = Program::of([[Update("1".into())], [Update("1".into())], [Scan]]);
    for (reports_changes, first_writer, wanted) in
        [(true, 0, Strong), (false, 0, Linearizable), (true, 2, Linearizable)]
    {
        let register =
            Faulty { register: aba::Strong::new("R/", 3), reports_changes, first_writer };
        let object = snapshot::Strong::with_register(weak::DoubleCollect::new("S/", 3), register);
        let found = verdict(object, types::Snapshot::new(3), &program);
        assert_eq!(found, wanted, "{reports_changes} {first_writer}");
    }
}

/// The flagged snapshot, trusting its flag alone.
#[derive(Clone, Hash)]
struct Uncompared(aba::Strong<()>);

impl Object for Uncompared {
    type Operation = types::SnapshotOperation<Bytes>;
    type Response = Option<View>;

    async fn execute(
        &mut self,
        memory: &mut impl Memory,
        operation: &Self::Operation,
    ) -> Result<Option<View>> {
        let entries = Shared::array("V", memory.processes());
        if let Update(value) = operation {
            entries[memory.process()].write(memory, value).await?;
            return self.0.write(memory, ()).await.map(|()| None);
        }
        self.0.read(memory).await?;
        loop {
            Shared::collect(&entries, memory).await?;
            let view = Shared::collect(&entries, memory).await?;
            if !self.0.read(memory).await?.1 {
                return Ok(Some(view));
            }
        }
    }
}

#[test]
fn the_flagged_snapshot_needs_to_compare_its_collects() {
    let program = Program::of([[Update("1".into())], [Scan], [Update("1".into())], [Scan]]);
    assert_eq!(
        verdict(Uncompared(aba::Strong::new("F/", 4)), types::Snapshot::new(4), &program),
        NotLinearizable
    );
    assert_eq!(verdict(weak::Flagged::new("", 4), types::Snapshot::new(4), &program), Linearizable);
}

#[test]
fn the_aba_register_needs_its_whole_queue_of_used_tags() {
    let program = Program::of([vec![Write(1); 5], vec![Read; 2]]);
    assert_eq!(verdict(weak::forgetful_aba(2), AbaRegister::new(2), &program), NotLinearizable);
    assert_eq!(verdict(aba::Strong::new("", 2), AbaRegister::new(2), &program), Strong);
}

/// An object that rejoins with fresh locals.
#[derive(Clone, Hash)]
pub(crate) struct Amnesiac<O>(pub O);

impl<O: Object> Object for Amnesiac<O> {
    type Operation = O::Operation;
    type Response = O::Response;

    async fn execute(
        &mut self,
        memory: &mut impl Memory,
        operation: &O::Operation,
    ) -> Result<O::Response> {
        self.0.execute(memory, operation).await
    }
}

#[test]
fn rejoining_needs_its_recovery() {
    let writer = vec![
        Item::Call(Write(1)),
        Item::Restart,
        Item::Call(Write(2)),
        Item::Restart,
        Item::Call(Write(1)),
    ];
    let program = Program(vec![writer, vec![Item::Call(Read); 2]]);
    assert_eq!(
        verdict(Amnesiac(aba::Strong::new("", 2)), AbaRegister::new(2), &program),
        NotLinearizable
    );
    assert_eq!(verdict(aba::Strong::new("", 2), AbaRegister::new(2), &program), Strong);
}
