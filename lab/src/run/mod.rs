//! Real client processes on one object, under faults, with their history recorded.

mod driver;
mod recording;
mod stepper;
mod subject;
mod summary;
mod testbed;
mod timeline;
mod workload;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use futures::future::{join_all, try_join_all};
use slmem_explore::command::{Role, Steering};
use slmem_objects::catalog::Spec;
use slmem_proxy::{Faults, Verb};
use tokio::sync::{mpsc, watch};
use tokio_util::sync::CancellationToken;

use crate::agent::Seat;
use crate::program::Item;
use crate::schedule::{Schedule, Scheduler, Tree};
use crate::{Error, Result};
use driver::{Driver, Record};
pub use recording::Recording;
pub(crate) use stepper::{STEP_TIMEOUT, action_of, held_seat};
pub use stepper::{Stepper, Stepper as Conductor};
use subject::Subject;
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
    /// The object. With a `role` it is only a [placeholder](Role::placeholder).
    pub spec: Spec,
    /// What a user's command implements, if the object is one. Each host runs the
    /// command that its own [`Launcher`](crate::agent::Launcher) names.
    pub role: Option<Role>,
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

impl Run {
    /// A run without faults.
    pub fn new(spec: Spec, workload: Workload) -> Self {
        let deadline = slmem_client::Options::default().deadline;
        Self {
            spec,
            role: None,
            workload,
            faults: Faults::default(),
            timeline: Vec::new(),
            deadline,
            duration: None,
        }
    }

    /// A run of a user's command, without faults.
    pub fn of_command(role: Role, workload: Workload) -> Self {
        let run = Self::new(role.placeholder(), workload);
        Self { role: Some(role), ..run }
    }

    /// The name of the implementation that runs.
    pub fn implementation(&self) -> String {
        self.subject().implementation()
    }

    fn subject(&self) -> Subject<'_> {
        Subject { spec: &self.spec, role: self.role.as_ref() }
    }

    /// Whether its testbed must have a proxy.
    pub fn needs_proxy(&self) -> bool {
        !self.faults.is_none() || self.timeline.iter().any(TimedFault::needs_proxy)
    }

    /// Refuses a run that makes no sense, and says why.
    pub fn validate(&self) -> Result<()> {
        self.subject().empty_history(0)?;
        self.workload.validate(self.subject())?;
        self.faults.validate()?;
        if self.duration.is_none() && self.workload.operations() > OPERATIONS {
            return Err(Error::Input(format!("a run may have at most {OPERATIONS} operations")));
        }
        self.timeline.iter().try_for_each(|fault| fault.validate(self.workload.processes()))
    }

    /// Lets the processes run freely, in a fresh space that is deleted afterwards.
    /// `progress` is told how many operations have ended.
    pub async fn perform(&self, testbed: &Testbed, progress: impl Fn(u64)) -> Result<Recording> {
        self.perform_until(testbed, &CancellationToken::new(), progress).await
    }

    /// Like [`perform`](Self::perform), but `stop` kills the clients and gives what they did.
    pub async fn perform_until(
        &self,
        testbed: &Testbed,
        stop: &CancellationToken,
        progress: impl Fn(u64),
    ) -> Result<Recording> {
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
            (watch::Sender::new(0), AtomicU64::new(0), timeline::FaultLog::new(testbed.clock));
        let (controls, drivers): (Vec<_>, Vec<_>) = (0..processes)
            .map(|process| {
                self.driver(testbed, (&space, process), stop, (&joined, &ended), &injected)
            })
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
            parts = try_join_all(drivers.into_iter().map(Driver::drive)) => parts,
            Err(error) = inject => return Err(error),
            never = report => never,
        };
        if let Err(Error::Input(_)) = parts {
            let _ = testbed.client.delete(&space, true).await;
        }
        let parts = parts?;

        let mut recording = Recording::new(self.subject().empty_history(processes)?, started);
        let after = join_all(testbed.hosts.iter().map(|host| host.offset(testbed.clock))).await;
        let length = testbed.clock.now() - began;
        let offsets: Vec<_> = before
            .iter()
            .zip(after)
            .map(|(before, after)| before.throughout(after.ok(), length))
            .collect();
        recording.history.faults = injected.into_faults();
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
        stop: &'a CancellationToken,
        (joined, ended): (&'a watch::Sender<usize>, &'a AtomicU64),
        injected: &'a timeline::FaultLog,
    ) -> (mpsc::Sender<timeline::Control>, Driver<'a>) {
        let ((controller, controls), processes) = (mpsc::channel(16), self.workload.processes());
        let items = self.workload.items(self.subject(), self.faults.seed, process);
        let calls = items
            .take(2 * OPERATIONS as usize)
            .filter_map(|item| if let Item::Call(call) = item { Some(call) } else { None });
        let share =
            if self.duration.is_some() { OPERATIONS as usize / processes } else { usize::MAX };
        let seat = Seat {
            server: testbed.address(process).into(),
            spec: self.subject().to_string(),
            command: self.subject().command(Steering::default()),
            space: space.into(),
            processes,
            process,
            stepwise: false,
            deadline: self.deadline,
            connect_timeout: driver::CONNECT_TIMEOUT,
        };
        let (calls, closing, record) =
            (Box::new(calls.take(share)), self.duration, Record::default());
        (
            controller,
            Driver {
                testbed,
                seat,
                calls,
                controls,
                injected,
                closing,
                stop,
                joined,
                ended,
                record,
            },
        )
    }

    /// Lets a scheduler choose every step, and gives the schedule that it made.
    pub async fn conduct(
        &self,
        testbed: &Testbed,
        scheduler: &mut dyn Scheduler,
        progress: impl Fn(u64),
    ) -> Result<(Recording, Schedule)> {
        self.conduct_until(testbed, scheduler, &CancellationToken::new(), progress).await
    }

    /// Like [`conduct`](Self::conduct), but after `stop` only the open operations are finished.
    pub async fn conduct_until(
        &self,
        testbed: &Testbed,
        scheduler: &mut dyn Scheduler,
        stop: &CancellationToken,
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
            (self.workload.written_out(self.subject(), self.faults.seed), Instant::now());
        let mut stepper = Stepper::of(testbed, self.subject(), &program).await?;
        stepper.begin_seeded(self.faults.seed).await?;
        let tree = Tree::of(stepper.obey_until(scheduler, stop, progress).await?);
        let recording = Recording::new(stepper.end().await?, started);
        let mut schedule = Schedule::new(self.spec.clone(), program.clone(), tree);
        schedule.role.clone_from(&self.role);
        Ok((recording, schedule))
    }
}

/// Replays each branch of a schedule. A step or a result that differs is an error.
pub async fn replay(testbed: &Testbed, schedule: &Schedule) -> Result<Vec<Recording>> {
    let subject = Subject { spec: &schedule.spec, role: schedule.role.as_ref() };
    let mut stepper = Stepper::of(testbed, subject, &schedule.program).await?;
    let mut recordings = Vec::new();
    for path in schedule.tree.paths() {
        let started = Instant::now();
        stepper.begin_replay(&path).await?;
        stepper.follow(&path).await?;
        recordings.push(Recording::new(stepper.end().await?, started));
    }
    Ok(recordings)
}
