//! How long one client waits while another works on the whole of a large store.
//!
//! ```sh
//! cargo bench --bench large_store -- disk 5000000
//! ```
//!
//! The arguments are `memory` or `disk`, and how many small registers one space holds. There
//! is also one small space for every hundred of those. A bystander, on a thread and a
//! connection of its own, writes a register every millisecond. It needs Linux.

#[allow(dead_code, unused_imports, unused_macros)]
#[path = "../tests/cli/processes.rs"]
mod processes;
#[allow(dead_code)]
#[path = "../tests/cli/raw.rs"]
mod raw;

use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use bytes::Bytes;
use futures::{StreamExt, stream};
use slmem_client::{Client, Options};
use slmem_proto::limits::{LIST_STEPS, VALUE_BYTES};
use slmem_proto::v1::Steps;
use slmem_server::backup;

use processes::Daemon;
use raw::Raw;

/// The longest that the bystander may wait.
const LIMIT: Duration = Duration::from_millis(250);

async fn connect(url: &str) -> Client {
    let mut options = Options::default();
    options.deadline = Duration::from_secs(600);
    Client::connect_with(url, &options).await.unwrap()
}

/// Writes until it is told to stop, and gives its waits in order of length.
#[tokio::main(flavor = "current_thread")]
async fn stand_by(url: &str, stop: &AtomicBool) -> Vec<Duration> {
    let mut waits = Vec::new();
    let mut started = Instant::now();
    let client = connect(url).await;
    loop {
        client.write("bystander", "k", Some("v".into())).await.unwrap();
        waits.push(started.elapsed());
        if stop.load(Relaxed) {
            waits.sort();
            return waits;
        }
        thread::sleep(Duration::from_millis(1));
        started = Instant::now();
    }
}

/// A line of `/proc/PID/status`, in MiB.
fn memory(server: &Daemon, name: &str) -> u64 {
    let status = fs::read_to_string(format!("/proc/{}/status", server.process.id())).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix(name)).unwrap();
    line.trim_end_matches("kB").trim().parse::<u64>().unwrap() >> 10
}

/// Prints a row for some work, and gives the bystander's longest wait meanwhile.
async fn measure(server: &Daemon, name: &str, work: impl Future<Output = ()>) -> Duration {
    // This starts the peak afresh.
    fs::write(format!("/proc/{}/clear_refs", server.process.id()), "5").unwrap();
    let before = memory(server, "VmRSS:");
    let stop = Arc::new(AtomicBool::new(false));
    let bystander = thread::spawn({
        let url = server.url.clone();
        let stop = stop.clone();
        move || stand_by(&url, &stop)
    });
    let started = Instant::now();
    work.await;
    let took = started.elapsed();
    stop.store(true, Relaxed);
    let waits = bystander.join().unwrap();
    let median = waits[waits.len() / 2];
    let longest = waits[waits.len() - 1];
    let peak = memory(server, "VmHWM:");
    println!("{name:<10}{took:>10.1?}{median:>14.1?}{longest:>14.1?}{before:>12}{peak:>10}");
    longest
}

async fn fill(url: &str, client: &Client, registers: usize) {
    let mut session = Raw::open(url, raw::open("large", None)).await.unwrap();
    for first in (0..registers).step_by(LIST_STEPS) {
        let keys = first..registers.min(first + LIST_STEPS);
        // The keys come in no order, so that neighbours are not neighbours in memory too.
        let key = |number: usize| format!("{:08x}", (number as u32).wrapping_mul(0x9e37_79b1));
        let steps = keys.map(|number| raw::write(&key(number), "8 bytes.")).collect();
        let first = first as u64;
        session.exchange(Steps { first, steps, acknowledged: first }).await.unwrap();
    }
    let make = async |space: usize| {
        client.write(&format!("small {space}"), "k", Some("v".into())).await.unwrap();
    };
    stream::iter(0..registers / 100).for_each_concurrent(64, make).await;
}

/// Overwrites a large value until the server has begun to rewrite its log, and then waits
/// for the end of that.
async fn rewrite(client: &Client, store: &Path) {
    let value = Bytes::from(vec![1; VALUE_BYTES]);
    let size = || fs::metadata(store.join("log")).unwrap().len();
    let mut longest = size();
    while size() >= longest {
        longest = longest.max(size());
        if store.join("log.new").exists() {
            tokio::time::sleep(Duration::from_millis(10)).await;
        } else {
            client.write("churn", "k", Some(value.clone())).await.unwrap();
        }
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let arguments: Vec<_> = env::args().skip(1).filter(|word| word != "--bench").collect();
    let kind = arguments.first().map_or("memory", String::as_str);
    let registers = arguments.get(1).map_or(5_000_000, |count| count.parse().unwrap());
    // The usual folder for temporary files may be in memory.
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let store = folder.path().join("store");
    let server = &Daemon::start(&match kind {
        "disk" => format!("slmem serve --store disk:{}", store.display()),
        kind => format!("slmem serve --store {kind}"),
    });
    let client = &connect(&server.url).await;

    println!("{registers} registers, {kind}");
    println!("work            took   median wait  longest wait  MiB before  MiB peak");
    let mut waits = vec![measure(server, "fill", fill(&server.url, client, registers)).await];
    let save = async {
        let file = folder.path().join("backup");
        let saved = backup::save(&server.url, &Default::default(), &file).await.unwrap();
        assert_eq!(saved.registers as usize, registers + registers / 100 + 1);
    };
    waits.push(measure(server, "backup", save).await);
    let list = async {
        assert_eq!(client.spaces().await.unwrap().len(), registers / 100 + 2);
        assert_eq!(client.inspect("large").await.unwrap().registers.len(), registers);
    };
    waits.push(measure(server, "list", list).await);
    if kind == "disk" {
        waits.push(measure(server, "rewrite", rewrite(client, &store)).await);
    }
    let delete = async {
        client.delete("large", true).await.unwrap();
        // The memory is freed, and the log shortened, after the reply.
        tokio::time::sleep(Duration::from_micros(registers as u64)).await;
    };
    waits.push(measure(server, "delete", delete).await);

    if waits.iter().any(|&wait| wait > LIMIT) {
        println!("the bystander waited for more than {LIMIT:?}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
