//! The checker, and the formats of histories.

mod brute_force;
mod cases;
mod checker;
mod formats;
mod own;
mod readers;
mod recorded;
mod saved;
mod simulation;
mod wide;
