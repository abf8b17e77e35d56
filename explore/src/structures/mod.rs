//! Data structures and graph algorithms that know nothing of processes.

mod components;
mod numbered;
mod paths;

pub use components::Components;
pub use numbered::{Numbered, Rows};
pub use paths::path_to;
