//! The objects on simulated registers, one step at a time.

mod bounds;
mod catalog;
mod contention;
mod general;
mod json;
mod laws;
mod restarts;
mod simulation;
mod workload;
mod world;
