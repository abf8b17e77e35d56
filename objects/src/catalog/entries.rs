//! Every implementation, each in one entry.
//!
//! To add one, write its file and give it an entry here. Names, help, parsing and
//! the tests that cover every implementation all follow from these two tables.

use bytes::Bytes;

use super::entry::Promise::{Linearizable, Nothing, Strong};
use super::entry::{Argument, Entry, Parameters, SnapshotEntry};
use super::kind::Kind::{self, Aba, Clock, Counter, Map, Max, Register, Set};
use super::object::AnyObject;
use super::snapshot::AnySnapshot;
use crate::atomic::{Atomic, AtomicAba, AtomicSnapshot};
use crate::general::General;
use crate::types::SimpleType;
use crate::{aba, counter, max, register, snapshot, types, weak};

/// The first entry of a kind is its default.
pub(super) static OBJECTS: &[Entry] =
    &[
        Entry::new(&[Register], "strong", Strong, |_| AnyObject::new(register::Strong::default())),
        Entry::new(&[Register], "retrying", Linearizable, |_| {
            AnyObject::new(weak::Retrying::default())
        })
        .without_resends(),
        Entry::new(&[Aba], "strong", Strong, |given| {
            AnyObject::new(aba::Strong::<Bytes>::new("", given.processes))
        }),
        Entry::new(&[Aba], "printed", Strong, |given| {
            AnyObject::new(aba::Printed::<Bytes>::new("", given.processes))
        }),
        Entry::new(&[Aba], "linearizable", Linearizable, |given| {
            AnyObject::new(weak::LinearizableAba::<Bytes>::new("", given.processes))
        }),
        Entry::new(&[Aba], "forgetful", Nothing, |given| {
            AnyObject::new(weak::forgetful_aba::<Bytes>(given.processes))
        })
        .listed_as(&[]),
        Entry::new(Kind::ALL, "atomic", Strong, |given| {
            AnyObject::new(Atomic::new(given.kind.model(given.processes)))
        })
        .ideal(),
        Entry::new(&[Kind::Snapshot], "", Strong, |given| AnyObject::new((given.snapshot)()))
            .taking(Argument::NamedSnapshot),
        Entry::new(&[Counter], "strong", Strong, counter_over_snapshot)
            .taking(Argument::NamedSnapshot)
            .lacking(&["reset"])
            .listed_as(&["strong", "strong/double-collect"]),
        Entry::new(&[Counter], "collect", Linearizable, |given| {
            AnyObject::new(weak::CollectCounter::new(given.processes))
        })
        .lacking(&["add", "reset"]),
        general(&[Counter], |given| AnyObject::new(over_snapshot::<types::Counter>(given))),
        Entry::new(&[Max], "strong", Strong, max_over_snapshot).taking(Argument::NamedSnapshot),
        Entry::new(&[Max], "array", Strong, |given| {
            AnyObject::new(max::Array::<()>::bounded("", given.bound))
        })
        .taking(Argument::Bound)
        .listed_as(&["array", "array/1000000"]),
        general(&[Max], |given| AnyObject::new(over_snapshot::<types::Max>(given)))
            .listed_as(&["general"]),
        general(&[Set], |given| AnyObject::new(over_snapshot::<types::Set>(given))),
        general(&[Map], |given| AnyObject::new(over_snapshot::<types::Map>(given))),
        general(&[Clock], |given| AnyObject::new(over_snapshot::<types::Clock>(given))),
    ];

fn counter_over_snapshot(given: Parameters) -> AnyObject {
    AnyObject::new(counter::Strong::over((given.snapshot)()))
}

fn max_over_snapshot(given: Parameters) -> AnyObject {
    AnyObject::new(max::Strong::over((given.snapshot)()))
}

fn over_snapshot<T: SimpleType>(given: Parameters) -> General<T, AnySnapshot> {
    General::over((given.snapshot)(), given.processes)
}

const fn general(kinds: &'static [Kind], build: fn(Parameters) -> AnyObject) -> Entry {
    Entry::new(kinds, "general", Strong, build)
        .taking(Argument::Snapshot)
        .listed_as(&["general", "general/double-collect"])
}

/// The first is the default.
pub(super) static SNAPSHOTS: &[SnapshotEntry] = &[
    SnapshotEntry::new("strong", Strong, |layer| {
        AnySnapshot::new(snapshot::Strong::over((layer.inner)(), layer.prefix, layer.processes))
    })
    .over_another()
    .listed_as(&["strong", "strong/double-collect"]),
    SnapshotEntry::new("shortcut", Strong, |layer| {
        let strong = snapshot::Strong::over((layer.inner)(), layer.prefix, layer.processes);
        AnySnapshot::new(strong.with_shortcuts())
    })
    .over_another()
    .listed_as(&[]),
    SnapshotEntry::new("versioned", Strong, |layer| {
        AnySnapshot::new(snapshot::Versioned::new(layer.prefix, layer.processes))
    }),
    SnapshotEntry::new("no-aba", Linearizable, |layer| {
        AnySnapshot::new(weak::NoAba::over((layer.inner)(), layer.prefix))
    })
    .over_another()
    .listed_as(&["no-aba/double-collect"]),
    SnapshotEntry::new("flagged", Linearizable, |layer| {
        AnySnapshot::new(weak::Flagged::new(layer.prefix, layer.processes))
    }),
    SnapshotEntry::new("double-collect", Linearizable, |layer| {
        AnySnapshot::new(weak::DoubleCollect::new(layer.prefix, layer.processes))
    }),
    SnapshotEntry::new("afek", Linearizable, |layer| {
        AnySnapshot::new(weak::Afek::new(layer.prefix, layer.processes))
    }),
    SnapshotEntry::new("collect", Nothing, |layer| {
        AnySnapshot::new(weak::Collect::new(layer.prefix, layer.processes))
    }),
    SnapshotEntry::new("atomic", Strong, |layer| {
        AnySnapshot::new(AtomicSnapshot::new(layer.prefix))
    })
    .ideal(),
    SnapshotEntry::new("strong+atomic", Strong, |layer| {
        let register = AtomicAba::new(&format!("{}R/", layer.prefix));
        AnySnapshot::new(snapshot::Strong::with_register((layer.inner)(), register))
    })
    .over_another()
    .ideal(),
    SnapshotEntry::new("shortcut+atomic", Strong, |layer| {
        let register = AtomicAba::new(&format!("{}R/", layer.prefix));
        AnySnapshot::new(
            snapshot::Strong::with_register((layer.inner)(), register).with_shortcuts(),
        )
    })
    .over_another()
    .ideal(),
    SnapshotEntry::new("flagged+atomic", Linearizable, |layer| {
        let flag = AtomicAba::new(&format!("{}F/", layer.prefix));
        AnySnapshot::new(weak::Flagged::with_register(layer.prefix, layer.processes, flag))
    })
    .ideal(),
];
