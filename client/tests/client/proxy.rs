use std::time::{Duration, Instant};

use serde_json::{Value, json};
use slmem_client::Handle;
use slmem_client::objects::catalog::{AnyObject, Call};
use slmem_proxy::{Effect, Verb};

use crate::rig::{LONG, Rig};

/// Process 0 of a register through the proxy, and process 1 directly.
async fn pair(rig: &Rig, spec: &str) -> [Handle<AnyObject>; 2] {
    let spec = spec.parse().unwrap();
    let near = rig.proxied.join("r", 2).stepwise().any(&spec).await.unwrap();
    [near, rig.direct.join("r", 2).any(&spec).await.unwrap()]
}

/// Runs a call, loses its reply, and lets the other process write 2 before the resend.
async fn overtaken(spec: &str, call: Call) -> (Value, Value) {
    let rig = Rig::new("").await;
    let [mut near, mut far] = pair(&rig, spec).await;
    far.call(&Call::new("write", 0)).await.unwrap();
    rig.act(Verb::Withhold).await;
    let overtake = async {
        rig.stalled().await;
        far.call(&Call::new("write", 2)).await.unwrap();
        rig.act(Verb::Cut).await;
        rig.act(Verb::Deliver).await;
    };
    let (result, ()) = tokio::join!(near.call(&call), overtake);
    (result.unwrap(), far.call(&Call::bare("read")).await.unwrap())
}

#[tokio::test]
async fn a_resent_write_is_applied_once() {
    assert_eq!(overtaken("register", Call::new("write", 1)).await.1, 2);
}

#[tokio::test]
async fn a_resent_read_returns_its_first_value() {
    assert_eq!(overtaken("register", Call::bare("read")).await.0, 0);
    assert_eq!(overtaken("register:retrying", Call::bare("read")).await.0, 2);
}

#[tokio::test]
async fn a_list_is_taken_apart() {
    let rig = Rig::new("").await;
    let spec = "snapshot:collect".parse().unwrap();
    let mut scanner = rig.proxied.join("s", 3).process(2).any(&spec).await.unwrap();
    rig.act(Verb::Hold).await;
    let interleave = async {
        assert_eq!(rig.controller.advance("s", 2, LONG).await.unwrap().0.to_string(), "read V/0");
        assert_eq!(rig.stalled().await.unwrap(), "read V/1");
        for process in [0, 1] {
            let mut updater = rig.direct.join("s", 3).process(process).any(&spec).await.unwrap();
            updater.call(&Call::new("update", 1)).await.unwrap();
        }
        rig.act(Verb::Release).await;
    };
    let scan = Call::bare("scan");
    let (view, ()) = tokio::join!(scanner.call(&scan), interleave);
    assert_eq!((view.unwrap(), scanner.cost().round_trips), (json!([null, 1, null]), 1));
}

#[tokio::test]
async fn a_rule_fires_at_the_step_that_it_counts_to() {
    for (effect, applied) in [("hold", 2), ("withhold", 3)] {
        let rule = format!(
            "[[rule]]\ndo = \"{effect}\"\nprocess = 0\nspace = \"r\"\nkey = \"X\"\nstep = \"write\"\nnth = 3"
        );
        let rig = Rig::new(&rule).await;
        let [mut near, mut far] = pair(&rig, "register").await;
        let writes = async {
            for value in 1..=4 {
                near.call(&Call::bare("read")).await.unwrap();
                near.call(&Call::new("write", value)).await.unwrap();
            }
        };
        let look = async {
            rig.stalled().await;
            let seen = far.call(&Call::bare("read")).await.unwrap();
            rig.act(Verb::Release).await;
            rig.act(Verb::Deliver).await;
            seen
        };
        assert_eq!(tokio::join!(writes, look).1, applied);
        assert_eq!(rig.proxy.fired().len(), 1);
    }
}

#[tokio::test]
async fn cuts_follow_from_the_seed_and_lose_nothing() {
    let cuts = async |faults: &str| {
        let rig = Rig::new("").await;
        rig.controller.configure(&faults.parse().unwrap()).await.unwrap();
        let mut counter = rig.proxied.join("c", 2).courteous(false).counter().await.unwrap();
        for _ in 0..30 {
            counter.inc().await.unwrap();
        }
        assert_eq!(counter.read().await.unwrap(), 30);
        rig.proxy.fired().into_iter().map(|fired| (fired.effect, fired.step)).collect::<Vec<_>>()
    };
    let first = cuts("cut = 0.1\nseed = 1").await;
    assert!(
        [Effect::Cut, Effect::CutAfter]
            .iter()
            .all(|wanted| first.iter().any(|(effect, _)| effect == wanted))
    );
    assert_eq!(first, cuts("cut = 0.1\nseed = 1\njitter = \"100us\"").await);
    assert_ne!(first, cuts("cut = 0.1\nseed = 2").await);
}

#[tokio::test]
async fn unary_calls_pass_through_and_wait_in_both_directions() {
    let (rig, started) = (Rig::new("delay = \"20ms\"").await, Instant::now());
    rig.proxied.write("notes", "k", Some("v".into())).await.unwrap();
    assert!(started.elapsed() >= Duration::from_millis(40));
    assert_eq!(rig.proxied.read("notes", "k").await.unwrap().unwrap(), "v");
    assert_eq!(rig.proxied.spaces().await.unwrap()[0].name, "notes");
}
