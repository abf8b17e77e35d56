//! Values that replace the keys of an experiment file.

use std::num::NonZeroU16;
use std::time::Duration;

use slmem_objects::catalog::Kind;
use slmem_proxy::Rule;

use crate::run::Scheduling;

/// Each value that is present replaces the key of its name, a whole list included.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Overrides {
    /// The object, where an inner `None` is a command's own type.
    pub object: Option<Option<Kind>>,
    /// The key `impl`.
    pub implementation: Option<String>,
    /// The number of processes. It replaces a file's `program` too.
    pub processes: Option<usize>,
    /// How many operations each invokes.
    pub ops: Option<u64>,
    /// The program. It replaces a file's `processes` and `ops` too.
    pub program: Option<String>,
    /// How often the program is repeated.
    pub repeat: Option<u64>,
    /// How long one operation may take.
    pub deadline: Option<Duration>,
    /// Who chooses the steps.
    pub scheduler: Option<Scheduling>,
    /// The depth of [`Scheduling::Pct`].
    pub depth: Option<NonZeroU16>,
    /// The seed.
    pub seed: Option<u64>,
    /// The proxy's delay.
    pub delay: Option<Duration>,
    /// The proxy's jitter.
    pub jitter: Option<Duration>,
    /// A step's chance to cut its link.
    pub cut: Option<f64>,
    /// The proxy's rules.
    pub rules: Option<Vec<Rule>>,
    /// How often to kill a client, in place of the timeline's kills.
    pub kill_every: Option<Duration>,
}

impl Overrides {
    /// How many operations each process invokes, if `processes` comes with no such number.
    pub const OPS: u64 = 100;
}
