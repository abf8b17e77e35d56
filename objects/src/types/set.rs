//! A set.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{Collection, Data, Scalar, SimpleType};

/// A set that grows one element at a time and is emptied all at once.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Set<T: Ord = Scalar>(pub BTreeSet<T>);

/// An operation on a [`Set`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SetOperation<T = Scalar> {
    /// Adds an element. It cannot say whether the element was new: that would
    /// solve consensus.
    Insert(T),
    /// Removes every element.
    Clear,
    /// Asks about one element.
    Contains(T),
    /// Lists the elements.
    Read,
}

/// What a [`Set`] answers.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(untagged)]
pub enum SetResponse<T = Scalar> {
    /// To `Insert` and `Clear`.
    Done,
    /// To `Contains`.
    Contains(bool),
    /// To `Read`: the elements, in rising order.
    Elements(Vec<T>),
}

impl<T: Ord> Default for Set<T> {
    fn default() -> Self {
        Self(BTreeSet::new())
    }
}

impl<T: Data + Ord> SimpleType for Set<T> {
    const NAME: &'static str = "set";
    const COLLECTION: Option<Collection> = Some(Collection::Set);
    type Operation = SetOperation<T>;
    type Response = SetResponse<T>;

    fn apply(&mut self, operation: &SetOperation<T>) -> SetResponse<T> {
        match operation {
            SetOperation::Insert(element) => _ = self.0.insert(element.clone()),
            SetOperation::Clear => self.0.clear(),
            SetOperation::Contains(_) | SetOperation::Read => {}
        }
        self.peek(operation)
    }

    fn overwrites(later: &SetOperation<T>, earlier: &SetOperation<T>) -> bool {
        use SetOperation::{Clear, Contains, Read};
        matches!((later, earlier), (Clear, _) | (_, Contains(_) | Read))
    }

    fn peek(&self, operation: &SetOperation<T>) -> SetResponse<T> {
        match operation {
            SetOperation::Insert(_) | SetOperation::Clear => SetResponse::Done,
            SetOperation::Contains(element) => SetResponse::Contains(self.0.contains(element)),
            SetOperation::Read => SetResponse::Elements(self.0.iter().cloned().collect()),
        }
    }

    fn is_read(operation: &SetOperation<T>) -> bool {
        matches!(operation, SetOperation::Contains(_) | SetOperation::Read)
    }

    fn fixed_response(operation: &SetOperation<T>) -> Option<Self::Response> {
        (!Self::is_read(operation)).then_some(SetResponse::Done)
    }

    fn clears(operation: &SetOperation<T>) -> bool {
        matches!(operation, SetOperation::Clear)
    }
}
