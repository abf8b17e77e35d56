//! Any object, spoken to in JSON.

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::entries::Chosen;
use super::{AnyModel, AnySnapshot, Call};
use crate::atomic::Atomic;
use crate::types::{RegisterOperation, SnapshotOperation};
use crate::{Error, Memory, Object, Result, json};

/// An object that was chosen at run time, by [`Spec::build`](super::Spec::build).
///
/// Where an object holds bytes, those are the value as compact JSON.
#[derive(Clone, Debug, Hash)]
pub struct AnyObject(pub(super) Chosen);

/// Turns a list of entries into the table `OBJECTS`, and the enum `Chosen`, which
/// passes each call on to its variant through one of the functions below.
macro_rules! objects {
    ($($variant:ident($type:ty) by $translate:ident: $entry:expr, $build:expr;)*) => {
        pub(super) static OBJECTS: &[(Entry, super::spec::Builder)] = &[$((
            $entry,
            |spec, n| {
                let build: fn(&super::Spec, usize) -> $type = $build;
                Chosen::$variant(build(spec, n))
            },
        )),*];

        #[derive(Clone, Debug)]
        pub(super) enum Chosen {
            $($variant($type)),*
        }

        /// As the object itself, which `Memory::anchor_of` relies on to merge states.
        impl std::hash::Hash for Chosen {
            fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
                match self { $(Self::$variant(own) => own.hash(state)),* }
            }
        }

        const _: () = {
            use serde_json::Value;
            use super::{AnyObject, Call};
            use $crate::{Memory, Object, Result};

            impl Object for AnyObject {
                type Operation = Call;
                type Response = Value;

                async fn execute(&mut self, memory: &mut impl Memory, call: &Call) -> Result<Value> {
                    match &mut self.0 {
                        $(Chosen::$variant(own) => super::object::$translate(own, memory, call).await),*
                    }
                }

                async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
                    match &mut self.0 { $(Chosen::$variant(own) => Object::recover(own, memory).await),* }
                }

                fn take_laggard(&mut self) -> Option<usize> {
                    match &mut self.0 { $(Chosen::$variant(own) => own.take_laggard()),* }
                }

                fn holds_others_back(&self) -> bool {
                    match &self.0 { $(Chosen::$variant(own) => own.holds_others_back()),* }
                }

                fn view(&self) -> &[u64] {
                    match &self.0 { $(Chosen::$variant(own) => own.view()),* }
                }
            }
        };
    };
}
pub(super) use objects;

pub(super) async fn call_model(
    object: &mut Atomic<AnyModel>,
    memory: &mut impl Memory,
    call: &Call,
) -> Result<Value> {
    object.execute(memory, call).await
}

pub(super) async fn call_typed<O>(
    object: &mut O,
    memory: &mut impl Memory,
    call: &Call,
) -> Result<Value>
where
    O: Object<Operation: DeserializeOwned, Response: Serialize>,
{
    let operation = call.parse()?;
    Ok(json!(object.execute(memory, &operation).await?))
}

pub(super) async fn call_register<O>(
    object: &mut O,
    memory: &mut impl Memory,
    call: &Call,
) -> Result<Value>
where
    O: Object<Operation = RegisterOperation<Bytes>, Response = Option<Bytes>>,
{
    decode(object.execute(memory, &register_operation(call)?).await?)
}

pub(super) async fn call_aba<O>(
    object: &mut O,
    memory: &mut impl Memory,
    call: &Call,
) -> Result<Value>
where
    O: Object<Operation = RegisterOperation<Bytes>, Response = Option<(Option<Bytes>, bool)>>,
{
    match object.execute(memory, &register_operation(call)?).await? {
        Some((value, changed)) => Ok(json!([decode(value)?, changed])),
        None => Ok(Value::Null),
    }
}

pub(super) async fn call_snapshot(
    object: &mut AnySnapshot,
    memory: &mut impl Memory,
    call: &Call,
) -> Result<Value> {
    let operation = match call.parse()? {
        SnapshotOperation::Update(value) => {
            SnapshotOperation::Update(json::encode::<Value>(&value)?)
        }
        SnapshotOperation::Scan => SnapshotOperation::Scan,
    };
    match object.execute(memory, &operation).await? {
        Some(view) => view.into_iter().map(decode).collect(),
        None => Ok(Value::Null),
    }
}

fn register_operation(call: &Call) -> Result<RegisterOperation<Bytes>> {
    Ok(match call.parse()? {
        RegisterOperation::Write(value) => RegisterOperation::Write(json::encode::<Value>(&value)?),
        RegisterOperation::Read => RegisterOperation::Read,
    })
}

fn decode(bytes: Option<Bytes>) -> Result<Value> {
    let Some(bytes) = bytes else { return Ok(Value::Null) };
    let undecodable = |cause: String| Error::undecodable(&"value".into(), cause);
    let text = str::from_utf8(&bytes).map_err(|_| undecodable("it is not JSON text".into()))?;
    json::parse(text).map_err(|cause| undecodable(cause.to_string()))
}
