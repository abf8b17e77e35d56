//! A proxy that delays, cuts and schedules slmem's register steps.
//!
//! It understands the protocol, so it can take a list of steps apart and put other
//! clients' steps in between. It never reorders one client's own steps, and never
//! changes or invents a message: whatever it does, a network could have done.
//!
//! | Module | Job |
//! |---|---|
//! | `faults` | Delays, chances and rules, as a fault file gives them |
//! | `board` | What is held, withheld or partitioned |
//! | `relay` | One session's messages, in both directions |
//! | `forward` | The services that pass through |
//! | `control`, `controller` | The control service, and its client |
//! | `timer` | Waits that are shorter than a millisecond |

mod board;
mod control;
mod controller;
mod faults;
mod forward;
mod relay;
mod timer;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use parking_lot::Mutex;
use slmem_proto::Result;
use slmem_proto::dial::{Credentials, Wire};
use slmem_proto::listen::Listener;
use slmem_proto::rotation::Rotation;
use slmem_proto::v1::{admin_server, control_server, registers_server};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tonic::service::Routes;

use board::Board;
pub use board::Fired;
pub use controller::Controller;
pub use faults::{Access, Effect, Faults, Rule};
pub use slmem_proto::v1::{Lane, Target, Verb};

/// The most sessions at once.
const SESSIONS: usize = 4096;

/// A proxy in front of one store. Clones share it.
#[derive(Clone)]
pub struct Proxy(Arc<Shared>);

struct Shared {
    upstreams: Rotation<Wire>,
    unary_calls: AtomicU64,
    sessions: Arc<Semaphore>,
    board: Mutex<Board>,
}

impl Proxy {
    /// A proxy to a server, or to several of one store, joined by commas.
    pub fn new(upstream: &str, credentials: &Credentials, faults: Faults) -> Result<Self> {
        faults.validate()?;
        Ok(Self(Arc::new(Shared {
            upstreams: Rotation::new(Wire::each(upstream, credentials)?)?,
            unary_calls: AtomicU64::new(0),
            sessions: Arc::new(Semaphore::new(SESSIONS)),
            board: Mutex::new(Board::new(faults)),
        })))
    }

    /// Serves registers and the control service until `shutdown` is cancelled.
    pub async fn serve(&self, listener: Listener, shutdown: CancellationToken) -> Result<()> {
        let forward = forward::Forward { proxy: self.0.clone(), shutdown: shutdown.clone() };
        let routes = Routes::new(registers_server::RegistersServer::new(forward.clone()))
            .add_service(admin_server::AdminServer::new(forward))
            .add_service(control_server::ControlServer::new(control::Service(self.0.clone())));
        let names = [
            registers_server::SERVICE_NAME,
            admin_server::SERVICE_NAME,
            control_server::SERVICE_NAME,
        ];
        listener.serve(routes, &names, shutdown).await
    }

    /// The faults that rules and chance have fired, up to the first 100,000.
    pub fn fired(&self) -> Vec<Fired> {
        self.0.board.lock().fired.clone()
    }
}
