//! Faults at set times of a run.

use std::time::Duration;

use parking_lot::Mutex;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::Deserialize;
use slmem_proxy::{Faults, Verb};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, sleep_until};

use super::Stage;
use crate::history::Fault;
use crate::{Error, Result};

const LONGEST: Duration = Duration::from_secs(24 * 3600);
const SHORTEST_PERIOD: Duration = Duration::from_millis(10);

/// One fault of a timeline.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Strike {
    /// What happens.
    #[serde(rename = "do")]
    pub blow: Blow,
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
    /// The delay, for [`Blow::Delay`], which is every process's.
    #[serde(default, with = "humantime_serde")]
    pub delay: Option<Duration>,
}

/// What a [`Strike`] does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Blow {
    /// Changes the proxies' delay.
    Delay,
    /// Cuts a process off at its proxy.
    Partition,
    /// Stops a process with SIGSTOP.
    Pause,
    /// Kills a process with SIGKILL. A new one takes its seat.
    Kill,
}

impl Strike {
    /// Kills a process now and then. Each rejoins at once.
    pub fn kill_every(period: Duration) -> Self {
        Self {
            blow: Blow::Kill,
            at: period,
            lasts: Duration::ZERO,
            every: Some(period),
            process: None,
            delay: None,
        }
    }

    pub(super) fn needs_proxy(&self) -> bool {
        matches!(self.blow, Blow::Delay | Blow::Partition)
    }

    pub(super) fn validate(&self, processes: usize) -> Result<()> {
        let complaint = match self {
            Self { blow, delay, .. } if (*blow == Blow::Delay) != delay.is_some() => {
                "`delay` goes with do = \"delay\", and only with that"
            }
            Self { blow: Blow::Delay, process: Some(_), .. } => {
                "a delay is every process's; a rule can hold one"
            }
            Self { blow, lasts, .. } if *blow != Blow::Kill && lasts.is_zero() => {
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

/// What is done to a client process, and for how long.
pub(super) enum Command {
    Kill(Duration),
    Pause,
    Resume,
}

/// Carries out the strikes of one run.
pub(super) struct Striker<'a> {
    pub stage: &'a Stage,
    pub space: &'a str,
    pub faults: &'a Faults,
    pub commands: Vec<mpsc::Sender<Command>>,
    pub struck: &'a Mutex<Vec<Fault>>,
}

impl Striker<'_> {
    pub async fn strike(&self, index: usize, strike: &Strike, started: Instant) -> Result<()> {
        let mut random = ChaCha8Rng::seed_from_u64(self.faults.seed);
        random.set_stream(u64::MAX - index as u64);
        sleep_until(started + strike.at).await;
        loop {
            let process =
                strike.process.unwrap_or_else(|| random.random_range(0..self.commands.len()));
            // A process that has finished takes no more blows.
            if strike.blow == Blow::Delay || !self.commands[process].is_closed() {
                self.once(strike, process).await?;
            }
            let Some(every) = strike.every else { return Ok(()) };
            sleep(every).await;
        }
    }

    async fn once(&self, strike: &Strike, process: usize) -> Result<()> {
        let time = self.stage.clock.now();
        self.struck.lock().push(Fault::new(
            (strike.blow != Blow::Delay).then_some(process as u32),
            match strike.delay {
                Some(delay) => format!("delay {delay:?}"),
                None => format!("{:?}", strike.blow).to_lowercase(),
            },
            time,
            (!strike.lasts.is_zero()).then(|| time + strike.lasts.as_nanos() as u64),
        ));
        let tell = async |command| _ = self.commands[process].send(command).await;
        match strike.blow {
            Blow::Kill => {
                tell(Command::Kill(strike.lasts)).await;
                sleep(strike.lasts).await;
            }
            Blow::Pause => {
                tell(Command::Pause).await;
                sleep(strike.lasts).await;
                tell(Command::Resume).await;
            }
            Blow::Partition => {
                self.stage.act(Verb::Partition, self.space, Some(process)).await?;
                sleep(strike.lasts).await;
                self.stage.act(Verb::Heal, self.space, Some(process)).await?;
            }
            Blow::Delay => {
                let mut slowed = self.faults.clone();
                slowed.delay = strike.delay.unwrap_or_default();
                self.stage.configure(&slowed).await?;
                sleep(strike.lasts).await;
                self.stage.configure(self.faults).await?;
            }
        }
        Ok(())
    }
}
