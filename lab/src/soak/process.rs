//! Child processes that are killed, paused and started again on the same ports.

use std::fs::File;
use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tokio::net::TcpSocket;

use crate::{Error, Result};

/// A port on loopback that stays ours while no process listens on it.
///
/// The socket is bound and never listens. Linux then gives the port to nobody who asks for
/// a free one, but lets a server that names it listen there.
pub(super) struct Port {
    pub address: SocketAddr,
    _socket: TcpSocket,
}

impl Port {
    pub(super) fn reserve() -> Result<Self> {
        let reserve = || {
            let socket = TcpSocket::new_v4()?;
            socket.set_reuseaddr(true)?;
            socket.bind(([127, 0, 0, 1], 0).into())?;
            io::Result::Ok(Self { address: socket.local_addr()?, _socket: socket })
        };
        reserve().map_err(|cause| Error::failed(format!("cannot find a free port: {cause}")))
    }
}

/// A command that is running or can be started again. Dropping it kills it.
#[doc(hidden)]
pub struct Process {
    command: Command,
    child: Option<Child>,
}

impl Process {
    /// Starts a command, with its errors going to the file `log`.
    pub(super) fn spawn(mut command: Command, log: &Path) -> Result<Self> {
        let log = File::create(log).map_err(|cause| Error::failed(cause).within(log.display()))?;
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(log);
        let mut process = Self { command, child: None };
        process.start().map(|()| process)
    }

    /// Starts it again, unless it is running.
    pub fn start(&mut self) -> Result<()> {
        if self.child.is_none() {
            let program = self.command.get_program().display().to_string();
            let failed = |cause| Error::failed(format!("cannot start {program}: {cause}"));
            self.child = Some(self.command.spawn().map_err(failed)?);
        }
        Ok(())
    }

    /// Sends SIGKILL, and waits until it has gone.
    pub fn kill(&mut self) {
        if let Some(mut child) = self.child.take() {
            let _ = (child.kill(), child.wait());
        }
    }

    /// Sends SIGSTOP.
    pub fn pause(&self) {
        self.signal(Signal::SIGSTOP);
    }

    /// Sends SIGCONT.
    pub fn resume(&self) {
        self.signal(Signal::SIGCONT);
    }

    fn signal(&self, signal: Signal) {
        if let Some(child) = &self.child {
            let _ = kill(Pid::from_raw(child.id() as i32), signal);
        }
    }

    /// Fails if it has ended by itself.
    pub(super) fn check_alive(&mut self) -> Result<()> {
        let Some(Ok(Some(status))) = self.child.as_mut().map(Child::try_wait) else {
            return Ok(());
        };
        self.child = None;
        let program = self.command.get_program().display();
        Err(Error::failed(format!("{program} ended by itself, with {status}")))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}
