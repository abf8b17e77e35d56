//! The one map of these tests, so that the construction is compiled once for all of them.

use slmem_objects::catalog::{AnySnapshot, Spec};
use slmem_objects::general::General;
use slmem_objects::types::{Map, SimpleType};

pub(super) type Pages = Map<u8, String>;

/// A general object over the catalog's default snapshot, with the limits that ship.
pub(super) fn general<T: SimpleType>(processes: usize) -> General<T, AnySnapshot> {
    let root = "map".parse::<Spec>().unwrap().snapshot(processes).unwrap();
    General::over(root, processes)
}

pub(super) fn map(processes: usize) -> General<Pages, AnySnapshot> {
    general(processes)
}
