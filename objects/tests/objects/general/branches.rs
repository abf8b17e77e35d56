//! The rare branches of the general construction, known by the steps that they take.
//!
//! The algorithm has no counters. Each branch here is known by the last few steps that a
//! process has taken, without the reads that it sent ahead and dropped.

use std::collections::BTreeMap;
use std::fmt;

use self::Found::{EmptiedHead, Nothing, Something};
use super::layout::Register::{Chunk, Head, Node, Pin, Root};
use super::layout::Verb::{Free, Read, Write};
use super::layout::{self, Register, Verb};
use crate::world::Taken;

/// A step that an algorithm took.
#[derive(Clone, Copy)]
pub(super) struct Seen {
    verb: Verb,
    register: Register,
    found: Found,
    list: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Found {
    Nothing,
    Something,
    EmptiedHead,
}

impl Seen {
    pub(super) fn new(taken: &Taken) -> Self {
        let (verb, register) = layout::parse(&taken.step);
        let found = match (&taken.reply, register) {
            (None, _) => Nothing,
            (Some(bytes), Head { .. }) if layout::Head::decode(bytes).bytes == 0 => EmptiedHead,
            (Some(_), _) => Something,
        };
        Self { verb, register, found, list: taken.list }
    }
}

/// The steps so far of one call or recovery.
pub(super) struct Trace<'a> {
    pub process: usize,
    pub processes: usize,
    pub steps: &'a [Seen],
}

/// Whether a trace ends with steps of these verbs, registers and, if given, findings.
macro_rules! ends {
    ($trace:expr, $(($verb:pat, $register:pat $(, $found:pat)?)),+ $(; if $guard:expr)?) => {
        matches!(
            $trace.steps,
            [.., $(Seen { verb: $verb, register: $register, $(found: $found,)? .. }),+] $(if $guard)?
        )
    };
}

impl Trace<'_> {
    /// If it ends with a whole collect of the heads that missed every checkpoint,
    /// though one had been saved: the steps before that collect.
    fn before_split_collect(&self) -> Option<Trace<'_>> {
        if !ends!(self, (Read, Head { process }); if process + 1 == self.processes) {
            return None;
        }
        let (steps, collect) = self.steps.split_at(self.steps.len().checked_sub(self.processes)?);
        let missed = collect.iter().all(|seen| seen.found != Something)
            && collect.iter().any(|seen| seen.found == EmptiedHead);
        missed.then_some(Trace { steps, ..*self })
    }

    fn ends_with_a_new_list(&self) -> bool {
        matches!(self.steps, [.., one, other] if one.list != other.list)
    }
}

type Branch = (&'static str, fn(&Trace) -> bool);

const BRANCHES: &[Branch] = &[
    ("a fetch takes several lists", |trace| {
        ends!(trace, (Read, Node { .. }, Something), (Read, Node { .. }, Something))
            && trace.ends_with_a_new_list()
    }),
    ("one guessed node is missing, and another is there", |trace| {
        ends!(trace, (Read, Node { .. }, Nothing), (Read, Node { .. }, Something))
    }),
    ("a freed node sends a process to the checkpoints", |trace| {
        ends!(trace, (Read, Node { .. }, Nothing), (Read, Head { .. }))
    }),
    ("a checkpoint of several chunks is loaded", |trace| {
        ends!(trace, (Read, Chunk { index: 1.., .. }), (Read, Head { .. }), (_, Root))
    }),
    ("a checkpoint is replaced while it is being loaded", |trace| {
        ends!(trace, (Read, Chunk { .. }), (Read, Head { .. }), (Read, Head { .. }))
    }),
    ("a load goes on where a cancelled call left it", |trace| {
        ends!(trace, (Read, Root), (Read, Chunk { index: 1.., .. }))
    }),
    ("a loader's collect of the heads misses every checkpoint", |trace| {
        let before = trace.before_split_collect();
        before.is_some_and(|before| ends!(before, (Read, Node { .. }, Nothing)))
    }),
    ("a trimmer's collect of the heads misses every checkpoint", |trace| {
        trace.before_split_collect().is_some_and(|before| before.steps.is_empty())
    }),
    ("a pruner gives way to a rival", |trace| ends!(trace, (Read, Pin { .. }), (Free, Pin { .. }))),
    ("a pruner finds too little to free", |trace| {
        ends!(trace, (Read, Root | Node { .. }), (Free, Pin { .. }))
    }),
    (
        "a pruner empties another's head",
        |trace| ends!(trace, (Write, Head { process }); if *process != trace.process),
    ),
    ("a pruner leaves the older checkpoints", |trace| {
        ends!(trace, (Read, Head { .. }), (Free, Pin { .. }))
    }),
    ("a clear frees its nodes at once", |trace| {
        ends!(trace, (Free, Node { .. }), (Write, Head { .. }))
    }),
    ("a pruner frees chunks that another left behind", |trace| {
        ends!(trace, (Read, Chunk { .. }, Nothing), (Free, Chunk { process, .. });
            if *process != trace.process)
    }),
    ("a recovery frees the chunks of an unfinished save", |trace| {
        ends!(trace, (Free, Node { .. }), (Read, Head { .. }), (Read, Chunk { .. }, Something))
    }),
    ("a recovery withdraws an unpublished change", |trace| {
        ends!(trace, (Free, Node { .. }), (Free, Pin { .. }))
    }),
];

/// What a run notes by itself, since no steps show it.
pub(super) const CANCELLED: &str = "a call is cancelled, and its locals stay";
pub(super) const CRASHED: &str = "a process crashes in a call";
pub(super) const BORROWED_FROM_THE_DEAD: &str = "a dead laggard's seat is borrowed";
pub(super) const BORROWED_FROM_THE_STALLED: &str = "a stalled laggard's seat is borrowed";
pub(super) const READ_DROPPED: &str = "a read is sent ahead and dropped";
pub(super) const LEFT_BEHIND: &str = "a change leaves its replica behind";

/// How often each branch has run.
pub(super) struct Tally(BTreeMap<&'static str, u64>);

impl Tally {
    pub(super) fn new() -> Self {
        let noted = [
            CANCELLED,
            CRASHED,
            BORROWED_FROM_THE_DEAD,
            BORROWED_FROM_THE_STALLED,
            READ_DROPPED,
            LEFT_BEHIND,
        ];
        let names = BRANCHES.iter().map(|(name, _)| *name).chain(noted);
        Self(names.map(|name| (name, 0)).collect())
    }

    pub(super) fn note(&mut self, name: &'static str) {
        *self.0.get_mut(name).expect("the branch is listed") += 1;
    }

    /// A branch that has not run yet.
    pub(super) fn missing(&self) -> Option<&'static str> {
        self.0.iter().find(|(_, count)| **count == 0).map(|(name, _)| *name)
    }

    /// Counts the branches that the last step of `trace` shows.
    pub(super) fn watch(&mut self, trace: &Trace) {
        // Most steps are inside the snapshot.
        if ends!(trace, (_, Root), (_, Root)) {
            return;
        }
        for (name, ran) in BRANCHES {
            if ran(trace) {
                self.note(name);
            }
        }
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (name, count) in &self.0 {
            writeln!(f, "{count:12} × {name}")?;
        }
        Ok(())
    }
}
