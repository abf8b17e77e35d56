//! The sizes that every server and client agrees on.

use std::time::Duration;

use crate::{Error, Reason, Result};

/// The most bytes in a register.
pub const VALUE_BYTES: usize = 1 << 20;
/// The most bytes in a key, a space's name or an object's kind.
pub const NAME_BYTES: usize = 256;
/// The most steps in one message. Clients split longer lists.
pub const LIST_STEPS: usize = 4096;
/// The most bytes in one gRPC message, which is gRPC's usual limit.
pub const MESSAGE_BYTES: usize = 4 << 20;
/// The most processes in a space.
pub const PROCESSES: usize = 1024;
/// The most bytes of unacknowledged replies that a seat keeps for resends.
pub const KEPT_BYTES: usize = 16 << 20;
/// The most unacknowledged replies that a seat keeps for resends.
pub const KEPT_REPLIES: usize = 4 * LIST_STEPS;

/// The metadata with which a `Session` call, by the value `yes`, asks to write into the
/// reserve of a full store. It is for the writes that an object needs to read or to shrink.
pub const RESERVE_KEY: &str = "slmem-reserve";

/// A link is pinged this often.
pub const PING_AFTER: Duration = Duration::from_secs(2);
/// A link counts as dead if nothing at all comes for this long after a ping.
pub const PING_TIMEOUT: Duration = Duration::from_secs(4);

/// How far a call may send ahead of its reader, if there is memory for that.
#[doc(hidden)]
pub const WIDE_WINDOW_BYTES: u32 = 2 << 20;
/// How far it may send ahead if there is not.
pub(crate) const NARROW_WINDOW_BYTES: u32 = 128 << 10;
/// A connection's own window is no limit, or calls that wait could stall all its others.
pub(crate) const CONNECTION_WINDOW_BYTES: u32 = 1 << 30;

/// The memory that a gateway or a proxy may spend on its clients' values: 256 MiB by default.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MemoryBudget(usize);

impl MemoryBudget {
    /// A budget of at least 32 MiB. With less, the largest message might never fit.
    pub fn new(bytes: u64) -> Result<Self> {
        if bytes < 32 << 20 {
            return Err(Error::invalid("a budget of memory must be at least 32MiB"));
        }
        Ok(Self(usize::try_from(bytes).unwrap_or(usize::MAX)))
    }

    /// Its size.
    pub fn bytes(self) -> usize {
        self.0
    }
}

impl Default for MemoryBudget {
    fn default() -> Self {
        Self(256 << 20)
    }
}

/// Refuses a count that is over its limit.
#[doc(hidden)]
pub fn check(what: &str, count: usize, limit: usize) -> Result<()> {
    if count > limit {
        let message = format!("too many {what}: {count}, and the limit is {limit}");
        return Err(Error::not_done(Reason::TooLarge, message));
    }
    Ok(())
}

/// Refuses a name that is empty, too long, or holds a control character.
#[doc(hidden)]
pub fn check_name(what: &str, name: &str) -> Result<()> {
    if name.len() > NAME_BYTES {
        return check(&format!("bytes in {what}"), name.len(), NAME_BYTES);
    }
    // Every step's key comes through here, and nearly all are printable ASCII.
    let printable = name.bytes().all(|byte| matches!(byte, b' '..=b'~'));
    if name.is_empty() || (!printable && name.contains(char::is_control)) {
        return Err(Error::invalid(format!(
            "{what} must not be empty or hold a control character, as {name:?} does"
        )));
    }
    Ok(())
}

/// Refuses a key or a value that no register can have.
#[doc(hidden)]
pub fn check_register(key: &str, value: Option<&[u8]>) -> Result<()> {
    check_name("a key", key)?;
    check("bytes in a value", value.map_or(0, <[u8]>::len), VALUE_BYTES)
}

/// How many of these steps or replies, from the first, fit in one message.
#[doc(hidden)]
pub fn fitting(sizes: impl IntoIterator<Item = usize>) -> usize {
    const FRAMING: usize = 32;
    let mut room = MESSAGE_BYTES - FRAMING;
    let fits = |size: &usize| room.checked_sub(size + FRAMING).map(|rest| room = rest).is_some();
    sizes.into_iter().take(LIST_STEPS).take_while(fits).count()
}
