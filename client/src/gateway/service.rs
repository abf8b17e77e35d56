//! Each typed method as a call by name.

use std::sync::Arc;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde_json::Value;
use slmem_objects::catalog::Call;
use slmem_objects::catalog::Kind::{self, Aba, Clock, Counter, Map, Max, Register, Set, Snapshot};
use slmem_proto::v1::gateway_leases_server::GatewayLeases;
use slmem_proto::v1::gateway_register_server::GatewayRegister;
use slmem_proto::v1::gateway_server::Gateway;
use slmem_proto::v1::{
    AbaReadResponse, BareRequest, ClockMergeRequest, ClockReadResponse, CounterAddRequest,
    CounterReadResponse, Done, JoinRequest, JoinResponse, LeasedJoinRequest, LeaveRequest,
    MapPutRequest, MaxReadResponse, MaxWriteRequest, RenewRequest, SetContainsResponse, Ticket,
    ValueRequest, ValueResponse, ValuesResponse,
};
use slmem_proto::{Error, Reason, Result};
use tonic::{Request, Response, Status};

use super::seats::{DEFAULT_LEASE, Seats};
use crate::handle::translate;

type Answer<T> = Result<Response<T>, Status>;

pub struct Service(pub Arc<Seats>);

/// A request: its ticket, and its operation's argument.
trait Argued {
    fn into_parts(self) -> Result<(Option<Ticket>, Value)>;
}

fn json(text: &str) -> Result<Value> {
    slmem_objects::json::parse(text).map_err(translate)
}

macro_rules! argued {
    ($($type:ty: $request:ident => $argument:expr;)*) => {$(
        impl Argued for $type {
            fn into_parts(self) -> Result<(Option<Ticket>, Value)> {
                let $request = self;
                Ok(($request.ticket, $argument.into()))
            }
        }
    )*};
}

argued! {
    BareRequest: request => Value::Null;
    ValueRequest: request => json(&request.value)?;
    CounterAddRequest: request => request.amount;
    MaxWriteRequest: request => request.number;
    MapPutRequest: request => [json(&request.key)?, json(&request.value)?];
    ClockMergeRequest: request => request.timestamp;
}

impl Service {
    async fn call<T: DeserializeOwned, R>(
        &self,
        (kind, f): (Kind, &str),
        request: Request<impl Argued>,
        respond: fn(T) -> R,
    ) -> Answer<R> {
        let (ticket, argument) = request.into_inner().into_parts()?;
        let result = self.0.call(ticket, kind, Call::new(f, argument)).await?;
        let odd = |cause: serde_json::Error| Error::unknown(Reason::Undecodable, cause.to_string());
        Ok(Response::new(respond(serde_json::from_value(result).map_err(odd)?)))
    }
}

fn done((): ()) -> Done {
    Done {}
}

fn value(value: Value) -> ValueResponse {
    ValueResponse { value: value.to_string() }
}

fn values(values: Vec<Value>) -> ValuesResponse {
    ValuesResponse { values: values.iter().map(Value::to_string).collect() }
}

macro_rules! methods {
    ($($method:ident($request:ty) -> $response:ty = $kind:ident $f:literal, $respond:expr;)*) => {
        #[tonic::async_trait]
        impl Gateway for Service {
            async fn join(&self, request: Request<JoinRequest>) -> Answer<JoinResponse> {
                Ok(Response::new(self.0.join(request.into_inner(), DEFAULT_LEASE).await?))
            }

            async fn leave(&self, request: Request<LeaveRequest>) -> Answer<Done> {
                Ok(Response::new(done(self.0.leave(request.into_inner().handle).await?)))
            }

            $(async fn $method(&self, request: Request<$request>) -> Answer<$response> {
                self.call(($kind, $f), request, $respond).await
            })*
        }
    };
}

methods! {
    snapshot_update(ValueRequest) -> Done = Snapshot "update", done;
    snapshot_scan(BareRequest) -> ValuesResponse = Snapshot "scan", values;
    aba_write(ValueRequest) -> Done = Aba "write", done;
    aba_read(BareRequest) -> AbaReadResponse = Aba "read",
        |(value, changed): (Value, bool)| AbaReadResponse { value: value.to_string(), changed };
    counter_add(CounterAddRequest) -> Done = Counter "add", done;
    counter_reset(BareRequest) -> Done = Counter "reset", done;
    counter_read(BareRequest) -> CounterReadResponse = Counter "read",
        |count| CounterReadResponse { count };
    max_write(MaxWriteRequest) -> Done = Max "write", done;
    max_read(BareRequest) -> MaxReadResponse = Max "read", |number| MaxReadResponse { number };
    set_insert(ValueRequest) -> Done = Set "insert", done;
    set_clear(BareRequest) -> Done = Set "clear", done;
    set_contains(ValueRequest) -> SetContainsResponse = Set "contains",
        |contains| SetContainsResponse { contains };
    set_read(BareRequest) -> ValuesResponse = Set "read", values;
    map_put(MapPutRequest) -> Done = Map "put", done;
    map_remove(ValueRequest) -> Done = Map "remove", done;
    map_get(ValueRequest) -> ValueResponse = Map "get", value;
    map_clear(BareRequest) -> Done = Map "clear", done;
    clock_merge(ClockMergeRequest) -> Done = Clock "merge", done;
    clock_read(BareRequest) -> ClockReadResponse = Clock "read",
        |timestamp| ClockReadResponse { timestamp };
}

#[tonic::async_trait]
impl GatewayRegister for Service {
    async fn write(&self, request: Request<ValueRequest>) -> Answer<Done> {
        self.call((Register, "write"), request, done).await
    }

    async fn read(&self, request: Request<BareRequest>) -> Answer<ValueResponse> {
        self.call((Register, "read"), request, value).await
    }
}

#[tonic::async_trait]
impl GatewayLeases for Service {
    async fn join(&self, request: Request<LeasedJoinRequest>) -> Answer<JoinResponse> {
        let LeasedJoinRequest { join, lease_ms } = request.into_inner();
        let lease = Duration::from_millis(lease_ms);
        Ok(Response::new(self.0.join(join.unwrap_or_default(), lease).await?))
    }

    async fn renew(&self, request: Request<RenewRequest>) -> Answer<Done> {
        Ok(Response::new(done(self.0.renew(request.into_inner().handle)?)))
    }
}
