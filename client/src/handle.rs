//! One process of one object.

use std::sync::Arc;
use std::time::Duration;

use slmem_objects::{Link, Object, Process};
use slmem_proto::{Error, Outcome, Reason, Result};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout, timeout_at};

use crate::allowance::Allowance;
use crate::link::{Cost, SessionLink};
use crate::seat::{LEAVE_TIMEOUT, Seated};
use crate::session::Session;

/// A deadline beyond this counts as this, so that adding it to a time cannot overflow.
const LONGEST_DEADLINE: Duration = Duration::from_secs(100 * 365 * 24 * 3600);

/// A seat in an object, and the algorithm that runs there.
///
/// Dropping it frees the seat in the background. Call [`leave`](Self::leave)
/// before the program ends, or the seat stays taken until its lease runs out.
pub struct Handle<O: Object> {
    /// Absent while it is recovering, and once the seat has been left.
    seated: Option<Seated<O>>,
    /// Where it comes back from a recovery, and what the operation before that took.
    recovering: Option<(oneshot::Receiver<Seated<O>>, Cost)>,
    /// The object with fresh locals, to recover others' seats with.
    fresh_object: O,
    process: usize,
    deadline: Duration,
    tracing: bool,
    /// The recovery of another process's seat.
    helping: Option<JoinHandle<()>>,
}

/// A call in progress. However it ends, it starts a recovery if others need one.
struct Calling<'a, O: Object + 'static>(&'a mut Handle<O>);

impl<O: Object + 'static> Drop for Calling<'_, O> {
    fn drop(&mut self) {
        let urgent = |seated: &mut Seated<O>| {
            seated.unsettled && seated.process.object().holds_others_back()
        };
        if let Ok(runtime) = tokio::runtime::Handle::try_current()
            && let Some(seated) = self.0.seated.take_if(urgent)
        {
            let cost = seated.process.link().cost.clone();
            self.0.recovering = Some((seated.recover_in_background(&runtime), cost));
        }
    }
}

impl<O: Object + Clone + 'static> Handle<O> {
    pub(crate) fn new(
        object: O,
        link: SessionLink,
        first_holder: bool,
        deadline: Duration,
    ) -> Self {
        let fresh_object = object.clone();
        let process = link.process();
        let start = if first_holder { Process::new } else { Process::rejoin };
        let seated = Some(Seated { process: start(object, link), unsettled: false });
        Self {
            seated,
            recovering: None,
            fresh_object,
            process,
            deadline,
            tracing: false,
            helping: None,
        }
    }

    /// Runs one operation.
    ///
    /// If it fails, or the future is dropped, the next call first fences what is
    /// left of it and recovers. So does a call after the seat has expired, unless
    /// another client has taken it since. A change to a general object would hold
    /// back pruning until then, so that recovers at once, in the background.
    pub async fn call(&mut self, operation: &O::Operation) -> Result<O::Response> {
        self.call_within(operation, None).await
    }

    /// The same, but its large replies wait for an `allowance`.
    pub(crate) async fn call_within(
        &mut self,
        operation: &O::Operation,
        allowance: Option<Arc<Allowance>>,
    ) -> Result<O::Response> {
        let due = self.due();
        self.await_recovery(due).await?;
        let calling = Calling(self);
        let outcome = calling.0.run(operation, due, allowance).await;
        drop(calling);
        self.help_laggard();
        // The caller will want to make room next, which these pins would prevent.
        if outcome.as_ref().is_err_and(|error| error.reason == Reason::Exhausted) {
            let _ = self.await_recovery(due).await;
            self.await_helping(due).await;
        }
        outcome
    }

    async fn run(
        &mut self,
        operation: &O::Operation,
        due: Instant,
        allowance: Option<Arc<Allowance>>,
    ) -> Result<O::Response> {
        let seated = self.seated.as_mut().ok_or_else(left)?;
        seated.process.link_mut().tracing = self.tracing;
        seated.process.link_mut().session.allowance = allowance;
        let work = async {
            let mut outcome = seated.attempt(operation).await;
            if outcome.as_ref().is_err_and(|error| error.reason == Reason::Fenced)
                && seated.process.link().is_untouched()
            {
                outcome = seated.attempt(operation).await;
            }
            outcome
        };
        let outcome = timeout_at(due, work).await;
        seated.process.link_mut().session.allowance = None;
        let link = seated.process.link();
        outcome.unwrap_or_else(|_| Err(overdue(self.deadline, &link.session))).map_err(|error| {
            error.with_outcome(if seated.unsettled { link.outcome() } else { Outcome::NotDone })
        })
    }

    /// Frees the object's locals, and what is left of an operation that was cut short. The next
    /// call recovers, as a new holder's would. It fails during a recovery in the background.
    pub(crate) fn forget(&mut self) -> bool {
        if let Some((back, _)) = &mut self.recovering {
            let Ok(seated) = back.try_recv() else { return false };
            self.seated = Some(seated);
            self.recovering = None;
        }
        self.seated =
            self.seated.take().map(|seated| seated.with_locals(self.fresh_object.clone()));
        true
    }

    fn help_laggard(&mut self) {
        if let Some(seated) = &mut self.seated
            && let Some(laggard) = seated.process.take_laggard()
            && self.helping.as_ref().is_none_or(JoinHandle::is_finished)
        {
            let help =
                timeout(self.deadline, seated.recover_other(self.fresh_object.clone(), laggard));
            self.helping = Some(tokio::spawn(async move {
                let recovered = help.await;
                tracing::debug!(laggard, ?recovered, "looked at a stalled seat");
            }));
        }
    }
}

