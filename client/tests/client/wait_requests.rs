//! Asking updaters to wait, and waiting.

use std::time::{Duration, Instant};

use crate::rig::Rig;

#[tokio::test]
async fn a_starved_scan_asks_updaters_to_wait() {
    let rig = Rig::new("").await;
    let mut scanner = rig.proxied.join("s", 2).snapshot::<u32>().await.unwrap();
    let mut updater = rig.direct.join("s", 2).snapshot().await.unwrap();
    rig.act(slmem_proxy::Verb::Hold).await;
    let starve = async {
        for value in 0..1000 {
            updater.update(&value).await.unwrap();
            if rig.controller.advance("s", 0, crate::rig::LONG).await.unwrap().0.to_string()
                == "write wait"
            {
                return rig.act(slmem_proxy::Verb::Release).await;
            }
        }
        panic!("it never asked");
    };
    assert!(tokio::join!(scanner.scan(), starve).0.unwrap()[1].is_some());
}

#[tokio::test]
async fn an_updater_that_finds_a_request_pauses_before_its_next_change() {
    let (rig, pause) = (Rig::new("").await, Duration::from_millis(250));
    let request = [&(pause.as_micros() as u32).to_be_bytes()[..], &[7; 8]].concat();
    rig.direct.write("s", "wait", Some(request.into())).await.unwrap();
    let mut updater = rig.direct.join("s", 2).snapshot().await.unwrap();
    // A busy machine can only make this longer.
    let started = Instant::now();
    updater.update(&1).await.unwrap();
    updater.update(&2).await.unwrap();
    assert!(started.elapsed() >= pause, "{:?}", started.elapsed());
}
