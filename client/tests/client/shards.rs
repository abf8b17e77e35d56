use slmem_client::{Client, Reason};

use crate::rig::{LONG, server};

#[tokio::test]
async fn spaces_spread_and_clients_that_disagree_are_refused() {
    let servers = [server("0", LONG).await, server("0", LONG).await, server("0", LONG).await];
    let [a, b, c] = servers.each_ref().map(|(url, _)| url.as_str());
    let one = Client::connect(&format!("{a}+{b}")).await.unwrap();
    let other = Client::connect(&format!("http://{b}+{a}")).await.unwrap();
    for space in (0..40).map(|number| format!("space {number}")) {
        one.join(&space, 2).process(0).counter().await.unwrap().inc().await.unwrap();
        assert_eq!(
            other.join(&space, 2).process(1).counter().await.unwrap().read().await.unwrap(),
            1
        );
    }
    let alone = Client::connect(a).await.unwrap();
    assert!((1..40).contains(&alone.spaces().await.unwrap().len()));
    assert_eq!(one.spaces().await.unwrap().len(), 40);

    assert_eq!(alone.join("space 0", 2).counter().await.err().unwrap().reason, Reason::Mismatch);
    for list in [format!("{a}+{c}"), format!("{a}+{b}+{c}")] {
        assert_eq!(Client::connect(&list).await.unwrap_err().reason, Reason::Mismatch);
    }
    assert_eq!(Client::connect(&format!("{c}+{c}")).await.unwrap_err().reason, Reason::Invalid);
    // The wrong lists have left no mark on the third server.
    Client::connect(c).await.unwrap().join("free", 1).counter().await.unwrap();
}
