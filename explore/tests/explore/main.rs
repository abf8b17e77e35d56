//! The explorer and the games, without a network.

mod command;
mod expected;
mod explorer;
mod formats;
mod mutants;
