//! The strongly linearizable ABA-detecting register.
//!
//! Its read returns the value, and whether anything was written since this
//! process's last read: see [`types::AbaRegister`](crate::types::AbaRegister).
//! It takes n + 1 registers of bounded size.
//!
//! Every value is written with a tag. A reader announces the tag that it saw,
//! and writers keep from reusing announced tags, so a tag that is unchanged
//! means that nothing was written. [`Strong`] is the form to use, and
//! [`Printed`] follows the paper step for step.

mod printed;
mod strong;
pub(crate) mod tags;

pub use printed::Printed;
pub use strong::Strong;

/// Makes an [`Object`](crate::Object) of a register with `read`, `write` and `recover`.
macro_rules! impl_object {
    ($register:ident) => {
        impl<V: $crate::types::Data> $crate::Object for $register<V> {
            type Operation = $crate::types::RegisterOperation<V>;
            type Response = Option<(Option<V>, bool)>;

            async fn execute(
                &mut self,
                memory: &mut impl Memory,
                operation: &Self::Operation,
            ) -> Result<Self::Response> {
                use $crate::types::RegisterOperation::{Read, Write};
                match operation {
                    Write(value) => self.write(memory, value.clone()).await.map(|()| None),
                    Read => self.read(memory).await.map(Some),
                }
            }

            async fn recover(&mut self, memory: &mut impl Memory) -> Result<()> {
                $register::recover(self, memory).await
            }
        }
    };
}
pub(crate) use impl_object;
