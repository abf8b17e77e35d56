//! What limits one server, and whether a second thread helps.

use std::cell::RefCell;
use std::time::Duration;

use slmem_client::Client;
use slmem_lab::Result;
use slmem_lab::bench::{Figure, VALUE_BYTES, case, closed_loop, interleave};
use slmem_objects::register;
use slmem_objects::types::RegisterOperation;

use crate::EFFORT;
use crate::processes::{Daemon, SLMEM};

const CLIENTS: usize = 64;

/// How long the threads of a process have run, in all.
fn processor_time(daemon: &Daemon) -> Duration {
    let threads = std::fs::read_dir(format!("/proc/{}/task", daemon.process.id())).unwrap();
    let nanoseconds = threads.filter_map(|thread| {
        let statistics = std::fs::read_to_string(thread.ok()?.path().join("schedstat")).ok()?;
        statistics.split(' ').next()?.parse::<u64>().ok()
    });
    Duration::from_nanos(nanoseconds.sum())
}

/// The reads a second, and the server's microseconds of processor time for each.
async fn reads(server: &Daemon, connections: usize, length: Duration) -> Result<(f64, f64)> {
    let space = format!("{:x}", rand::random::<u64>());
    let mut handles = Vec::new();
    for _ in 0..connections {
        let client = Client::connect(&server.url).await?;
        for _ in 0..CLIENTS / connections {
            let join = client.join(&space, CLIENTS).honors_wait_requests(false);
            handles.push(join.custom("bench", |_| register::Strong::default()).await?);
        }
    }
    handles[0].call(&RegisterOperation::Write(vec![0; VALUE_BYTES].into())).await?;
    let before = processor_time(server);
    let sample = closed_loop(&mut handles, length, async |handle| {
        Ok(handle.call(&RegisterOperation::Read).await.map(drop)?)
    });
    let rate = sample.await?.rate;
    let busy = (processor_time(server) - before).div_duration_f64(length);
    for handle in &mut handles {
        handle.leave().await?;
    }
    Ok((rate, busy * 1e6 / rate))
}

pub(crate) async fn compare() -> Result<()> {
    // A second thread has no core of its own, so it shares the clients'.
    let servers = [("0", 1), ("0,1", 2)].map(|(cores, threads)| {
        (threads, Daemon::start(&format!("taskset -c {cores} {SLMEM} serve --threads {threads}")))
    });
    for (connections, name) in [(1, "one connection"), (CLIENTS, "a connection each")] {
        let costs = [(); 2].map(|()| RefCell::new(Vec::new()));
        let cases = servers.iter().zip(&costs).map(|((threads, server), costs)| {
            case(&format!("--threads {threads}"), move |length| async move {
                let (rate, cost) = reads(server, connections, length).await?;
                costs.borrow_mut().push(cost);
                Ok(rate)
            })
        });
        let rates = interleave(&cases.collect::<Vec<_>>(), EFFORT).await?;
        println!("Reads a second, by {CLIENTS} clients on {name}");
        for (rate, costs) in rates.iter().zip(costs) {
            let cost = Figure::of("", costs.into_inner()).median;
            println!("{rate}  {cost:.1} µs of the server's time each");
        }
        println!("  two threads against one: {}", rates[1].over(&rates[0]));
    }
    Ok(())
}
