//! The client, against a server and a proxy in this process.

mod gateway;
mod handles;
mod proxy;
mod rig;
mod round_trips;
mod shards;
mod wait_requests;
