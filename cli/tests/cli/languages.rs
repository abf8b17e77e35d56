//! Python and Go beside Rust. `.ci/languages` builds what these need.

use std::fs::File;

use slmem_client::Client;
use slmem_lab::history::{Ending, History, Operation};
use slmem_objects::catalog::Call;

use crate::processes::{Daemon, Running, sh};

fn variable(name: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| panic!("{name} is not set"))
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs SLMEM_PYTHON, a Python with the package, and SLMEM_GO_EXAMPLE, the built example"]
async fn rust_python_and_go_share_a_snapshot_and_a_counter() {
    let folder = tempfile::tempdir().unwrap();
    let server = Daemon::start("slmem serve");
    let proxy =
        Daemon::start(&format!("slmem proxy --upstream {} --jitter 1ms --cut 0.005", server.url));
    let gateway = Daemon::start(&format!("slmem gateway --server {}", proxy.url));
    let client = Client::connect(&proxy.url).await.unwrap();
    let out = folder.path().display();

    for (object, change, look) in [("snapshot", "update", "scan"), ("counter", "add", "read")] {
        let mut handle =
            client.join(object, 3).process(0).any(&object.parse().unwrap()).await.unwrap();
        let flags =
            format!("--gateway {} --object {object} --processes 3 --rounds 60", gateway.url);
        let python = Running::piped(&format!(
            "{} client/python/examples/share.py {flags} --process 1 --history {out}/1",
            variable("SLMEM_PYTHON")
        ));
        let go = Running::piped(&format!(
            "{} {flags} --process 2 --history {out}/2",
            variable("SLMEM_GO_EXAMPLE")
        ));
        let others = tokio::task::spawn_blocking(|| [python.wait(), go.wait()]);

        // All three languages time their operations by the host's wall clock.
        let now = || std::time::UNIX_EPOCH.elapsed().unwrap().as_nanos() as u64;
        let mut history = History::default();
        history.timed = true;
        while !others.is_finished() {
            for call in [Call::new(change, history.operations.len()), Call::bare(look)] {
                let start = now();
                let result = handle.call(&call).await.unwrap();
                history.operations.push(Operation::new(0, call, Ending::Ok(result), start, now()));
            }
        }
        for ended in others.await.unwrap() {
            ended.expect(0, "");
        }
        history.write(File::create(folder.path().join("0")).unwrap()).unwrap();
        assert_eq!(
            sh!("slmem check --json {out}/0 {out}/1 {out}/2").json(0)["operations"],
            history.operations.len() + 240
        );
        // Without one of them, the others saw what nobody wrote.
        sh!("slmem check {out}/0 {out}/1").expect(1, "not-linearizable");
    }
}
