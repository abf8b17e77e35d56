//! Faults at set times of a run.

use std::time::Duration;

use parking_lot::Mutex;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::Deserialize;
use slmem_proxy::{Faults, Verb};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, sleep_until};

use super::Testbed;
use crate::agent::Clock;
use crate::history::Fault;
use crate::{Error, Result};

const LONGEST: Duration = Duration::from_secs(24 * 3600);
const SHORTEST_PERIOD: Duration = Duration::from_millis(10);

/// One fault of a timeline.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct TimedFault {
    /// What happens.
    #[serde(rename = "do")]
    pub blow: TimedEffect,
    /// When, from the start of the run.
    #[serde(default, with = "humantime_serde")]
    pub at: Duration,
    /// How long it lasts. A process that is killed rejoins after this.
    #[serde(rename = "for", default, with = "humantime_serde")]
    pub lasts: Duration,
    /// How long after its end it comes again, if it does.
    #[serde(default, with = "humantime_serde")]
    pub every: Option<Duration>,
    /// To whom. Without this, the seed chooses each time.
    pub process: Option<usize>,
    /// The delay, for [`TimedEffect::Delay`], which is every process's.
    #[serde(default, with = "humantime_serde")]
    pub delay: Option<Duration>,
}

/// What a [`TimedFault`] does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum TimedEffect {
    /// Changes the proxies' delay.
    Delay,
    /// Cuts a process off at its proxy.
    Partition,
    /// Stops a process with SIGSTOP.
    Pause,
    /// Kills a process with SIGKILL. A new one takes its seat.
    Kill,
}

impl TimedFault {
    /// Kills a process now and then. Each rejoins at once.
    pub fn kill_every(period: Duration) -> Self {
        Self {
            blow: TimedEffect::Kill,
            at: period,
            lasts: Duration::ZERO,
            every: Some(period),
            process: None,
            delay: None,
        }
    }

    pub(super) fn needs_proxy(&self) -> bool {
        matches!(self.blow, TimedEffect::Delay | TimedEffect::Partition)
    }

    pub(super) fn validate(&self, processes: usize) -> Result<()> {
        let complaint = match self {
            Self { blow, delay, .. } if (*blow == TimedEffect::Delay) != delay.is_some() => {
                "`delay` goes with do = \"delay\", and only with that"
            }
            Self { blow: TimedEffect::Delay, process: Some(_), .. } => {
                "a delay is every process's; a rule can hold one"
            }
            Self { blow, lasts, .. } if *blow != TimedEffect::Kill && lasts.is_zero() => {
                "a delay, partition or pause needs a `for`"
            }
            Self { process: Some(process), .. } if *process >= processes => {
                "its process is out of range"
            }
            Self { every: Some(every), .. } if *every < SHORTEST_PERIOD => {
                "it cannot come more often than every 10ms"
            }
            _ if self.at.max(self.lasts).max(self.every.unwrap_or_default()) > LONGEST => {
                "its times must be at most 24h"
            }
            _ => return Ok(()),
        };
        Err(Error::Input(format!("a timed fault makes no sense: {complaint}")))
    }
}

/// What a driver is to do to its client process. A kill says how long it stays down.
pub(super) enum Control {
    Kill(Duration),
    Pause,
    Resume,
}

/// The timed faults that have happened.
pub(super) struct FaultLog {
    clock: Clock,
    faults: Mutex<Vec<Fault>>,
}

impl FaultLog {
    pub(super) fn new(clock: Clock) -> Self {
        Self { clock, faults: Mutex::default() }
    }

    /// Adds a fault that begins now.
    pub(super) fn record(&self, process: Option<usize>, what: &str, lasts: Duration) {
        let process = process.map(|process| process as u32);
        let time = self.clock.now();
        let until = (!lasts.is_zero()).then(|| time + lasts.as_nanos() as u64);
        self.faults.lock().push(Fault::new(process, what, time, until));
    }

    pub(super) fn into_faults(self) -> Vec<Fault> {
        self.faults.into_inner()
    }
}

/// Injects the timed faults of one run.
pub(super) struct Injector<'a> {
    pub testbed: &'a Testbed,
    pub space: &'a str,
    pub faults: &'a Faults,
    pub controls: Vec<mpsc::Sender<Control>>,
    pub injected: &'a FaultLog,
}

impl Injector<'_> {
    pub(super) async fn inject(
        &self,
        index: usize,
        fault: &TimedFault,
        started: Instant,
    ) -> Result<()> {
        let mut random = ChaCha8Rng::seed_from_u64(self.faults.seed);
        random.set_stream(u64::MAX - index as u64);
        sleep_until(started + fault.at).await;
        loop {
            let process =
                fault.process.unwrap_or_else(|| random.random_range(0..self.controls.len()));
            // A process that has finished is left alone.
            if fault.blow == TimedEffect::Delay || !self.controls[process].is_closed() {
                self.once(fault, process).await?;
            }
            let Some(every) = fault.every else { return Ok(()) };
            sleep(every).await;
        }
    }

    /// A process that has finished is not told.
    async fn tell(&self, process: usize, control: Control) {
        let _ = self.controls[process].send(control).await;
    }

    async fn once(&self, fault: &TimedFault, process: usize) -> Result<()> {
        // A kill is recorded by its driver, which may spare the process.
        if fault.blow != TimedEffect::Kill {
            let what = match fault.delay {
                Some(delay) => format!("delay {delay:?}"),
                None => format!("{:?}", fault.blow).to_lowercase(),
            };
            let process = (fault.blow != TimedEffect::Delay).then_some(process);
            self.injected.record(process, &what, fault.lasts);
        }
        match fault.blow {
            TimedEffect::Kill => {
                self.tell(process, Control::Kill(fault.lasts)).await;
                sleep(fault.lasts).await;
            }
            TimedEffect::Pause => {
                self.tell(process, Control::Pause).await;
                sleep(fault.lasts).await;
                self.tell(process, Control::Resume).await;
            }
            TimedEffect::Partition => {
                self.testbed.act(Verb::Partition, self.space, Some(process)).await?;
                sleep(fault.lasts).await;
                self.testbed.act(Verb::Heal, self.space, Some(process)).await?;
            }
            TimedEffect::Delay => {
                let mut slowed = self.faults.clone();
                slowed.delay = fault.delay.unwrap_or_default();
                self.testbed.configure(&slowed).await?;
                sleep(fault.lasts).await;
                self.testbed.configure(self.faults).await?;
            }
        }
        Ok(())
    }
}
