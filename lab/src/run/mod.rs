//! Real client processes on one object, under faults, with their history recorded.

mod driver;
mod recording;
mod stepper;
mod summary;
mod testbed;
mod timeline;
mod workload;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use futures::future::{join_all, try_join_all};
use parking_lot::Mutex;
use slmem_objects::catalog::Spec;
use slmem_proxy::{Faults, Verb};
use tokio::sync::{mpsc, watch};

use crate::agent::Seat;
use crate::history::History;
use crate::program::Item;
use crate::schedule::{Schedule, Scheduler, Tree};
use crate::{Error, Result};
use driver::{Driver, Record};
pub use recording::Recording;
pub use stepper::{Stepper, Stepper as Conductor};
pub use summary::Summary;
pub(crate) use summary::percentile;
pub use testbed::{Testbed, Testbed as Stage, Topology, Topology as Venue};
use timeline::Injector;
pub use timeline::{TimedEffect, TimedEffect as Blow, TimedFault, TimedFault as Strike};
pub use workload::Workload;

/// The most operations in a run, whose history is held in memory.
const OPERATIONS: u64 = 10_000_000;
/// The most in a scheduled run, which is written out as one program.
const SCHEDULED_OPERATIONS: u64 = 100_000;
const PROGRESS_INTERVAL: Duration = Duration::from_millis(50);

/// What to run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Run {
    /// The object.
    pub spec: Spec,
    /// What its processes do.
    pub workload: Workload,
    /// What the proxy does. Its seed is the workload's and the timeline's too.
    pub faults: Faults,
    /// Faults at set times.
    pub timeline: Vec<TimedFault>,
    /// How long one operation may take.
    pub deadline: Duration,
    /// When to start no more operations, if the workload lasts that long.
    pub duration: Option<Duration>,
}

/// A history for an object that a server can run.
fn empty_history(spec: &Spec, processes: usize) -> Result<History> {
    if spec.is_ideal() {
        return Err(Error::Input(format!(
            "{spec} needs steps that no register offers, so it can be explored but not run"
        )));
    }
    let mut history = History::default();
    history.header.model = Some(spec.kind().to_string());
    history.header.implementation = Some(spec.implementation());
    (history.header.processes, history.timed) = (Some(processes), true);
    Ok(history)
}

impl Run {
    /// A run without faults.
    pub fn new(spec: Spec, workload: Workload) -> Self {
        let deadline = slmem_client::Options::default().deadline;
        Self {
            spec,
            workload,
            faults: Faults::default(),
            timeline: Vec::new(),
            deadline,
            duration: None,
        }
    }

    /// Whether its testbed must have a proxy.
    pub fn needs_proxy(&self) -> bool {
        !self.faults.is_none() || self.timeline.iter().any(TimedFault::needs_proxy)
    }

    /// Refuses a run that makes no sense, and says why.
    pub fn validate(&self) -> Result<()> {
        empty_history(&self.spec, 0)?;
        self.workload.validate(&self.spec)?;
        self.faults.validate()?;
        if self.duration.is_none() && self.workload.operations() > OPERATIONS {
            return Err(Error::Input(format!("a run may have at most {OPERATIONS} operations")));
        }
        self.timeline.iter().try_for_each(|fault| fault.validate(self.workload.processes()))
    }

