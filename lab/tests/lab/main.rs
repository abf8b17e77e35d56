//! The lab's files. Tests of live processes need the binary, and are in `cli`.

mod files;
#[path = "../../../check/tests/check/saved.rs"]
mod saved;
