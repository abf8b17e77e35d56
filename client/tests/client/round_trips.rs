//! Round trips at n = 8, counted at the session.

use slmem_client::objects::catalog::Call;

use crate::rig::Rig;

/// The round trips of the last call, in a series of calls by processes 0 and 1.
async fn last_cost(spec: &str, calls: &[(usize, &Call)]) -> u32 {
    let (rig, spec) = (Rig::new("").await, spec.parse().unwrap());
    let mut handles = [
        rig.direct.join("o", 8).any(&spec).await.unwrap(),
        rig.direct.join("o", 8).any(&spec).await.unwrap(),
    ];
    let mut cost = 0;
    for &(process, call) in [calls, calls].concat().iter() {
        handles[process].call(call).await.unwrap();
        cost = handles[process].cost().round_trips;
    }
    cost
}

#[tokio::test]
async fn the_snapshot_and_its_counter_take_one_when_quiet_and_otherwise_two() {
    let objects = [
        ("snapshot", Call::new("update", 1), Call::bare("scan")),
        ("counter", Call::bare("inc"), Call::bare("read")),
    ];
    for (spec, change, look) in &objects {
        assert_eq!(last_cost(spec, &[(1, change), (0, look), (0, look)]).await, 1, "{spec}, quiet");
        assert_eq!(
            last_cost(spec, &[(0, change), (0, look)]).await,
            1,
            "{spec}, after its own change"
        );
        assert_eq!(
            last_cost(spec, &[(1, change), (0, look)]).await,
            2,
            "{spec}, after another's change"
        );
        assert_eq!(last_cost(spec, &[(1, change), (0, change)]).await, 2, "{spec}, a change");
    }
}

#[tokio::test]
async fn a_general_read_takes_one_or_three_and_a_change_three_or_four() {
    let objects = [
        ("counter:general", Call::bare("inc"), Call::bare("read")),
        ("map", Call::new("put", [1, 2]), Call::new("get", 1)),
    ];
    for (spec, change, read) in &objects {
        assert_eq!(last_cost(spec, &[(1, change), (0, read), (0, read)]).await, 1, "{spec}");
        assert_eq!(last_cost(spec, &[(1, change), (0, change), (0, read)]).await, 1, "{spec}");
        assert_eq!(last_cost(spec, &[(1, change), (0, read)]).await, 3, "{spec}");
        assert_eq!(last_cost(spec, &[(1, change), (0, change), (0, change)]).await, 3, "{spec}");
        assert_eq!(last_cost(spec, &[(1, change), (0, change)]).await, 4, "{spec}");
    }
}
