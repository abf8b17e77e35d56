//! What one run of a sweep measured.

use crate::Verdict;
use crate::run::{Scheduling, Summary};

/// One run of a sweep.
#[derive(Clone, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct Measured {
    /// The folder of its history and report.
    pub name: String,
    /// The implementation.
    #[serde(rename = "impl")]
    pub implementation: String,
    /// How many processes there were.
    pub processes: usize,
    /// The proxy's delay.
    pub delay_ms: f64,
    /// The proxy's jitter.
    pub jitter_ms: f64,
    /// Who chose its steps.
    pub scheduler: Scheduling,
    /// What its random choices followed from.
    pub seed: u64,
    /// All its faults, in words.
    #[serde(skip)]
    pub(super) faults: String,
    /// What the checker found.
    pub verdict: Verdict,
    /// How many operations there were.
    pub operations: usize,
    /// How many succeeded in a second.
    pub ops_per_s: f64,
    /// By how much intervals were widened, at most.
    pub clock_error_us: u128,
    /// What each kind of operation took.
    pub summaries: Vec<Summary>,
}
