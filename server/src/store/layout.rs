//! The keys under which the disk and etcd stores keep things.
//!
//! | Key | Value |
//! |---|---|
//! | `m` | [`Meta`] |
//! | `s/SPACE\0h` | The space's `Shape` |
//! | `s/SPACE\0pNNNN` | The seat of process NNNN, and how to answer its resends |
//! | `s/SPACE\0rKEY` | A register's bytes |
//!
//! No name holds a `\0`, so a space's keys are one range and spaces sort by name.

use slmem_proto::v1::IdentifyResponse;
use slmem_proto::{Error, Reason, Result};

/// The version of these keys and of the messages under them.
pub const FORMAT_VERSION: u32 = 1;

/// What a store knows of itself.
#[derive(Clone, Copy, PartialEq, prost::Message)]
pub struct Meta {
    #[prost(uint32, tag = "1")]
    pub format_version: u32,
    #[prost(fixed64, tag = "2")]
    pub identity: u64,
    #[prost(fixed64, optional, tag = "3")]
    pub placement: Option<u64>,
    /// How many commits the disk store has made.
    #[prost(uint64, tag = "4")]
    pub commits: u64,
}

impl Meta {
    pub fn fresh() -> Self {
        Self { format_version: FORMAT_VERSION, identity: rand::random(), ..Self::default() }
    }

    /// Keeps the first placement, and refuses any other.
    pub fn placed(self, wanted: Option<u64>) -> Result<Self> {
        let complaint = match (self.placement, wanted) {
            (Some(own), Some(wanted)) if own != wanted => match (own, wanted) {
                (0, _) => "has been used on its own, so it cannot join a list of servers",
                (_, 0) => "is one of a list of servers; name them all, joined by +",
                _ => "belongs to a different list of servers",
            },
            _ => return Ok(Self { placement: self.placement.or(wanted), ..self }),
        };
        Err(Error::not_done(Reason::Mismatch, format!("this server {complaint}")))
    }

    pub fn describe(&self) -> IdentifyResponse {
        IdentifyResponse { store: self.identity, placement: self.placement }
    }
}

pub fn check_format(version: u32) -> Result<()> {
    if version > FORMAT_VERSION {
        let message = format!(
            "the store has format {version}, and this slmem knows only up to {FORMAT_VERSION}"
        );
        return Err(Error::not_done(Reason::Mismatch, message));
    }
    Ok(())
}

/// One thing that a store keeps.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Record {
    Meta,
    Shape(String),
    Seat(String, u32),
    Register(String, String),
}

impl Record {
    pub fn key(&self) -> String {
        match self {
            Self::Meta => "m".into(),
            Self::Shape(space) => format!("s/{space}\0h"),
            Self::Seat(space, process) => format!("s/{space}\0p{process:04}"),
            Self::Register(space, key) => format!("s/{space}\0r{key}"),
        }
    }

    pub fn parse(key: &[u8]) -> Option<Self> {
        if key == b"m" {
            return Some(Self::Meta);
        }
        let (space, rest) = str::from_utf8(key).ok()?.strip_prefix("s/")?.split_once('\0')?;
        match rest.split_at_checked(1)? {
            ("h", "") => Some(Self::Shape(space.into())),
            ("p", process) => Some(Self::Seat(space.into(), process.parse().ok()?)),
            ("r", key) => Some(Self::Register(space.into(), key.into())),
            _ => None,
        }
    }

    pub fn space(&self) -> &str {
        match self {
            Self::Meta => "",
            Self::Shape(space) | Self::Seat(space, _) | Self::Register(space, _) => space,
        }
    }
}

/// The first key of a space, and the first key after it.
pub fn bounds(space: &str) -> (String, String) {
    (format!("s/{space}\0"), format!("s/{space}\x01"))
}

/// The first key after all spaces.
pub const END: &str = "s0";
