//! Any object, spoken to in JSON.

use std::fmt::{self, Debug};
use std::hash::{Hash, Hasher};
use std::panic::{RefUnwindSafe, UnwindSafe};

use serde_json::Value;

use super::call::Call;
use super::translation::Translated;
use crate::memory::{AnyMemory, Boxed, DynHash};
use crate::{Memory, Object, Result};

/// An object that was chosen at run time, by [`Spec::build`](super::Spec::build).
///
/// Where an object holds bytes, those are the value as compact JSON.
pub struct AnyObject(Box<dyn DynObject>);

impl AnyObject {
    pub(super) fn new(object: impl DynObject + 'static) -> Self {
        Self(Box::new(object))
    }
}

/// [`Object`] and `Clone`, in a form that `dyn` allows.
pub(super) trait DynObject:
    DynHash + Debug + Send + Sync + UnwindSafe + RefUnwindSafe
{
    fn execute<'a>(&'a mut self, memory: &'a mut AnyMemory<'_>, call: &'a Call)
    -> Boxed<'a, Value>;
    fn recover<'a>(&'a mut self, memory: &'a mut AnyMemory<'_>) -> Boxed<'a, ()>;
    fn take_laggard(&mut self) -> Option<usize>;
    fn holds_others_back(&self) -> bool;
    fn view(&self) -> &[u64];
    fn boxed_clone(&self) -> Box<dyn DynObject>;
}

impl<O> DynObject for O
where
    O: Object + Clone + Hash + Debug + Sync + UnwindSafe + RefUnwindSafe + 'static,
    O::Operation: Translated<O::Response> + Send,
{
    fn execute<'a>(
        &'a mut self,
        memory: &'a mut AnyMemory<'_>,
        call: &'a Call,
    ) -> Boxed<'a, Value> {
        Box::pin(async move {
            let operation = O::Operation::of_call(call)?;
            O::Operation::to_json(Object::execute(self, memory, &operation).await?)
        })
    }

    fn recover<'a>(&'a mut self, memory: &'a mut AnyMemory<'_>) -> Boxed<'a, ()> {
        Box::pin(Object::recover(self, memory))
    }

    fn take_laggard(&mut self) -> Option<usize> {
        Object::take_laggard(self)
    }

    fn holds_others_back(&self) -> bool {
        Object::holds_others_back(self)
    }

    fn view(&self) -> &[u64] {
        Object::view(self)
    }

    fn boxed_clone(&self) -> Box<dyn DynObject> {
        Box::new(self.clone())
    }
}

impl Object for AnyObject {
    type Operation = Call;
    type Response = Value;

    async fn execute(&mut self, memory: &mut impl Memory, call: &Call) -> Result<Value> {
        self.0.execute(&mut memory.erased(), call).await
    }

    async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
        self.0.recover(&mut memory.erased()).await
    }

    fn take_laggard(&mut self) -> Option<usize> {
        self.0.take_laggard()
    }

    fn holds_others_back(&self) -> bool {
        self.0.holds_others_back()
    }

    fn view(&self) -> &[u64] {
        self.0.view()
    }
}

impl Clone for AnyObject {
    fn clone(&self) -> Self {
        Self(self.0.boxed_clone())
    }
}

/// As the object itself, which [`Memory::anchor_of`] relies on to merge states.
impl Hash for AnyObject {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.feed(hasher);
    }
}

impl Debug for AnyObject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
