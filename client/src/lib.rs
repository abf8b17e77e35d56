//! Strongly linearizable objects on an slmem server.
//!
//! ```no_run
//! # async fn example() -> slmem_client::Result<()> {
//! let client = slmem_client::Client::connect("127.0.0.1:7411").await?;
//! let mut board = client.join("board", 4).snapshot::<String>().await?;
//!
//! board.update(&"ready".to_owned()).await?;
//! let everyone: Vec<Option<String>> = board.scan().await?;
//! # Ok(()) }
//! ```
//!
//! The algorithms run here, in the client; the server only reads and writes. A
//! handle reconnects and resends by itself, until the operation's deadline. An
//! [`Error`] says whether the operation may have taken effect. After one, and
//! after a dropped future, the same handle can simply be used again.
//!
//! | Module | Job |
//! |---|---|
//! | `client`, `spaces` | Servers, single registers and administration |
//! | `join` | Taking a seat in an object |
//! | `handle`, [`typed`] | Running its operations |
//! | `seat` | Recovering from an operation that was cut short |
//! | `link`, `wait_requests` | Counting steps, and keeping scans from starving |
//! | `session`, `replicas` | Numbered steps, resends and failover |
//! | `stream` | One call's messages, packed if both ends agree |
//! | `error` | An algorithm's errors as the client's |
//! | `allowance` | The memory that one call of a gateway may take |
//! | [`gateway`] | The objects as a gRPC service, for other languages |

mod allowance;
mod client;
mod error;
pub mod gateway;
mod handle;
mod join;
mod link;
mod replicas;
mod seat;
mod session;
mod spaces;
mod stream;
pub mod typed;
mod wait_requests;

pub use client::{Client, Options};
pub use handle::Handle;
pub use join::Join;
pub use link::{Cost, Traced};
pub use slmem_objects as objects;
pub use slmem_proto::dial::Credentials;
pub use slmem_proto::{Error, Outcome, Reason, Result, Token};
