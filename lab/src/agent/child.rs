//! A client process on this host.

use std::ffi::OsString;
use std::io;
use std::path::PathBuf;
use std::process::Stdio;

use futures::stream::{self, BoxStream, Stream, StreamExt};
use nix::sys::signal::{self, kill};
use nix::unistd::Pid;
use slmem_proto::v1::host_request::{Request, Signal};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::process::{Child, Command};
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;

use super::Clock;

/// How many orders may wait for a process that is not reading them.
const ORDERS: usize = 256;

/// How to start a process that runs [`run_client`](super::run_client).
#[derive(Clone, Debug)]
pub struct Launcher {
    /// The program, usually `slmem` itself.
    pub program: PathBuf,
    /// Its arguments. The clock's origin is added as one more.
    pub arguments: Vec<OsString>,
}

impl Launcher {
    /// Starts the `slmem` binary, by this path or by this name on the `PATH`.
    pub fn slmem(program: impl Into<PathBuf>) -> Self {
        Self { program: program.into(), arguments: vec!["perform".into()] }
    }

    /// Starts a process that is sent `requests`, and gives the lines that it says.
    /// Dropping those kills it.
    pub(super) fn launch(
        &self,
        clock: Clock,
        requests: impl Stream<Item = Request> + Send + 'static,
    ) -> io::Result<BoxStream<'static, String>> {
        let mut child = Command::new(&self.program)
            .args(&self.arguments)
            .arg(clock.origin.to_string())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            // Ctrl-C is for the coordinator, which then ends its clients.
            .process_group(0)
            .kill_on_drop(true)
            .spawn()?;
        let lines = BufReader::new(child.stdout.take().ok_or(io::ErrorKind::BrokenPipe)?).lines();
        let feeding = AbortOnDropHandle::new(tokio::spawn(feed(child, requests.boxed())));
        // A line that a kill has cut short is not JSON, and its reader drops it.
        let said = stream::unfold((lines, feeding), |(mut lines, feeding)| async {
            Some((lines.next_line().await.ok()??, (lines, feeding)))
        });
        Ok(said.boxed())
    }
}

/// Passes on orders and signals. A signal must not wait behind an order that a
/// paused process is not reading.
async fn feed(mut child: Child, mut requests: BoxStream<'static, Request>) {
    let (orders, mut waiting) = mpsc::channel::<String>(ORDERS);
    let (Some(mut input), Some(id)) = (child.stdin.take(), child.id()) else { return };
    let writing = async {
        while let Some(order) = waiting.recv().await {
            let _ = input.write_all((order + "\n").as_bytes()).await;
        }
    };
    let forwarding = async {
        while let Some(request) = requests.next().await {
            let signal = match request {
                Request::Order(order) => match orders.try_send(order) {
                    Ok(()) => continue,
                    Err(_) => return,
                },
                Request::Signal(signal) => match Signal::try_from(signal) {
                    Ok(Signal::Pause) => signal::SIGSTOP,
                    Ok(Signal::Resume) => signal::SIGCONT,
                    _ => signal::SIGKILL,
                },
            };
            // The child has not been waited for, so the id is still its own.
            let _ = kill(Pid::from_raw(id as i32), signal);
        }
    };
    tokio::select! {
        () = writing => {}
        () = forwarding => {}
    }
    let _ = child.kill().await;
}
