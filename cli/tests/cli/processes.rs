//! Starting the binary, and ending what was started.

use std::io::{BufRead, BufReader};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

pub(crate) const SLMEM: &str = env!("CARGO_BIN_EXE_slmem");

/// A command line, split as a shell would.
pub(crate) fn command(line: &str) -> Command {
    let words = shlex::split(line).unwrap();
    let mut command = Command::new(if words[0] == "slmem" { SLMEM } else { &words[0] });
    command
        .args(&words[1..])
        .current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/.."))
        .stdin(Stdio::null());
    command
}

#[derive(Debug)]
pub(crate) struct Ended {
    pub code: i32,
    pub out: String,
    pub errors: String,
}

impl Ended {
    pub(crate) fn of(command: &mut Command) -> Self {
        command.output().unwrap_or_else(|cause| panic!("{command:?}: {cause}")).into()
    }

    #[track_caller]
    pub(crate) fn expect(self, code: i32, text: &str) -> Self {
        assert!(
            self.code == code && (self.out.contains(text) || self.errors.contains(text)),
            "wanted {code} and {text:?}: {self:?}"
        );
        self
    }

    #[track_caller]
    pub(crate) fn json(self, code: i32) -> Value {
        serde_json::from_str(&self.expect(code, "").out).unwrap()
    }
}

impl From<std::process::Output> for Ended {
    fn from(output: std::process::Output) -> Self {
        let [out, errors] = [output.stdout, output.stderr]
            .map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        Self { code: output.status.code().unwrap_or(-1), out, errors }
    }
}

/// Runs a command line, with variables filled in as by `format!`.
macro_rules! sh {
    ($($line:tt)*) => {
        $crate::processes::Ended::of(&mut $crate::processes::command(&format!($($line)*)))
    };
}
pub(crate) use sh;

/// A process that is killed when this is dropped.
pub(crate) struct Running(Option<Child>);

impl Running {
    pub(crate) fn start(command: &mut Command) -> Self {
        Self(Some(command.spawn().unwrap_or_else(|cause| panic!("{command:?}: {cause}"))))
    }

    pub(crate) fn piped(line: &str) -> Self {
        Self::start(command(line).stdout(Stdio::piped()).stderr(Stdio::piped()))
    }

    pub(crate) fn id(&self) -> u32 {
        self.0.as_ref().unwrap().id()
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.id() as i32), signal).unwrap();
    }

    pub(crate) fn wait(mut self) -> Ended {
        self.0.take().unwrap().wait_with_output().unwrap().into()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Some(child) = &mut self.0 {
            let _ = (child.kill(), child.wait());
        }
    }
}

/// A command that listens.
pub(crate) struct Daemon {
    pub url: String,
    pub process: Running,
    lines: BufReader<ChildStdout>,
}

impl Daemon {
    /// Starts a command line on a free port.
    pub(crate) fn start(line: &str) -> Self {
        Self::spawn(command(line).env("SLMEM_LISTEN", "127.0.0.1:0"))
    }

    pub(crate) fn spawn(command: &mut Command) -> Self {
        let mut process = Running::start(command.stdout(Stdio::piped()));
        let lines = BufReader::new(process.0.as_mut().unwrap().stdout.take().unwrap());
        let mut daemon = Self { url: String::new(), process, lines };
        daemon.url = daemon.announced("listening on ");
        daemon
    }

    pub(crate) fn announced(&mut self, prefix: &str) -> String {
        let mut line = String::new();
        self.lines.read_line(&mut line).unwrap();
        line.trim().strip_prefix(prefix).unwrap_or_else(|| panic!("it said {line:?}")).into()
    }
}

#[track_caller]
pub(crate) fn eventually<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    for _ in 0..3000 {
        if let Some(done) = attempt() {
            return done;
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    panic!("it never happened")
}

/// How many steps the seats of a run on this server have taken, once it has begun.
pub(crate) fn steps_of_run(server: &str) -> Option<Vec<u64>> {
    let ask = |verb: &str| {
        serde_json::from_str::<Value>(&sh!("slmem spaces {verb} --json --server {server}").out).ok()
    };
    let spaces = ask("list")?;
    let space = spaces["spaces"]
        .as_array()?
        .iter()
        .find_map(|space| space["name"].as_str().filter(|name| name.starts_with("run-")))?;
    ask(&format!("inspect {space}"))?["seats"]
        .as_array()?
        .iter()
        .map(|seat| seat["steps"].as_u64())
        .collect()
}

/// Waits until the run on this server takes more steps.
#[track_caller]
pub(crate) fn await_progress(server: &str) {
    let total = || Some(steps_of_run(server)?.iter().sum::<u64>());
    let before = eventually(total);
    eventually(|| total().filter(|now| now.abs_diff(before) > 50));
}
