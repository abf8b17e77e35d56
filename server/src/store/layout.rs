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

use std::ops::Range;

use bytes::Bytes;
use slmem_proto::v1::IdentifyResponse;
use slmem_proto::{Error, Reason, Result};

/// The version of these keys and of the messages under them.
pub(crate) const FORMAT_VERSION: u32 = 1;

/// What a store knows of itself.
#[derive(Clone, Copy, PartialEq, prost::Message)]
pub(crate) struct Meta {
    #[prost(uint32, tag = "1")]
    pub format_version: u32,
    #[prost(fixed64, tag = "2")]
    pub identity: u64,
    #[prost(fixed64, optional, tag = "3")]
    pub placement: Option<u64>,
    /// How many commits a disk store of format 1 has made.
    #[prost(uint64, tag = "4")]
    pub commits: u64,
    /// For a restored member of a list of stores, the identity that the list knows it by.
    #[prost(fixed64, optional, tag = "5")]
    pub listed_as: Option<u64>,
    /// The id of the etcd cluster that the store lives in.
    #[prost(fixed64, optional, tag = "6")]
    pub cluster: Option<u64>,
}

impl Meta {
    pub(crate) fn fresh() -> Self {
        Self { format_version: FORMAT_VERSION, identity: rand::random(), ..Self::default() }
    }

    /// The store that takes this one's place after a restore. Its identity is new, so it
    /// refuses every seat that this one gave out. Clients spread spaces over a list by its
    /// members' identities, so a member must still answer to its old one there.
    pub(crate) fn succeeded(self) -> Self {
        let listed = self.placement.is_some_and(|placement| placement != 0);
        let listed_as = listed.then_some(self.describe().store);
        Self { placement: self.placement, listed_as, ..Self::fresh() }
    }

    /// Keeps the first placement, and refuses any other.
    pub(crate) fn placed(self, wanted: Option<u64>) -> Result<Self> {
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

    pub(crate) fn describe(&self) -> IdentifyResponse {
        IdentifyResponse {
            store: self.listed_as.unwrap_or(self.identity),
            placement: self.placement,
        }
    }
}

pub(crate) fn check_format(version: u32, known: u32) -> Result<()> {
    if version > known {
        let message =
            format!("the store has format {version}, and this slmem knows only up to {known}");
        return Err(Error::not_done(Reason::Mismatch, message));
    }
    Ok(())
}

/// A record's key and its value, which is absent if the record is deleted.
#[derive(Clone, PartialEq, prost::Message)]
pub(crate) struct Entry {
    #[prost(string, tag = "1")]
    pub key: String,
    #[prost(bytes = "bytes", optional, tag = "2")]
    pub value: Option<Bytes>,
}

impl Entry {
    pub(crate) fn new(key: String, value: impl Into<Bytes>) -> Self {
        Self { key, value: Some(value.into()) }
    }

    /// The bytes of its key and value.
    pub(crate) fn size(&self) -> usize {
        self.key.len() + self.value.as_ref().map_or(0, Bytes::len)
    }
}

/// One thing that a store keeps.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Record {
    Meta,
    Shape(String),
    Seat(String, u32),
    Register(String, String),
}

impl Record {
    pub(crate) fn key(&self) -> String {
        match self {
            Self::Meta => "m".into(),
            Self::Shape(space) => format!("s/{space}\0h"),
            Self::Seat(space, process) => format!("s/{space}\0p{process:04}"),
            Self::Register(space, key) => register_key(space, key),
        }
    }

    pub(crate) fn parse(key: &[u8]) -> Option<Self> {
        if key == b"m" {
            return Some(Self::Meta);
        }
        let (space, rest) = str::from_utf8(key).ok()?.strip_prefix("s/")?.split_once('\0')?;
        let is_process = |text: &str| text.len() == 4 && text.bytes().all(|c| c.is_ascii_digit());
        match rest.split_at_checked(1)? {
            _ if space.is_empty() => None,
            ("h", "") => Some(Self::Shape(space.into())),
            ("p", process) if is_process(process) => {
                Some(Self::Seat(space.into(), process.parse().ok()?))
            }
            ("r", key) if !key.is_empty() => Some(Self::Register(space.into(), key.into())),
            _ => None,
        }
    }

    pub(crate) fn space(&self) -> &str {
        match self {
            Self::Meta => "",
            Self::Shape(space) | Self::Seat(space, _) | Self::Register(space, _) => space,
        }
    }
}

pub(crate) fn register_key(space: &str, key: &str) -> String {
    [START, space, "\0r", key].concat()
}

/// The space that a record's key belongs to, which for [`Meta`] is `""`.
pub(crate) fn space_of(key: &str) -> &str {
    key.strip_prefix(START).and_then(|rest| rest.split_once('\0')).map_or("", |(space, _)| space)
}

/// The range of a space's keys.
pub(crate) fn bounds(space: &str) -> Range<String> {
    format!("s/{space}\0")..format!("s/{space}\x01")
}

/// The first key of all spaces, and the first key after them.
pub(crate) const START: &str = "s/";
pub(crate) const END: &str = "s0";
