//! Clients of each release and of today, on one object, killed at random.

use std::io::{BufRead, BufReader, Lines, Write};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::Mutex;
use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::processes::{Daemon, sh};

const PROCESSES: usize = 4;
const RELEASES: &[&str] = &["0.1.0", "0.1.1"];
const PRUNED: &[&str] = &["counter:general", "map"];
const TODAY: &str = "today";

/// A process that runs `.ci/released/client.rs`.
struct Client {
    child: Child,
    answers: Lines<BufReader<ChildStdout>>,
}

impl Client {
    fn start(version: &str, url: &str, object: &str, process: usize) -> Self {
        let folder = std::env::var("SLMEM_CLIENTS").expect("SLMEM_CLIENTS names their folder");
        let mut child = Command::new(format!("{folder}/{version}"))
            .args([url, "shared", object, &process.to_string(), &PROCESSES.to_string()])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let answers = BufReader::new(child.stdout.take().unwrap()).lines();
        let mut client = Self { child, answers };
        assert_eq!(client.answer(), Some(json!("seated")), "{version} cannot join {object}");
        client
    }

    fn send(&mut self, call: &Value) {
        writeln!(self.child.stdin.as_mut().unwrap(), "{call}").unwrap();
    }

    fn answer(&mut self) -> Option<Value> {
        serde_json::from_str(&self.answers.next()?.ok()?).ok()
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// One object, and the history of all its clients.
struct Shared<'a> {
    url: &'a str,
    object: &'a str,
    events: Mutex<Vec<Value>>,
}

impl Shared<'_> {
    fn random_call(&self, random: &mut ChaCha8Rng) -> Value {
        let value = random.random_range(1..1_000_000_000);
        let key = random.random_range(0..3);
        match (self.object, random.random_bool(0.6)) {
            ("snapshot", true) => json!({ "f": "update", "value": value }),
            ("snapshot", false) => json!({ "f": "scan" }),
            ("map", true) => json!({ "f": "put", "value": [key, value] }),
            ("map", false) => json!({ "f": "get", "value": key }),
            (_, true) => json!({ "f": "inc" }),
            (_, false) => json!({ "f": "read" }),
        }
    }

    fn record(&self, process: usize, kind: &str, call: &Value, value: &Value) {
        let event = json!({ "process": process, "type": kind, "f": call["f"], "value": value });
        self.events.lock().unwrap().push(event);
    }

    /// Runs one client, and kills it during its last call.
    fn run_client(&self, version: &str, process: usize, random: &mut ChaCha8Rng) {
        let mut client = Client::start(version, self.url, self.object, process);
        for calls_left in (0..random.random_range(30..70)).rev() {
            let call = self.random_call(random);
            self.record(process, "invoke", &call, &call["value"]);
            client.send(&call);
            if calls_left == 0 {
                std::thread::sleep(Duration::from_micros(random.random_range(0..3000)));
                client.child.kill().unwrap();
            }
            match client.answer() {
                Some(result) => self.record(process, "ok", &call, &result),
                None => {
                    // A released client can fail on a race with pruning: see docs/upgrading.md.
                    let may_fail = version != TODAY && PRUNED.contains(&self.object);
                    assert!(calls_left == 0 || may_fail, "{call} failed on {version}");
                    return self.record(process, "info", &call, &call["value"]);
                }
            }
        }
    }

    /// Gives each seat so many clients in turn, of versions drawn from these.
    fn run(&self, versions: &[&str], clients: usize, seed: usize) {
        std::thread::scope(|scope| {
            for process in 0..PROCESSES {
                scope.spawn(move || {
                    let random = &mut ChaCha8Rng::seed_from_u64((seed + process) as u64);
                    for _ in 0..clients {
                        self.run_client(versions.choose(random).unwrap(), process, random);
                    }
                });
            }
        });
    }
}

#[test]
#[ignore = "needs the clients that .ci/stages/released-clients builds, in SLMEM_CLIENTS"]
fn todays_clients_open_and_share_the_default_objects_of_both_releases() {
    let everyone = [RELEASES, &[TODAY, TODAY]].concat();
    for object in ["snapshot", "counter", "counter:general", "map"] {
        let server = Daemon::start("slmem serve");
        let shared = Shared { url: &server.url, object, events: Mutex::default() };
        shared.run(RELEASES, 3, 0);
        shared.run(&[TODAY], 1, 10);
        shared.run(&everyone, 6, 20);
        shared.run(RELEASES, 1, 30);

        let events = shared.events.into_inner().unwrap();
        assert!(events.iter().any(|event| event["type"] == "info"), "no call was cut short");
        let model = object.split(':').next().unwrap();
        let mut history = tempfile::NamedTempFile::new().unwrap();
        for event in events {
            writeln!(history, "{event}").unwrap();
        }
        sh!("slmem check {} --model {model}", history.path().display()).expect(0, "linearizable");

        if PRUNED.contains(&object) {
            let stored = sh!("slmem spaces inspect shared --server {}", server.url);
            let stored = stored.expect(0, "checkpoint/");
            assert!(!stored.out.contains("node/0/1 "), "nothing was pruned: {stored:?}");
        }
    }
}
