//! The `slmem` binary, as real processes on loopback.

mod backups;
mod browser;
mod conformance;
mod control;
mod disk;
mod etcd;
mod examples;
mod experiments;
mod games;
mod held;
mod histories;
mod languages;
mod limits;
mod objects;
mod own_games;
mod pages;
mod processes;
mod programs;
mod raw;
mod reports;
mod roots;
mod runs;
mod security;
mod soak;
mod tutorial;
mod wide;
