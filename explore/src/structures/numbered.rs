//! Values as small numbers.

use std::hash::{BuildHasher, Hash};
use std::ops::Index;

use hashbrown::HashTable;
use indexmap::{Equivalent, IndexSet};
use rustc_hash::FxBuildHasher;

/// Distinct values, numbered from 0 as they come.
pub(crate) struct Numbered<T>(IndexSet<T, FxBuildHasher>);

impl<T> Default for Numbered<T> {
    fn default() -> Self {
        Self(IndexSet::default())
    }
}

impl<T: Eq + Hash> Numbered<T> {
    pub(crate) fn number(&mut self, value: T) -> u32 {
        self.0.insert_full(value).0 as u32
    }

    /// The same, for a value that is copied only if it is new.
    pub(crate) fn number_borrowed<Q>(&mut self, value: &Q) -> u32
    where
        Q: ?Sized + Hash + Equivalent<T>,
        T: for<'a> From<&'a Q>,
    {
        match self.0.get_index_of(value) {
            Some(number) => number as u32,
            None => self.number(value.into()),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn into_vec(self) -> Vec<T> {
        self.0.into_iter().collect()
    }
}

impl<T> Index<u32> for Numbered<T> {
    type Output = T;

    fn index(&self, number: u32) -> &T {
        &self.0[number as usize]
    }
}

/// Distinct rows of one width, numbered likewise, and packed for tens of millions.
pub(crate) struct Rows {
    width: usize,
    words: Vec<u32>,
    /// Each row's number and hash, so that growing the table need not visit the rows.
    index: HashTable<(u32, u32)>,
}

impl Rows {
    pub(crate) fn new(width: usize) -> Self {
        Self { width, words: Vec::new(), index: HashTable::new() }
    }

    pub(crate) fn len(&self) -> u32 {
        self.index.len() as u32
    }

    pub(crate) fn get(&self, number: u32) -> &[u32] {
        &self.words[number as usize * self.width..][..self.width]
    }

    pub(crate) fn number(&mut self, row: &[u32]) -> u32 {
        let widen = |hash: u32| u64::from(hash).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let hash = FxBuildHasher.hash_one(row) as u32;
        let same = |&(number, other): &(u32, u32)| other == hash && self.get(number) == row;
        if let Some(&(number, _)) = self.index.find(widen(hash), same) {
            return number;
        }
        let number = self.len();
        self.words.extend_from_slice(row);
        self.index.insert_unique(widen(hash), (number, hash), |&(_, hash)| widen(hash));
        number
    }
}
