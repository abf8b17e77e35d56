//! Data structures and graph algorithms that know nothing of processes.

mod components;
mod numbered;
mod paths;

pub(crate) use components::Components;
pub(crate) use numbered::{Numbered, Rows};
pub(crate) use paths::path_to;
