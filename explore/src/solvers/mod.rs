//! What the graph says about an object.
//!
//! | Module | Job |
//! |---|---|
//! | `orders` | The ways in which the operations so far can have been ordered |
//! | `strong`, `witness` | Decides linearizability, strong and plain, and says why not |
//! | `progress` | Finds the cycles in which a process starves |
//! | `liveness` | Finds deadlocks, and decides obstruction-freedom |
//! | `shortest` | Finds a shortest program that breaks the object |

pub(crate) mod liveness;
pub(crate) mod orders;
pub(crate) mod progress;
pub(crate) mod shortest;
pub(crate) mod strong;
pub(crate) mod witness;
