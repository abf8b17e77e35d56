//! Schedules that earlier releases wrote replay over gRPC. The explorer's tests replay them all.

use crate::processes::sh;

#[test]
fn the_schedules_of_earlier_releases_replay_on_real_processes() {
    for name in [
        "0.1.0/no-aba",
        "0.1.1/aba-strong.crashes",
        "0.1.1/snapshot-strong_flagged.random",
        "0.1.1/snapshot-shortcut_flagged.crashes",
        "0.1.1/map-general_strong_flagged.random",
    ] {
        sh!("slmem run --schedule explore/tests/schedules/{name}.txt")
            .expect(0, "replayed with the same steps and results");
    }
}
