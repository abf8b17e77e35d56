//! One process of one object.

use std::time::Duration;

use slmem_objects::{Link, Object, Process};
use slmem_proto::{Error, Outcome, Reason, Result};
use tokio::task::JoinHandle;
use tokio::time::timeout;

use crate::link::{Cost, SessionLink};
use crate::session::Session;

/// How long a dropped handle keeps trying to free its seat.
const LEAVE_TIMEOUT: Duration = Duration::from_secs(2);

/// A seat in an object, and the algorithm that runs there.
///
/// Dropping it frees the seat in the background. Call [`leave`](Self::leave)
/// before the program ends, or the seat stays taken until its lease runs out.
pub struct Handle<O: Object> {
    /// Absent once the seat has been left.
    running: Option<Process<O, SessionLink>>,
    /// The object with fresh locals, to recover others' seats with.
    pristine: O,
    process: usize,
    deadline: Duration,
    /// Whether steps of an operation that did not finish may be on their way.
    unsettled: bool,
    tidying: Option<JoinHandle<()>>,
}

impl<O: Object + Clone + 'static> Handle<O> {
    pub(crate) fn new(
        object: O,
        link: SessionLink,
        first_holder: bool,
        deadline: Duration,
    ) -> Self {
        let (pristine, process) = (object.clone(), link.process());
        let start = if first_holder { Process::new } else { Process::rejoin };
        let running = Some(start(object, link));
        Self { running, pristine, process, deadline, unsettled: false, tidying: None }
    }

    /// Runs one operation.
    ///
    /// If it fails, or the future is dropped, the next call first fences what is
    /// left of it and recovers. So does a call after the seat has expired, unless
    /// another client has taken it since.
    pub async fn call(&mut self, operation: &O::Operation) -> Result<O::Response> {
        let running = self.running.as_mut().ok_or_else(left)?;
        let work = async {
            let mut outcome = attempt(running, &mut self.unsettled, operation).await;
            if outcome.as_ref().is_err_and(|error| error.reason == Reason::Fenced)
                && running.link().is_untouched()
            {
                outcome = attempt(running, &mut self.unsettled, operation).await;
            }
            outcome
        };
        let outcome = timeout(self.deadline, work)
            .await
            .unwrap_or_else(|_| Err(overdue(self.deadline, &running.link().session)));
        let link = running.link();
        let outcome = outcome.map_err(|error| {
            error.with_outcome(if self.unsettled { link.outcome() } else { Outcome::NotDone })
        });
        if let Some(laggard) = running.take_laggard()
            && self.tidying.as_ref().is_none_or(JoinHandle::is_finished)
        {
            let (link, object) = (running.link(), self.pristine.clone());
            let tidy = tidy(object, link.session.borrow(laggard), link.processes());
            let tidy = timeout(self.deadline, tidy);
            self.tidying = Some(tokio::spawn(async move {
                let recovered = tidy.await;
                tracing::debug!(laggard, ?recovered, "looked at a stalled seat");
            }));
        }
        outcome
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
        if let Some(running) = &mut self.running {
            running.link_mut().tracing = on;
        }
    }

    /// What the last operation took.
    pub fn cost(&self) -> Cost {
        self.running.as_ref().map(|running| running.link().cost.clone()).unwrap_or_default()
    }

    /// A hint of where the last operation took effect: see [`Object::view`].
    pub fn view(&self) -> Vec<u64> {
        self.running.as_ref().map(|running| running.object().view().to_vec()).unwrap_or_default()
    }

    /// Frees the seat. The object and this process's entry in it stay.
    pub async fn leave(&mut self) -> Result<()> {
        let Some(running) = self.running.take() else { return Ok(()) };
        let late = |_| Error::unknown(Reason::TimedOut, "the seat could not be freed in time");
        timeout(self.deadline, running.into_parts().1.session.close()).await.map_err(late)?
    }
}

impl<O: Object> Drop for Handle<O> {
    fn drop(&mut self) {
        if let (Some(running), Ok(runtime)) =
            (self.running.take(), tokio::runtime::Handle::try_current())
        {
            runtime.spawn(timeout(LEAVE_TIMEOUT, running.into_parts().1.session.close()));
        }
    }
}

async fn attempt<O: Object>(
    running: &mut Process<O, SessionLink>,
    unsettled: &mut bool,
    operation: &O::Operation,
) -> Result<O::Response> {
    let link = running.link_mut();
    if std::mem::replace(unsettled, true) {
        link.session.start_over();
    }
    link.begin_operation();
    let outcome = running.call(operation).await;
    *unsettled = outcome.as_ref().is_err_and(|error| !error.is_refusal());
    outcome.map_err(translate)
}

/// Recovers a seat whose holder stopped in mid-operation, if that holder is gone.
async fn tidy<O: Object>(object: O, mut session: Session, processes: usize) -> Result<()> {
    let process = session.seat().await?.process as usize;
    let mut running =
        Process::rejoin(object, SessionLink::new(session, process, processes, true, true));
    running.recover().await.map_err(translate)?;
    running.into_parts().1.session.close().await
}

pub(crate) fn overdue(deadline: Duration, session: &Session) -> Error {
    let cause = session.trouble().map(|trouble| format!(": {trouble}")).unwrap_or_default();
    Error::unknown(Reason::TimedOut, format!("no result within {deadline:?}{cause}"))
}

fn left() -> Error {
    Error::not_done(Reason::Fenced, "this handle has left its seat")
}

pub(crate) fn translate(error: slmem_objects::Error) -> Error {
    use slmem_objects::Error::{Link, TooLarge, Undecodable};
    match error {
        Link(cause) => match cause.downcast::<Error>() {
            Ok(error) => *error,
            Err(cause) => Error::unknown(Reason::Unspecified, cause.to_string()),
        },
        TooLarge { .. } => Error::not_done(Reason::TooLarge, error.to_string()),
        Undecodable { .. } => Error::unknown(Reason::Undecodable, error.to_string()),
        _ => Error::invalid(error.to_string()),
    }
}
