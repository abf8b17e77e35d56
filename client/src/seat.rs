//! A process in its seat, and how it gets over an operation that was cut short.

use std::time::Duration;

use slmem_objects::{Link, Object, Process};
use slmem_proto::Result;
use tokio::sync::oneshot;
use tokio::time::timeout;

use crate::error::translate;
use crate::link::SessionLink;
use crate::session::Session;

/// How long a dropped handle keeps trying to free its seat.
pub(crate) const LEAVE_TIMEOUT: Duration = Duration::from_secs(2);

/// An algorithm, and the session that it runs over.
pub(crate) struct Seated<O> {
    pub process: Process<O, SessionLink>,
    /// Whether steps of an operation that did not finish may be on their way.
    pub unsettled: bool,
}

impl<O: Object> Seated<O> {
    /// Fences what is left of an earlier operation, and runs this one.
    pub(crate) async fn attempt(&mut self, operation: &O::Operation) -> Result<O::Response> {
        self.begin();
        let outcome = self.process.call(operation).await;
        self.unsettled = outcome.as_ref().is_err_and(|error| !error.is_refusal());
        outcome.map_err(translate)
    }

    fn begin(&mut self) {
        let link = self.process.link_mut();
        if std::mem::replace(&mut self.unsettled, true) {
            link.session.start_over();
        }
        link.begin_operation();
    }

    async fn recover(&mut self) {
        self.begin();
        match self.process.recover().await {
            Ok(()) => self.unsettled = false,
            Err(error) => tracing::debug!(%error, "the next call must recover"),
        }
    }

    /// The same seat, with fresh locals that its next operation will recover.
    pub(crate) fn with_locals(self, fresh: O) -> Self {
        let (_, mut link) = self.process.into_parts();
        if self.unsettled {
            link.session.start_over();
        }
        Self { process: Process::rejoin(fresh, link), unsettled: self.unsettled }
    }

    pub(crate) fn into_session(self) -> Session {
        self.process.into_parts().1.session
    }
}

impl<O: Object + 'static> Seated<O> {
    /// Recovers in a task, which then hands the seat back. If nobody wants it any
    /// more, the task frees it.
    pub(crate) fn recover_in_background(
        mut self,
        runtime: &tokio::runtime::Handle,
    ) -> oneshot::Receiver<Self> {
        let (mut back, receiver) = oneshot::channel();
        runtime.spawn(async move {
            let abandoned = async {
                back.closed().await;
                tokio::time::sleep(LEAVE_TIMEOUT).await;
            };
            tokio::select! {
                () = self.recover() => {}
                () = abandoned => {}
            }
            if let Err(seated) = back.send(self) {
                let _ = timeout(LEAVE_TIMEOUT, seated.into_session().close()).await;
            }
        });
        receiver
    }

    /// Recovers the seat of another process that stopped in mid-operation, if that
    /// process is gone. `object` must have fresh locals.
    pub(crate) fn recover_other(
        &self,
        object: O,
        other: usize,
    ) -> impl Future<Output = Result<()>> + use<O> {
        let link = self.process.link();
        let mut session = link.session.borrow(other);
        let processes = link.processes();
        async move {
            session.seat().await?;
            let link = SessionLink::new(session, other, processes, true, None);
            let mut process = Process::rejoin(object, link);
            process.recover().await.map_err(translate)?;
            process.into_parts().1.session.close().await
        }
    }
}