    /// Lets the processes run freely, in a fresh space that is deleted afterwards.
    /// `progress` is told how many operations have ended.
    pub async fn perform(&self, testbed: &Testbed, progress: impl Fn(u64)) -> Result<Recording> {
        self.validate()?;
        if let Workload::Program { program, .. } = &self.workload
            && program.0.iter().flatten().any(|item| matches!(item, Item::Cut | Item::Restart))
        {
            return Err(Error::input(
                "`cut` and `restart` need a scheduler; a free run has --cut and --kill-every",
            ));
        }
        let (space, processes) = (testbed.fresh_space(), self.workload.processes());
        testbed.configure(&self.faults).await?;
        let (set_up, began) = (Instant::now(), testbed.clock.now());
        let before =
            try_join_all(testbed.hosts.iter().map(|host| host.offset(testbed.clock))).await?;

        let (joined, ended, injected) =
            (watch::Sender::new(0), AtomicU64::new(0), Mutex::default());
        let (controls, drivers): (Vec<_>, Vec<_>) = (0..processes)
            .map(|process| self.driver(testbed, (&space, process), &joined, &ended))
            .unzip();
        let injector = Injector {
            testbed,
            space: &space,
            faults: &self.faults,
            controls,
            injected: &injected,
        };
        let mut started = set_up;
        let inject = async {
            let _ = joined.subscribe().wait_for(|&joined| joined == processes).await;
            started = Instant::now();
            let timed = self.timeline.iter().enumerate();
            try_join_all(timed.map(|(index, fault)| injector.inject(index, fault, started.into())))
                .await
        };
        let report = async {
            loop {
                progress(ended.load(Relaxed));
                tokio::time::sleep(PROGRESS_INTERVAL).await;
            }
        };
        let parts = tokio::select! {
            parts = try_join_all(drivers.into_iter().map(Driver::drive)) => parts?,
            Err(error) = inject => return Err(error),
            never = report => never,
        };

        let mut recording = Recording::new(empty_history(&self.spec, processes)?, started);
        let after = join_all(testbed.hosts.iter().map(|host| host.offset(testbed.clock))).await;
        let length = testbed.clock.now() - began;
        let offsets: Vec<_> = before
            .iter()
            .zip(after)
            .map(|(before, after)| before.throughout(after.ok(), length))
            .collect();
        recording.history.faults = injected.into_inner();
        for (process, (operations, exit)) in parts.into_iter().enumerate() {
            recording.add(process, operations, exit, offsets[process % offsets.len()]);
        }
        recording.add_fired(testbed, set_up);
        recording.history.operations.sort_by_key(|operation| operation.start);

        if self.needs_proxy() {
            let _ = testbed.act(Verb::Heal, &space, None).await;
            let _ = testbed.configure(&Faults::default()).await;
        }
        if recording.gave_up.is_empty() {
            let _ = testbed.client.delete(&space, true).await;
        }
        Ok(recording)
    }

    fn driver<'a>(
        &self,
        testbed: &'a Testbed,
        (space, process): (&str, usize),
        joined: &'a watch::Sender<usize>,
        ended: &'a AtomicU64,
    ) -> (mpsc::Sender<timeline::Control>, Driver<'a>) {
        let ((controller, controls), processes) = (mpsc::channel(16), self.workload.processes());
        let items = self.workload.items(&self.spec, self.faults.seed, process);
        let calls = items
            .take(2 * OPERATIONS as usize)
            .filter_map(|item| if let Item::Call(call) = item { Some(call) } else { None });
        let share =
            if self.duration.is_some() { OPERATIONS as usize / processes } else { usize::MAX };
        let seat = Seat {
            server: testbed.address(process).into(),
            spec: self.spec.to_string(),
            space: space.into(),
            processes,
            process,
            stepwise: false,
            deadline: self.deadline,
            connect_timeout: driver::CONNECT_TIMEOUT,
        };
        let (calls, closing, record) =
            (Box::new(calls.take(share)), self.duration, Record::default());
        (controller, Driver { testbed, seat, calls, controls, closing, joined, ended, record })
    }

    /// Lets a scheduler choose every step, and gives the schedule that it made.
    pub async fn conduct(
        &self,
        testbed: &Testbed,
        scheduler: &mut dyn Scheduler,
        progress: impl Fn(u64),
    ) -> Result<(Recording, Schedule)> {
        self.validate()?;
        if self.needs_proxy()
            || !self.timeline.is_empty()
            || self.workload.operations() > SCHEDULED_OPERATIONS
        {
            return Err(Error::Input(format!(
                "a scheduled run takes no other faults, and at most {SCHEDULED_OPERATIONS} operations"
            )));
        }
        let (program, started) =
            (self.workload.written_out(&self.spec, self.faults.seed), Instant::now());
        let mut stepper = Stepper::new(testbed, &self.spec, &program).await?;
        stepper.begin().await?;
        let tree = Tree::of(stepper.obey(scheduler, progress).await?);
        let recording = Recording::new(stepper.end().await?, started);
        Ok((recording, Schedule::new(self.spec.clone(), program.clone(), tree)))
    }
}

/// Replays each branch of a schedule. A step or a result that differs is an error.
pub async fn replay(testbed: &Testbed, schedule: &Schedule) -> Result<Vec<Recording>> {
    let mut stepper = Stepper::new(testbed, &schedule.spec, &schedule.program).await?;
    let mut recordings = Vec::new();
    for path in schedule.tree.paths() {
        let started = Instant::now();
        stepper.begin().await?;
        stepper.follow(&path).await?;
        recordings.push(Recording::new(stepper.end().await?, started));
    }
    Ok(recordings)
}
