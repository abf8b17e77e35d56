//! The names of earlier releases.

use tokio_util::sync::CancellationToken;

use super::{Recording, Run, Stepper, Testbed, TimedFault, Topology};
use crate::Result;
use crate::schedule::{Move, Schedule, Scheduler};

/// The old name of [`Stepper`].
#[deprecated(since = "0.1.2", note = "use `Stepper`")]
pub type Conductor<'a> = Stepper<'a>;

/// The old name of [`Testbed`].
#[deprecated(since = "0.1.2", note = "use `Testbed`")]
pub type Stage = Testbed;

/// The old name of [`Topology`].
#[deprecated(since = "0.1.2", note = "use `Topology`")]
pub type Venue = Topology;

/// The old name of [`TimedFault`].
#[deprecated(since = "0.1.2", note = "use `TimedFault`")]
pub type Strike = TimedFault;

impl Run {
    /// [`run_free`](Self::run_free), with no way to stop.
    #[deprecated(since = "0.1.2", note = "use `run_free`")]
    pub async fn perform(&self, testbed: &Testbed, progress: impl Fn(u64)) -> Result<Recording> {
        self.run_free(testbed, &CancellationToken::new(), progress).await
    }

    /// The old name of [`run_free`](Self::run_free).
    #[deprecated(since = "0.1.2", note = "use `run_free`")]
    pub async fn perform_until(
        &self,
        testbed: &Testbed,
        stop: &CancellationToken,
        progress: impl Fn(u64),
    ) -> Result<Recording> {
        self.run_free(testbed, stop, progress).await
    }

    /// [`run_scheduled`](Self::run_scheduled), with no way to stop.
    #[deprecated(since = "0.1.2", note = "use `run_scheduled`")]
    pub async fn conduct(
        &self,
        testbed: &Testbed,
        scheduler: &mut dyn Scheduler,
        progress: impl Fn(u64),
    ) -> Result<(Recording, Schedule)> {
        self.run_scheduled(testbed, scheduler, &CancellationToken::new(), progress).await
    }

    /// The old name of [`run_scheduled`](Self::run_scheduled).
    #[deprecated(since = "0.1.2", note = "use `run_scheduled`")]
    pub async fn conduct_until(
        &self,
        testbed: &Testbed,
        scheduler: &mut dyn Scheduler,
        stop: &CancellationToken,
        progress: impl Fn(u64),
    ) -> Result<(Recording, Schedule)> {
        self.run_scheduled(testbed, scheduler, stop, progress).await
    }
}

impl Stepper<'_> {
    /// [`follow_scheduler`](Self::follow_scheduler), with no way to stop.
    #[deprecated(since = "0.1.2", note = "use `follow_scheduler`")]
    pub async fn obey(
        &mut self,
        scheduler: &mut dyn Scheduler,
        progress: impl Fn(u64),
    ) -> Result<Vec<Move>> {
        self.follow_scheduler(scheduler, &CancellationToken::new(), progress).await
    }

    /// The old name of [`follow_scheduler`](Self::follow_scheduler).
    #[deprecated(since = "0.1.2", note = "use `follow_scheduler`")]
    pub async fn obey_until(
        &mut self,
        scheduler: &mut dyn Scheduler,
        stop: &CancellationToken,
        progress: impl Fn(u64),
    ) -> Result<Vec<Move>> {
        self.follow_scheduler(scheduler, stop, progress).await
    }
}
