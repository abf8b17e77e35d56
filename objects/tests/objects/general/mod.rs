//! The general construction: its replicas, pruning and checkpoints.
//!
//! The tests are in `seeds`, `races`, `space` and `upgrades`. A run of `seeds` draws a
//! `scenario`, and takes a `cluster` through `faults` and perhaps `calm`. The cluster shows
//! each step to the `oracle`, to `storage` and to the tally of `branches`.

mod branches;
mod calm;
mod cluster;
mod faults;
mod layout;
mod maps;
mod oracle;
mod races;
mod scenario;
mod seeds;
mod space;
mod storage;
mod upgrades;
mod wheels;
