//! The checker, and the formats of histories.

mod checker;
mod formats;
mod recorded;
mod saved;
mod simulation;
