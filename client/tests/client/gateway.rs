use slmem_client::{Credentials, Error, Reason};
use slmem_proto::dial::Wire;
use slmem_proto::listen::Listener;
use slmem_proto::v1::gateway_client::GatewayClient;
use slmem_proto::v1::gateway_leases_client::GatewayLeasesClient;
use slmem_proto::v1::gateway_register_client::GatewayRegisterClient;
use slmem_proto::v1::{
    BareRequest, CounterAddRequest, JoinRequest, LeasedJoinRequest, RenewRequest, Ticket,
    ValueRequest,
};
use slmem_proxy::Verb;
use tokio_util::sync::CancellationToken;

use crate::rig::{Rig, eventually};

async fn serve(rig: &Rig) -> Wire {
    let listener = Listener::local().await.unwrap();
    let wire = Wire::new(&listener.address().to_string(), &Credentials::default()).unwrap();
    tokio::spawn(slmem_client::gateway::serve(
        rig.proxied.clone(),
        listener,
        CancellationToken::new(),
    ));
    wire
}

fn register(space: &str) -> JoinRequest {
    JoinRequest {
        space: space.into(),
        object: "register".into(),
        processes: 1,
        ..JoinRequest::default()
    }
}

#[tokio::test]
async fn a_register_is_written_and_read() {
    let rig = Rig::new("").await;
    let wire = serve(&rig).await;
    let handle =
        GatewayClient::new(wire.clone()).join(register("r")).await.unwrap().into_inner().handle;
    let mut calls = GatewayRegisterClient::new(wire);
    let ticket = |request_id| Some(Ticket { handle, request_id });
    assert_eq!(
        calls.read(BareRequest { ticket: ticket(1) }).await.unwrap().into_inner().value,
        "null"
    );
    calls.write(ValueRequest { ticket: ticket(2), value: "[1]".into() }).await.unwrap();
    assert_eq!(
        calls.read(BareRequest { ticket: ticket(3) }).await.unwrap().into_inner().value,
        "[1]"
    );
}

#[tokio::test]
async fn a_silent_caller_keeps_its_seat_for_the_lease_that_it_chose() {
    let rig = Rig::new("").await;
    let leases = GatewayLeasesClient::new(serve(&rig).await);
    let join = async |space, lease_ms| {
        let request = LeasedJoinRequest { join: Some(register(space)), lease_ms };
        leases
            .clone()
            .join(request)
            .await
            .map(|joined| joined.into_inner().handle)
            .map_err(Error::from)
    };
    let renew =
        async |handle| leases.clone().renew(RenewRequest { handle }).await.map_err(Error::from);

    let long = join("long", 600_000).await.unwrap();
    let short = join("short", 100).await.unwrap();
    eventually(async || join("short", 100).await.ok()).await;
    assert_eq!(renew(short).await.unwrap_err().reason, Reason::NotFound);
    renew(long).await.unwrap();

    let refusal = join("long", 100).await.unwrap_err();
    assert_eq!(refusal.reason, Reason::SeatTaken);
    assert!(refusal.message.contains("take_over"), "{refusal}");
    for lease_ms in [0, 99, u64::MAX] {
        assert_eq!(join("other", lease_ms).await.unwrap_err().reason, Reason::Invalid);
    }
}

#[tokio::test]
async fn a_retried_call_runs_once_and_gets_its_first_answer() {
    let rig = Rig::new("").await;
    let mut gateway = GatewayClient::new(serve(&rig).await);
    let join = JoinRequest {
        space: "c".into(),
        object: "counter".into(),
        processes: 2,
        ..JoinRequest::default()
    };
    let handle = gateway.join(join).await.unwrap().into_inner().handle;
    let ticket = |request_id| Some(Ticket { handle, request_id });
    let add = CounterAddRequest { ticket: ticket(1), amount: 5 };
    let read = |id| BareRequest { ticket: ticket(id) };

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
