//! Delays, chances and rules, as a fault file gives them.

use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use slmem_proto::v1::Step;
use slmem_proto::{Error, Result, limits};
use xxhash_rust::xxh3::xxh3_64_with_seed;

const LONGEST_WAIT: Duration = Duration::from_secs(3600);
const RULES: usize = 1024;

/// What a proxy does to traffic. It parses from TOML.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Faults {
    /// Paid once by each message in each direction, as on a long link.
    #[serde(with = "humantime_serde")]
    pub delay: Duration,
    /// Each step and each reply draws afresh: one in four waits for between three
    /// quarters of this and all of it, and the others do not wait.
    #[serde(with = "humantime_serde")]
    pub jitter: Duration,
    /// The chance that a step cuts its link: half the time before the server has
    /// acted, and half the time after.
    pub cut: f64,
    /// What a process's step meets depends only on this, the process id and the
    /// step's number.
    pub seed: u64,
    /// Every rule sees every step once, resends aside.
    #[serde(rename = "rule")]
    pub rules: Vec<Rule>,
}

/// Something to do at certain steps. A selector that is absent matches all.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Rule {
    /// What happens to the process whose step matched.
    #[serde(rename = "do")]
    pub effect: Effect,
    /// How long a hold, withhold or partition lasts, if not until it is lifted.
    #[serde(rename = "for", default, with = "humantime_serde")]
    pub duration: Option<Duration>,
    /// The process id.
    pub process: Option<u32>,
    /// The space. A final `*` matches any ending.
    pub space: Option<String>,
    /// The key. A final `*` matches any ending.
    pub key: Option<String>,
    /// Reads or writes.
    pub step: Option<Access>,
    /// Only at this one of the matching steps, counted from 1.
    pub nth: Option<u64>,
    /// Only with this chance.
    pub chance: Option<f64>,
}

/// What a rule does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Effect {
    /// The step, and those after it, wait at the proxy.
    Hold,
    /// The step runs, and its reply waits at the proxy.
    Withhold,
    /// The link breaks before the server has the step.
    Cut,
    /// The link breaks once the server has acted, and the reply is lost.
    CutAfter,
    /// The link breaks, and new ones are refused.
    Partition,
}

impl Effect {
    /// Its name in a fault file.
    pub fn name(self) -> &'static str {
        match self {
            Self::Hold => "hold",
            Self::Withhold => "withhold",
            Self::Cut => "cut",
            Self::CutAfter => "cut-after",
            Self::Partition => "partition",
        }
    }
}

/// A kind of step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Access {
    /// A read.
    Read,
    /// A write.
    Write,
}

/// What a random number is for. Each purpose has a sequence of its own.
#[derive(Clone, Copy)]
pub(crate) enum Draw {
    StepJitter,
    ReplyJitter,
    Cut,
    Rule(usize),
}

impl Faults {
    /// Whether traffic passes untouched.
    pub fn is_none(&self) -> bool {
        *self == Self { seed: self.seed, ..Self::default() }
    }

    /// Refuses what makes no sense, and says why.
    pub fn validate(&self) -> Result<()> {
        limits::check("rules", self.rules.len(), RULES)?;
        let chances = self.rules.iter().filter_map(|rule| rule.chance).chain([self.cut]);
        let durations = self.rules.iter().filter_map(|rule| rule.duration);
        let timed_cut = |rule: &Rule| {
            matches!(rule.effect, Effect::Cut | Effect::CutAfter) && rule.duration.is_some()
        };
        let complaint = if !chances.into_iter().all(|chance| (0.0..=1.0).contains(&chance)) {
            "`cut` and `chance` must be between 0 and 1"
        } else if durations.chain([self.delay, self.jitter]).any(|wait| wait > LONGEST_WAIT) {
            "`delay`, `jitter` and `for` must be at most 1h"
        } else if self.rules.iter().any(|rule| rule.nth == Some(0)) {
            "`nth` counts from 1"
        } else if self.rules.iter().any(timed_cut) {
            "a cut takes no `for`; a partition does"
        } else {
            return Ok(());
        };
        Err(Error::invalid(complaint))
    }

    /// A number in [0, 1) that follows from the seed and from nothing timed.
    pub(crate) fn draw(&self, draw: Draw, process: u32, step: u64) -> f64 {
        let purpose = match draw {
            Draw::StepJitter => 0,
            Draw::ReplyJitter => 1,
            Draw::Cut => 2,
            Draw::Rule(index) => 3 + index as u64,
        };
        let words = [purpose, process.into(), step].map(u64::to_le_bytes);
        (xxh3_64_with_seed(words.as_flattened(), self.seed) >> 11) as f64 / (1u64 << 53) as f64
    }

    /// Races need one process to stall while others hurry. If every step waited a
    /// middling time, as with a uniform draw, they would be several times rarer.
    pub(crate) fn jitter_of(&self, draw: Draw, process: u32, step: u64) -> Duration {
        match self.draw(draw, process, step) {
            long @ 0.75.. => self.jitter.mul_f64(long),
            _ => Duration::ZERO,
        }
    }
}

impl FromStr for Faults {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let faults: Self =
            toml::from_str(text).map_err(|cause| Error::invalid(cause.to_string().trim_end()))?;
        faults.validate()?;
        Ok(faults)
    }
}

impl Rule {
    pub(crate) fn selects(&self, space: &str, process: u32, step: &Step) -> bool {
        let fits = |pattern: &Option<String>, name: &str| {
            pattern.as_deref().is_none_or(|pattern| match pattern.strip_suffix('*') {
                Some(start) => name.starts_with(start),
                None => name == pattern,
            })
        };
        self.process.is_none_or(|wanted| wanted == process)
            && self.step.is_none_or(|access| (access == Access::Write) == step.is_write())
            && fits(&self.space, space)
            && fits(&self.key, &step.key)
    }
}
