//! The explorer and the games, without a network.

mod expected;
mod explorer;
mod formats;
mod mutants;
