//! Group commit: the thread that syncs all of a table's waiting changes at once.
//!
//! Waking a thread costs a system call, and so does each task that it wakes in return. So
//! callers do not talk to it. One task does for a whole batch of them. On one thread, that
//! task starts only when the others that were ready have made their changes.

use std::sync::Arc;
use std::thread;

use parking_lot::Mutex;
use slmem_proto::{Error, Reason, Result};
use tokio::sync::mpsc::error::TryRecvError;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, watch};

use super::disk::Disk;
use super::table::Table;

/// The table's version on disk, or why nothing more will get there.
type Synced = Result<u64>;

/// What the thread is woken for.
#[derive(PartialEq)]
enum Order {
    Commit,
    Stop,
}

pub(super) struct Committer {
    table: Arc<Mutex<Table>>,
    wake: mpsc::Sender<Order>,
    /// What the thread reports, and the copy of it that callers wait on.
    synced: watch::Receiver<Synced>,
    announced: watch::Sender<Synced>,
    /// Its one permit is taken while a batch is open: its task has yet to read the version.
    gathering: Arc<Semaphore>,
}

fn stopped(message: impl Into<String>) -> Error {
    Error::unknown(Reason::Unavailable, message)
}

async fn reach(mut synced: watch::Receiver<Synced>, version: u64) -> Synced {
    let settled = synced.wait_for(|synced| !matches!(synced, Ok(synced) if *synced < version));
    settled.await.map_err(|_| stopped("the server is shutting down"))?.clone()
}

impl Committer {
    pub(super) fn start(disk: Disk, table: Arc<Mutex<Table>>) -> Arc<Self> {
        let (wake, woken) = mpsc::channel(1);
        let (report, synced) = watch::channel(Ok(0));
        let committed = table.clone();
        thread::spawn(move || {
            // The folder is free by the time that `report` closes.
            commit_until_stopped(disk, &committed, woken, &report);
        });
        let announced = watch::Sender::new(Ok(0));
        let gathering = Arc::new(Semaphore::new(1));
        Arc::new(Self { table, wake, synced, announced, gathering })
    }

    /// Refuses to begin anything once the disk has failed.
    pub(super) fn check(&self) -> Result<()> {
        match &*self.synced.borrow() {
            Ok(_) => Ok(()),
            Err(failed) => Err(Error::not_done(failed.reason, &failed.message)),
        }
    }

    /// Waits until this version of the table is durable.
    pub(super) async fn settle(self: &Arc<Self>, version: u64) -> Result<()> {
        if self.synced.borrow().clone()? >= version {
            return Ok(());
        }
        if let Ok(open) = self.gathering.clone().try_acquire_owned() {
            tokio::spawn(self.clone().commit_batch(open));
        }
        reach(self.announced.subscribe(), version).await.map(drop)
    }

    async fn commit_batch(self: Arc<Self>, open: OwnedSemaphorePermit) {
        drop(open);
        let version = self.table.lock().version();
        // If the channel is full, a commit that has yet to begin is already due.
        let _ = self.wake.try_send(Order::Commit);
        let synced = reach(self.synced.clone(), version).await;
        // Batches may get here in any order.
        self.announced.send_if_modified(|announced| match (&*announced, &synced) {
            (Err(_), _) => false,
            (Ok(old), Ok(new)) if old >= new => false,
            _ => {
                *announced = synced;
                true
            }
        });
    }

    /// Ends the thread, and waits until it has freed the folder.
    pub(super) async fn stop(&self) {
        let _ = self.wake.send(Order::Stop).await;
        let _ = self.synced.clone().wait_for(|_| false).await;
    }
}

fn commit_until_stopped(
    mut disk: Disk,
    table: &Mutex<Table>,
    mut woken: mpsc::Receiver<Order>,
    report: &watch::Sender<Synced>,
) {
    let mut rewriting = false;
    loop {
        let carry_on = match woken.try_recv() {
            Err(TryRecvError::Empty) => rewriting || woken.blocking_recv() == Some(Order::Commit),
            message => message == Ok(Order::Commit),
        };
        if !carry_on {
            return;
        }
        match disk.commit(table) {
            Ok(version) => report.send_modify(|synced| *synced = Ok(version)),
            // A second sync may succeed without saying anything of the first.
            Err(cause) => {
                let message = format!("the disk failed, so this server has stopped: {cause}");
                tracing::error!("{message}");
                return report.send_modify(|synced| *synced = Err(stopped(message)));
            }
        }
        rewriting = disk.shorten_log(table);
    }
}
