use slmem_client::{Credentials, Error, Reason};
use slmem_proto::dial::Wire;
use slmem_proto::listen::Listener;
use slmem_proto::v1::gateway_client::GatewayClient;
use slmem_proto::v1::{BareRequest, CounterAddRequest, JoinRequest, Ticket};
use slmem_proxy::Verb;
use tokio_util::sync::CancellationToken;

use crate::rig::Rig;

#[tokio::test]
async fn a_retried_call_runs_once_and_gets_its_first_answer() {
    let (rig, listener) = (Rig::new("").await, Listener::local().await.unwrap());
    let mut gateway = GatewayClient::new(
        Wire::new(&listener.address().to_string(), &Credentials::default()).unwrap(),
    );
    tokio::spawn(slmem_client::gateway::serve(
        rig.proxied.clone(),
        listener,
        CancellationToken::new(),
    ));
    let join = JoinRequest {
        space: "c".into(),
        object: "counter".into(),
        processes: 2,
        ..JoinRequest::default()
    };
    let handle = gateway.join(join).await.unwrap().into_inner().handle;
    let ticket = |request_id| Some(Ticket { handle, request_id });
    let (add, read) = (CounterAddRequest { ticket: ticket(1), amount: 5 }, |id| BareRequest {
        ticket: ticket(id),
    });

    // The caller gives up while the operation is under way.
    rig.act(Verb::Hold).await;
    tokio::select! {
        _ = gateway.counter_add(add) => panic!("it was held"),
        _ = rig.stalled() => {}
    }
    rig.act(Verb::Release).await;
    gateway.counter_add(add).await.unwrap();
    assert_eq!(gateway.counter_read(read(2)).await.unwrap().into_inner().count, 5);

    rig.direct.join("c", 2).counter().await.unwrap().inc().await.unwrap();
    assert_eq!(gateway.counter_read(read(2)).await.unwrap().into_inner().count, 5);
    assert_eq!(gateway.counter_read(read(3)).await.unwrap().into_inner().count, 6);

    assert_eq!(Error::from(gateway.counter_add(add).await.unwrap_err()).reason, Reason::ReplyGone);
    assert_eq!(
        Error::from(gateway.snapshot_scan(read(4)).await.unwrap_err()).reason,
        Reason::Invalid
    );
}
