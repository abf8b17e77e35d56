//! Any object, spoken to in JSON.

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::spec::Design;
use super::{AnyModel, AnySnapshot, Call, Kind, Spec};
use crate::atomic::Atomic;
use crate::general::General;
use crate::types::{Clock, Counter, Map, Max, RegisterOperation, Set, SnapshotOperation};
use crate::{Error, Memory, Object, Result, aba, counter, max, register, weak};

/// An object that was chosen at run time, by [`Spec::build`].
///
/// Where an object holds bytes, those are the value as compact JSON.
#[derive(Clone, Debug, Hash)]
pub struct AnyObject(Chosen);

#[derive(Clone, Debug, Hash)]
enum Chosen {
    Atomic(Atomic<AnyModel>),
    PlainRegister(register::Strong),
    RetryingRegister(weak::Retrying),
    StrongAba(aba::Strong<Bytes>),
    PrintedAba(aba::Printed<Bytes>),
    LinearizableAba(weak::LinearizableAba<Bytes>),
    Snapshot(AnySnapshot),
    SnapshotCounter(counter::Strong<AnySnapshot>),
    CollectCounter(weak::CollectCounter),
    SnapshotMax(max::Strong<AnySnapshot>),
    ArrayMax(max::Array),
    Counter(General<Counter, AnySnapshot>),
    Max(General<Max, AnySnapshot>),
    Set(General<Set, AnySnapshot>),
    Map(General<Map, AnySnapshot>),
    Clock(General<Clock, AnySnapshot>),
}

impl AnyObject {
    pub(super) fn new(spec: &Spec, n: usize) -> Self {
        Self(match &spec.design {
            Design::Atomic => Chosen::Atomic(Atomic::new(spec.kind().model(n))),
            Design::PlainRegister => Chosen::PlainRegister(register::Strong::default()),
            Design::RetryingRegister => Chosen::RetryingRegister(weak::Retrying::default()),
            Design::StrongAba => Chosen::StrongAba(aba::Strong::new("", n)),
            Design::PrintedAba => Chosen::PrintedAba(aba::Printed::new("", n)),
            Design::LinearizableAba => Chosen::LinearizableAba(weak::LinearizableAba::new("", n)),
            Design::CollectCounter => Chosen::CollectCounter(weak::CollectCounter::new(n)),
            Design::Array(None) => Chosen::ArrayMax(max::Array::unbounded("")),
            Design::Array(Some(bound)) => Chosen::ArrayMax(max::Array::bounded("", *bound)),
            Design::Snapshot(name) => match (spec.kind(), name.build("", n)) {
                (Kind::Counter, snapshot) => {
                    Chosen::SnapshotCounter(counter::Strong::over(snapshot))
                }
                (Kind::Max, snapshot) => Chosen::SnapshotMax(max::Strong::over(snapshot)),
                (_, snapshot) => Chosen::Snapshot(snapshot),
            },
            Design::General(name) => match (spec.kind(), name.build("", n)) {
                (Kind::Counter, root) => Chosen::Counter(General::over(root, n)),
                (Kind::Max, root) => Chosen::Max(General::over(root, n)),
                (Kind::Set, root) => Chosen::Set(General::over(root, n)),
                (Kind::Map, root) => Chosen::Map(General::over(root, n)),
                (Kind::Clock, root) => Chosen::Clock(General::over(root, n)),
                (kind, _) => unreachable!("no spec has a general {kind}"),
            },
        })
    }
}

/// Runs `$action` on whichever object was chosen, with `$call` as the function
/// that translates its operations.
macro_rules! dispatch {
    ($chosen:expr, $object:ident, $call:ident => $action:expr) => {
        dispatch!(@arms $chosen, $object, $call, $action;
            Atomic call_model, Snapshot call_snapshot,
            PlainRegister call_register, RetryingRegister call_register,
            StrongAba call_aba, PrintedAba call_aba, LinearizableAba call_aba,
            SnapshotCounter call_typed, CollectCounter call_typed,
            SnapshotMax call_typed, ArrayMax call_typed,
            Counter call_typed, Max call_typed, Set call_typed, Map call_typed, Clock call_typed)
    };
    (@arms $chosen:expr, $object:ident, $call:ident, $action:expr; $($variant:ident $function:ident),*) => {
        match $chosen {
            $(Chosen::$variant($object) => {
                #[allow(unused_imports)]
                use $function as $call;
                $action
            })*
        }
    };
}

impl Object for AnyObject {
    type Operation = Call;
    type Response = Value;

    async fn execute(&mut self, memory: &mut impl Memory, call: &Call) -> Result<Value> {
        dispatch!(&mut self.0, object, translate => translate(object, memory, call).await)
    }

    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        dispatch!(&mut self.0, object, translate => Object::recover(object, memory).await)
    }

    fn take_laggard(&mut self) -> Option<usize> {
        dispatch!(&mut self.0, object, translate => object.take_laggard())
    }
}

async fn call_model(
    object: &mut Atomic<AnyModel>,
    memory: &mut impl Memory,
    call: &Call,
) -> Result<Value> {
    object.execute(memory, call).await
}

async fn call_typed<O>(object: &mut O, memory: &mut impl Memory, call: &Call) -> Result<Value>
where
    O: Object<Operation: DeserializeOwned, Response: Serialize>,
{
    let operation = call.parse()?;
    Ok(json!(object.execute(memory, &operation).await?))
}

async fn call_register<O>(object: &mut O, memory: &mut impl Memory, call: &Call) -> Result<Value>
where
    O: Object<Operation = RegisterOperation<Bytes>, Response = Option<Bytes>>,
{
    decode(object.execute(memory, &register_operation(call)?).await?)
}

async fn call_aba<O>(object: &mut O, memory: &mut impl Memory, call: &Call) -> Result<Value>
where
    O: Object<Operation = RegisterOperation<Bytes>, Response = Option<(Option<Bytes>, bool)>>,
{
    match object.execute(memory, &register_operation(call)?).await? {
        Some((value, changed)) => Ok(json!([decode(value)?, changed])),
        None => Ok(Value::Null),
    }
}

async fn call_snapshot(
    object: &mut AnySnapshot,
    memory: &mut impl Memory,
    call: &Call,
) -> Result<Value> {
    let operation = match call.parse()? {
        SnapshotOperation::Update(value) => SnapshotOperation::Update(encode(value)),
        SnapshotOperation::Scan => SnapshotOperation::Scan,
    };
    match object.execute(memory, &operation).await? {
        Some(view) => view.into_iter().map(decode).collect(),
        None => Ok(Value::Null),
    }
}

fn register_operation(call: &Call) -> Result<RegisterOperation<Bytes>> {
    Ok(match call.parse()? {
        RegisterOperation::Write(value) => RegisterOperation::Write(encode(value)),
        RegisterOperation::Read => RegisterOperation::Read,
    })
}

fn encode(value: Value) -> Bytes {
    value.to_string().into()
}

fn decode(bytes: Option<Bytes>) -> Result<Value> {
    bytes.map_or(Ok(Value::Null), |bytes| {
        serde_json::from_slice(&bytes).map_err(|cause| {
            Error::undecodable(&"value".into(), format!("it is not JSON: {cause}"))
        })
    })
}
