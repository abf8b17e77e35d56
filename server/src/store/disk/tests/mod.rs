//! The disk store's tests.
//!
//! | Module | Job |
//! |---|---|
//! | `damage` | Crashes and damage, done to real files |
//! | `faults` | A fault at every operation, on the `simulated` files of a `machine` |
//! | `decoding` | Properties of the log's format |
//! | `samples` | Stores and changes for them all |

mod damage;
mod decoding;
mod faults;
mod machine;
mod samples;
mod simulated;
