//! Round trips and steps at n = 8, counted at the session.

use slmem_client::Cost;
use slmem_client::objects::catalog::Call;

use crate::rig::Rig;

/// The cost of the last call, in a series of calls by processes 0 and 1 that is made twice.
async fn last_cost(spec: &str, calls: &[(usize, &Call)]) -> Cost {
    let rig = Rig::new("").await;
    let spec = spec.parse().unwrap();
    let mut handles = [
        rig.direct.join("o", 8).any(&spec).await.unwrap(),
        rig.direct.join("o", 8).any(&spec).await.unwrap(),
    ];
    let mut cost = Cost::default();
    for &(process, call) in [calls, calls].concat().iter() {
        handles[process].call(call).await.unwrap();
        cost = handles[process].cost();
    }
    cost
}

async fn round_trips(spec: &str, calls: &[(usize, &Call)]) -> u32 {
    last_cost(spec, calls).await.round_trips
}

#[tokio::test]
async fn a_change_takes_one_round_trip_over_direct_and_two_over_the_papers_snapshot() {
    let update = &Call::new("update", 1);
    let inc = &Call::bare("inc");
    let cases = [
        ("snapshot", update, 1),
        ("counter", inc, 1),
        ("max", &Call::new("write", 1), 1),
        ("snapshot:strong", update, 2),
        ("counter:strong", inc, 2),
    ];
    for (spec, change, wanted) in cases {
        assert_eq!(round_trips(spec, &[(1, change), (0, change)]).await, wanted, "{spec}");
    }
}

#[tokio::test]
async fn a_read_takes_one_round_trip_after_its_own_change_and_two_after_anothers() {
    let objects = [
        ("snapshot", Call::new("update", 1), Call::bare("scan")),
        ("counter", Call::bare("inc"), Call::bare("read")),
    ];
    for (spec, change, read) in &objects {
        assert_eq!(round_trips(spec, &[(0, change), (0, read)]).await, 1, "{spec}");
        assert_eq!(round_trips(spec, &[(1, change), (0, read)]).await, 2, "{spec}");
    }
}

#[tokio::test]
async fn a_repeated_read_is_one_step() {
    let objects = [
        ("snapshot", Call::new("update", 1), Call::bare("scan")),
        ("counter", Call::bare("inc"), Call::bare("read")),
        ("counter:general", Call::bare("inc"), Call::bare("read")),
        ("map", Call::new("put", [1, 2]), Call::new("get", 1)),
    ];
    for (spec, change, read) in &objects {
        for changer in [0, 1] {
            let cost = last_cost(spec, &[(changer, change), (0, read), (0, read)]).await;
            assert_eq!(cost.steps, 1, "{spec}, after a change by {changer}");
        }
    }
}

#[tokio::test]
async fn the_typed_handles_run_direct_too() {
    let rig = Rig::new("").await;
    let mut snapshot = rig.direct.join("s", 8).snapshot::<u8>().await.unwrap();
    let mut counter = rig.direct.join("c", 8).counter().await.unwrap();
    let mut max = rig.direct.join("x", 8).max().await.unwrap();
    let mut map = rig.direct.join("m", 8).map::<u8, u8>().await.unwrap();
    for _ in 0..2 {
        snapshot.scan().await.unwrap();
        counter.read().await.unwrap();
        max.read().await.unwrap();
        map.get(1).await.unwrap();
    }
    let costs = [snapshot.cost(), counter.cost(), max.cost(), map.cost()];
    assert_eq!(costs.map(|cost| cost.steps), [1; 4]);
}

#[tokio::test]
async fn a_general_operation_takes_at_most_three_round_trips() {
    let objects = [
        ("counter:general", Call::bare("inc"), Call::bare("read")),
        ("map", Call::new("put", [1, 2]), Call::new("get", 1)),
    ];
    for (spec, change, read) in &objects {
        assert_eq!(round_trips(spec, &[(1, change), (0, change), (0, read)]).await, 1, "{spec}");
        assert_eq!(round_trips(spec, &[(1, change), (0, change)]).await, 2, "{spec}");
        // Its guesses travel with the claim.
        assert_eq!(round_trips(spec, &[(1, change), (0, read)]).await, 2, "{spec}");
        for last in [read, change] {
            let after_a_quiet_read = [(0, read), (0, read), (1, change), (0, last)];
            assert_eq!(round_trips(spec, &after_a_quiet_read).await, 3, "{spec}");
        }
    }
}

/// The shortcuts announce the two registers in the other order.
#[tokio::test]
async fn the_papers_scan_writes_the_same_over_a_network_as_step_by_step() {
    let rig = Rig::new("").await;
    let spec = "snapshot:strong".parse().unwrap();
    let mut writes = Vec::new();
    for (space, stepwise) in [("free", false), ("stepwise", true)] {
        let join = rig.direct.join(space, 2);
        let mut updater = join.clone().any(&spec).await.unwrap();
        let mut scanner = if stepwise { join.stepwise() } else { join }.any(&spec).await.unwrap();
        scanner.trace(true);
        updater.call(&Call::new("update", 1)).await.unwrap();
        scanner.call(&Call::bare("scan")).await.unwrap();
        let steps = scanner.cost().trace.into_iter().map(|traced| traced.step);
        writes.push(steps.filter(|step| step.starts_with("write")).collect::<Vec<_>>());
    }
    assert_eq!(writes, [["write R/A/1", "write S/F/A/1"]; 2]);
}
