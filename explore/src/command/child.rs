//! The OS process of a program: lines in and out, its log, and its end.
//!
//! An error here is a cause that reads on from "the command `…`".

use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{self, ChildStderr, ChildStdin, ChildStdout, ExitStatus, Stdio};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use parking_lot::Mutex;
use slmem_check::text::excerpt;

use super::fault::Fault;
use super::launch;
use super::line::CommandLine;

/// The longest line that a program may print.
const LINE_BYTES: usize = 16 << 20;
/// How much of the end of its standard error is kept,
const LOG_BYTES: usize = 4096;
/// and how many lines of that are shown.
const LOG_LINES: usize = 20;
/// How long a program has to exit once its input has ended, before it is killed.
const EXIT_TIMEOUT: Duration = Duration::from_millis(500);
/// How often a wait looks at whether the program has exited. Its own children may keep
/// its output open after that.
const POLL_INTERVAL: Duration = Duration::from_millis(100);
const READ_BYTES: usize = 1 << 16;

/// A program in a process group of its own. Dropping it kills the whole group.
pub(super) struct Child {
    process: process::Child,
    /// Absent once the group has been killed.
    group: Option<Pid>,
    watchdog: Option<process::Child>,
    input: Option<ChildStdin>,
    output: ChildStdout,
    unsent: Vec<u8>,
    /// What has been read. The first `taken` bytes have been given out as lines.
    received: Vec<u8>,
    taken: usize,
    buffer: Box<[u8]>,
    /// How long it has, and has had, for the answer that is awaited.
    allowed: Duration,
    waited: Duration,
    log: Arc<Mutex<Vec<u8>>>,
    /// Disconnects when the log has ended.
    logging: mpsc::Receiver<()>,
}

/// Starts a process that leads a new group, and kills that group when its input ends.
///
/// Only we hold that input open, so the program and its descendants end even if we are
/// killed with SIGKILL. A system with no shell goes without.
fn watchdog() -> Option<process::Child> {
    let mut shell = process::Command::new("/bin/sh");
    shell.args(["-c", "trap '' HUP INT TERM; read _; kill -s KILL 0"]).env_clear();
    shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
    shell.process_group(0).spawn().ok()
}

/// Reads a program's standard error to its end, and keeps the last of it.
fn keep_log(mut errors: ChildStderr, log: &Mutex<Vec<u8>>, shows: bool) {
    let mut buffer = vec![0; READ_BYTES];
    while let Ok(count @ 1..) = errors.read(&mut buffer) {
        if shows {
            let _ = io::stderr().write_all(&buffer[..count]);
        }
        let mut log = log.lock();
        log.extend(&buffer[count.saturating_sub(LOG_BYTES)..count]);
        let excess = log.len().saturating_sub(LOG_BYTES);
        log.drain(..excess);
    }
}

fn describe_exit(status: ExitStatus) -> String {
    match (status.code(), status.signal().and_then(|signal| Signal::try_from(signal).ok())) {
        (Some(code), _) => format!("exited with status {code} before it had answered"),
        (_, Some(signal)) => format!("crashed: it was killed by {signal}"),
        _ => "crashed".into(),
    }
}

impl Child {
    pub(super) fn spawn(line: &CommandLine) -> Result<Self, String> {
        let mut watchdog = watchdog();
        let leader = watchdog.as_ref().map(|watchdog| watchdog.id() as i32);
        let spawned = process::Command::new(&line.words[0])
            .args(&line.words[1..])
            // Python would otherwise hold back what a program prints without a flush.
            .env("PYTHONUNBUFFERED", "1")
            // And it would order a set of strings anew in each child.
            .env("PYTHONHASHSEED", "0")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .process_group(leader.unwrap_or(0))
            .spawn();
        let mut process = spawned.map_err(|cause| {
            // Waiting closes the watchdog's input, which ends it.
            let _ = watchdog.as_mut().map(process::Child::wait);
            format!("cannot be started: {}", launch::explain_refusal(line, &cause))
        })?;

        let input = process.stdin.take().expect("it is piped");
        let output = process.stdout.take().expect("it is piped");
        let errors = process.stderr.take().expect("it is piped");
        let unblocked = fcntl(&input, FcntlArg::F_SETFL(OFlag::O_NONBLOCK));
        let log = Arc::new(Mutex::new(Vec::new()));
        let kept = log.clone();
        let shows = line.shows_log;
        let (running, logging) = mpsc::channel();
        let child = Self {
            group: Some(Pid::from_raw(leader.unwrap_or(process.id() as i32))),
            process,
            watchdog,
            input: Some(input),
            output,
            unsent: Vec::new(),
            received: Vec::new(),
            taken: 0,
            buffer: vec![0; READ_BYTES].into(),
            allowed: Duration::ZERO,
            waited: Duration::ZERO,
            log,
            logging,
        };
        let logger = std::thread::Builder::new().spawn(move || {
            keep_log(errors, &kept, shows);
            drop(running);
        });
        let ready = logger.and(unblocked.map_err(io::Error::from));
        ready.map(|_| child).map_err(|cause| format!("cannot be started: {cause}"))
    }

    /// Queues a line, which leaves while an answer is awaited.
    pub(super) fn send(&mut self, line: &str) {
        self.unsent.extend(line.as_bytes());
        self.unsent.push(b'\n');
    }

    /// Gives the program this long for all the lines that are received next.
    pub(super) fn allow(&mut self, time: Duration) {
        self.allowed = time;
        self.waited = Duration::ZERO;
    }

