//! Every implementation, each in one entry.
//!
//! To add one, write its file and give it an entry here. Names, help, parsing and
//! the tests that cover every implementation all follow from these two tables.

use bytes::Bytes;

use super::Kind::{self, Aba, Clock, Counter, Map, Max, Register, Set};
use super::Promise::{Linearizable, Nothing, Strong};
use super::entry::{Argument, Entry, SnapshotEntry};
use super::object::objects;
use super::snapshot::snapshots;
use super::{AnyModel, AnySnapshot};
use crate::atomic::{Atomic, AtomicAba, AtomicSnapshot};
use crate::general::General;
use crate::snapshot::View;
use crate::{aba, counter, max, register, snapshot, types, weak};

// An entry names a variant and its type, says how its calls are translated from
// JSON, describes it, and builds it. The first entry of a kind is its default.
objects! {
    PlainRegister(register::Strong) by call_register:
        Entry::new(&[Register], "strong", Strong),
        |_, _| register::Strong::default();
    RetryingRegister(weak::Retrying) by call_register:
        Entry::new(&[Register], "retrying", Linearizable).without_resends(),
        |_, _| weak::Retrying::default();

    StrongAba(aba::Strong<Bytes>) by call_aba:
        Entry::new(&[Aba], "strong", Strong),
        |_, n| aba::Strong::new("", n);
    PrintedAba(aba::Printed<Bytes>) by call_aba:
        Entry::new(&[Aba], "printed", Strong),
        |_, n| aba::Printed::new("", n);
    LinearizableAba(weak::LinearizableAba<Bytes>) by call_aba:
        Entry::new(&[Aba], "linearizable", Linearizable),
        |_, n| weak::LinearizableAba::new("", n);
    ForgetfulAba(aba::Strong<Bytes>) by call_aba:
        Entry::new(&[Aba], "forgetful", Nothing).listed_as(&[]),
        |_, n| weak::forgetful_aba(n);

    Ideal(Atomic<AnyModel>) by call_model:
        Entry::new(Kind::ALL, "atomic", Strong).ideal(),
        |spec, n| Atomic::new(spec.kind().model(n));

    Snapshot(AnySnapshot) by call_snapshot:
        Entry::new(&[Kind::Snapshot], "", Strong).taking(Argument::NamedSnapshot),
        |spec, n| spec.base(n);

    SnapshotCounter(counter::Strong<AnySnapshot>) by call_typed:
        Entry::new(&[Counter], "strong", Strong)
            .taking(Argument::NamedSnapshot)
            .lacking(&["reset"])
            .listed_as(&["strong", "strong/double-collect"]),
        |spec, n| counter::Strong::over(spec.base(n));
    CollectCounter(weak::CollectCounter) by call_typed:
        Entry::new(&[Counter], "collect", Linearizable).lacking(&["add", "reset"]),
        |_, n| weak::CollectCounter::new(n);
    GeneralCounter(General<types::Counter, AnySnapshot>) by call_typed:
        general(&[Counter]),
        |spec, n| General::over(spec.base(n), n);

    SnapshotMax(max::Strong<AnySnapshot>) by call_typed:
        Entry::new(&[Max], "strong", Strong).taking(Argument::NamedSnapshot),
        |spec, n| max::Strong::over(spec.base(n));
    ArrayMax(max::Array) by call_typed:
        Entry::new(&[Max], "array", Strong)
            .taking(Argument::Bound)
            .listed_as(&["array", "array/1000000"]),
        |spec, _| max::Array::bounded("", spec.bound());
    GeneralMax(General<types::Max, AnySnapshot>) by call_typed:
        general(&[Max]).listed_as(&["general"]),
        |spec, n| General::over(spec.base(n), n);

    GeneralSet(General<types::Set, AnySnapshot>) by call_typed:
        general(&[Set]),
        |spec, n| General::over(spec.base(n), n);
    GeneralMap(General<types::Map, AnySnapshot>) by call_typed:
        general(&[Map]),
        |spec, n| General::over(spec.base(n), n);
    GeneralClock(General<types::Clock, AnySnapshot>) by call_typed:
        general(&[Clock]),
        |spec, n| General::over(spec.base(n), n);
}

const fn general(kinds: &'static [Kind]) -> Entry {
    Entry::new(kinds, "general", Strong)
        .taking(Argument::Snapshot)
        .listed_as(&["general", "general/double-collect"])
}

// A builder is given the snapshot's name, the prefix of its keys, and n.
snapshots! {
    Strong(snapshot::Strong<AnySnapshot>):
        SnapshotEntry::new("strong", Strong)
            .over_another()
            .listed_as(&["strong", "strong/double-collect"]),
        |name, prefix, n| snapshot::Strong::over(name.build_inner(prefix, n), prefix, n);
    Shortcut(snapshot::Strong<AnySnapshot>):
        SnapshotEntry::new("shortcut", Strong).over_another().listed_as(&[]),
        |name, prefix, n| {
            snapshot::Strong::over(name.build_inner(prefix, n), prefix, n).with_shortcuts()
        };
    Versioned(snapshot::Versioned):
        SnapshotEntry::new("versioned", Strong),
        |_, prefix, n| snapshot::Versioned::new(prefix, n);
    NoAba(weak::NoAba<AnySnapshot>):
        SnapshotEntry::new("no-aba", Linearizable)
            .over_another()
            .listed_as(&["no-aba/double-collect"]),
        |name, prefix, n| weak::NoAba::over(name.build_inner(prefix, n), prefix);
    Flagged(weak::Flagged):
        SnapshotEntry::new("flagged", Linearizable),
        |_, prefix, n| weak::Flagged::new(prefix, n);
    DoubleCollect(weak::DoubleCollect):
        SnapshotEntry::new("double-collect", Linearizable),
        |_, prefix, n| weak::DoubleCollect::new(prefix, n);
    Afek(weak::Afek):
        SnapshotEntry::new("afek", Linearizable),
        |_, prefix, n| weak::Afek::new(prefix, n);
    Collect(weak::Collect):
        SnapshotEntry::new("collect", Nothing),
        |_, prefix, n| weak::Collect::new(prefix, n);

    Ideal(AtomicSnapshot):
        SnapshotEntry::new("atomic", Strong).ideal(),
        |_, prefix, _| AtomicSnapshot::new(prefix);
    StrongOverIdealRegister(snapshot::Strong<AnySnapshot, AtomicAba<View>>):
        SnapshotEntry::new("strong+atomic", Strong).over_another().ideal(),
        |name, prefix, n| snapshot::Strong::with_register(
            name.build_inner(prefix, n),
            AtomicAba::new(&format!("{prefix}R/")),
        );
    ShortcutOverIdealRegister(snapshot::Strong<AnySnapshot, AtomicAba<View>>):
        SnapshotEntry::new("shortcut+atomic", Strong).over_another().ideal(),
        |name, prefix, n| snapshot::Strong::with_register(
            name.build_inner(prefix, n),
            AtomicAba::new(&format!("{prefix}R/")),
        )
        .with_shortcuts();
    FlaggedOverIdealRegister(weak::Flagged<AtomicAba<()>>):
        SnapshotEntry::new("flagged+atomic", Linearizable).ideal(),
        |_, prefix, n| {
            weak::Flagged::with_register(prefix, n, AtomicAba::new(&format!("{prefix}F/")))
        };
}
