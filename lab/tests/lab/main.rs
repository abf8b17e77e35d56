//! The checker, the explorer and the games, without a network.

mod checker;
mod explorer;
mod formats;
mod mutants;
mod recorded;
mod simulation;