    /// The next line that is not blank. It is not waited for beyond `deadline`.
    pub(super) fn receive(&mut self, deadline: Option<Instant>) -> Result<&[u8], Fault> {
        let mut searched = 0;
        let mut looked = Instant::now();
        loop {
            let rest = &self.received[self.taken..];
            if let Some(length) = rest[searched..].iter().position(|&byte| byte == b'\n') {
                let line = self.taken..self.taken + searched + length;
                self.taken = line.end + 1;
                searched = 0;
                if !self.received[line.clone()].trim_ascii().is_empty() {
                    return Ok(&self.received[line]);
                }
                continue;
            }
            searched = rest.len();
            if searched > LINE_BYTES {
                let limit = LINE_BYTES >> 20;
                let cause = format!("flooded its output: a line is over the limit of {limit} MiB");
                return Err(cause.into());
            }
            if self.waited > self.allowed {
                let hint = match searched {
                    0 => "It may hang, or not flush its output",
                    _ => "It began a line, and did not end it",
                };
                let cause = format!("timed out: it gave no answer in {:?}. {hint}", self.allowed);
                return Err(cause.into());
            }
            let left = deadline.map_or(Duration::MAX, |at| at.saturating_duration_since(looked));
            if left.is_zero() {
                return Err(Fault::Late);
            }
            self.exchange(left.clamp(Duration::from_millis(1), POLL_INTERVAL))?;
            // Time for which we ourselves were stopped, as by a pause, does not count.
            let since = std::mem::replace(&mut looked, Instant::now());
            self.waited += (looked - since).min(2 * POLL_INTERVAL);
        }
    }

    /// What the program has printed and nobody has asked for, after waiting so long.
    pub(super) fn stray_output(
        &mut self,
        wait: Option<Duration>,
    ) -> Result<Option<String>, String> {
        if let Some(wait) = wait {
            self.exchange(wait)?;
        }
        let rest = self.received[self.taken..].trim_ascii();
        let line = rest.split(|&byte| byte == b'\n').next().filter(|line| !line.is_empty());
        Ok(line.map(|line| excerpt(String::from_utf8_lossy(line), 200)))
    }

    /// Writes what the pipe will take, and waits up to `wait` to read or write more.
    fn exchange(&mut self, wait: Duration) -> Result<(), String> {
        if let Some(input) = self.input.as_mut().filter(|_| !self.unsent.is_empty()) {
            match input.write(&self.unsent) {
                Ok(count) => _ = self.unsent.drain(..count),
                Err(cause) if cause.kind() != ErrorKind::BrokenPipe => {}
                // It has stopped reading. Its output or its exit will say why.
                Err(_) => self.input = None,
            }
        }
        let mut pipes = vec![PollFd::new(self.output.as_fd(), PollFlags::POLLIN)];
        let blocked = self.input.as_ref().filter(|_| !self.unsent.is_empty());
        pipes.extend(blocked.map(|input| PollFd::new(input.as_fd(), PollFlags::POLLOUT)));
        let exited = if wait.is_zero() { None } else { self.process.try_wait().ok().flatten() };
        let _ = poll(&mut pipes, PollTimeout::try_from(wait).unwrap_or(PollTimeout::MAX));
        if pipes[0].any() == Some(false) {
            return exited.map_or(Ok(()), |status| Err(describe_exit(status)));
        }
        match self.output.read(&mut self.buffer) {
            Ok(0) => Err(self.await_exit().map_or("closed its output".into(), describe_exit)),
            Ok(count) => {
                self.received.drain(..std::mem::take(&mut self.taken));
                self.received.extend(&self.buffer[..count]);
                Ok(())
            }
            Err(cause) if cause.kind() == ErrorKind::Interrupted => Ok(()),
            Err(cause) => Err(format!("cannot be read from: {cause}")),
        }
    }

    fn await_exit(&mut self) -> Option<ExitStatus> {
        let started = Instant::now();
        loop {
            match self.process.try_wait() {
                Ok(None) if started.elapsed() < EXIT_TIMEOUT => {
                    std::thread::sleep(Duration::from_millis(2));
                }
                outcome => return outcome.ok().flatten(),
            }
        }
    }

    /// Ends the program's input, gives it a moment to exit, and kills what is left.
    pub(super) fn finish(&mut self) {
        self.input = None;
        self.await_exit();
        self.kill();
    }

    /// Kills the program and its descendants.
    pub(super) fn kill(&mut self) {
        let Some(group) = self.group.take() else { return };
        let _ = killpg(group, Signal::SIGKILL);
        // The program itself may have left the group.
        let _ = self.process.kill();
        let _ = self.process.wait();
        let _ = self.watchdog.as_mut().map(process::Child::wait);
        let _ = self.logging.recv_timeout(EXIT_TIMEOUT);
    }

    pub(super) fn is_killed(&self) -> bool {
        self.group.is_none()
    }

    /// The status with which it has exited, if it has.
    pub(super) fn exit_code(&mut self) -> Option<i32> {
        self.process.try_wait().ok()??.code()
    }

    /// The last lines of its standard error.
    pub(super) fn log(&self) -> Vec<String> {
        let log = self.log.lock();
        let text = String::from_utf8_lossy(&log).replace('\t', "    ");
        let lines: Vec<_> = text.trim_end().lines().collect();
        let last = &lines[lines.len().saturating_sub(LOG_LINES)..];
        last.iter().map(|line| excerpt(line, LOG_BYTES)).collect()
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        self.finish();
    }
}
