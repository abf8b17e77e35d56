//! The errors that a caller mends by giving some setting.
//!
//! Only the caller knows what its users call that setting. It can recognize such an error by
//! the end of its text, which survives the way from a worker, and add its own advice.

/// A free run's program has an item that only a scheduler can place.
pub const NEEDS_A_SCHEDULER: &str = "`cut` and `restart` need a scheduler";

/// An experiment file has the key `command`.
pub const FILE_NAMES_A_COMMAND: &str = "a file cannot make slmem run a command";

/// A client process was ordered to run a user's command, and was started without one.
pub const WORKER_HAS_NO_COMMAND: &str =
    "a worker runs only the command that its owner gave it, and this one has none";