impl<O: Object> Handle<O> {
    /// This handle's process id.
    pub fn process(&self) -> usize {
        self.process
    }

    /// Sets how long each later operation may take.
    pub fn set_deadline(&mut self, deadline: Duration) {
        self.deadline = deadline;
    }

    /// Sets whether [`cost`](Self::cost) lists the steps.
    pub fn trace(&mut self, on: bool) {
        self.tracing = on;
    }

    /// What the last operation took.
    pub fn cost(&self) -> Cost {
        let seated = self.seated.as_ref().map(|seated| &seated.process.link().cost);
        seated.or(self.recovering.as_ref().map(|(_, cost)| cost)).cloned().unwrap_or_default()
    }

    /// A hint of where the last operation took effect: see [`Object::view`].
    pub fn view(&self) -> Vec<u64> {
        self.seated.as_ref().map_or(Vec::new(), |seated| seated.process.object().view().to_vec())
    }

    /// Frees the seat. The object and this process's entry in it stay.
    pub async fn leave(&mut self) -> Result<()> {
        let due = self.due();
        let late = || Error::unknown(Reason::TimedOut, "the seat could not be freed in time");
        if self.await_recovery(due).await.is_err() {
            self.recovering = None;
            return Err(late());
        }
        let Some(seated) = self.seated.take() else { return Ok(()) };
        let closed = timeout_at(due, seated.into_session().close()).await.map_err(|_| late())?;
        self.await_helping(due.min(Instant::now() + LEAVE_TIMEOUT)).await;
        closed
    }

    fn due(&self) -> Instant {
        Instant::now() + self.deadline.min(LONGEST_DEADLINE)
    }

    async fn await_recovery(&mut self, due: Instant) -> Result<()> {
        let Some((back, cost)) = &mut self.recovering else { return Ok(()) };
        let Ok(seated) = timeout_at(due, back).await else {
            let deadline = self.deadline;
            let message =
                format!("no result within {deadline:?}: an earlier call is still being recovered");
            return Err(Error::not_done(Reason::TimedOut, message));
        };
        self.seated = seated.ok();
        if let Some(seated) = &mut self.seated {
            seated.process.link_mut().cost = std::mem::take(cost);
        }
        self.recovering = None;
        Ok(())
    }

    async fn await_helping(&mut self, due: Instant) {
        if let Some(helping) = self.helping.take() {
            let _ = timeout_at(due, helping).await;
        }
    }
}

impl<O: Object> Drop for Handle<O> {
    fn drop(&mut self) {
        let recovered = self.recovering.take().and_then(|(mut back, _)| {
            back.close();
            back.try_recv().ok()
        });
        if let (Some(seated), Ok(runtime)) =
            (self.seated.take().or(recovered), tokio::runtime::Handle::try_current())
        {
            runtime.spawn(timeout(LEAVE_TIMEOUT, seated.into_session().close()));
        }
    }
}

pub(crate) fn overdue(deadline: Duration, session: &Session) -> Error {
    let cause = session.last_failure().map(|failure| format!(": {failure}")).unwrap_or_default();
    Error::unknown(Reason::TimedOut, format!("no result within {deadline:?}{cause}"))
}

fn left() -> Error {
    Error::not_done(Reason::Fenced, "this handle has left its seat")
}
