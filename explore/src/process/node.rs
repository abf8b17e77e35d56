//! One local state of a process.

/// What a process does next. Keys and values go by number.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Next {
    /// Begins one of so many operations. Its input is which.
    Invoke(u32),
    /// Its input is the value.
    Read {
        key: u32,
        exclusive: bool,
    },
    Write {
        key: u32,
        value: u32,
    },
    /// Flips a coin of so many sides. Its input is the side.
    Flip(u32),
    /// Ends an operation that takes no step.
    Local,
    /// The read of node `reader` has run, and its reply is on the way.
    Deliver {
        reader: u32,
        reply: u32,
    },
    Cut,
    Finished,
}

/// All that tells one local state from another, apart from its trail.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Node {
    pub process: usize,
    pub slot: usize,
    /// The operation that it is running.
    pub call: Option<u32>,
    pub next: Next,
    /// How many steps that operation has taken, if the plan bounds them.
    pub steps: u32,
    /// The number of its outputs so far.
    pub outputs: u32,
}
