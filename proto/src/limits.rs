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

/// A silent link is pinged after this long.
pub const PING_AFTER: Duration = Duration::from_secs(2);
/// A link counts as dead if a ping goes unanswered for this long.
pub const PING_TIMEOUT: Duration = Duration::from_secs(4);

/// Refuses a count that is over its limit.
pub fn check(what: &str, count: usize, limit: usize) -> Result<()> {
    if count > limit {
        let message = format!("too many {what}: {count}, and the limit is {limit}");
        return Err(Error::not_done(Reason::TooLarge, message));
    }
    Ok(())
}

/// Refuses a name that is empty, too long, or holds a control character.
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
pub fn check_register(key: &str, value: Option<&[u8]>) -> Result<()> {
    check_name("a key", key)?;
    check("bytes in a value", value.map_or(0, <[u8]>::len), VALUE_BYTES)
}

/// How many of these steps or replies, from the first, fit in one message.
pub fn fitting(sizes: impl IntoIterator<Item = usize>) -> usize {
    const FRAMING: usize = 32;
    let mut room = MESSAGE_BYTES - FRAMING;
    let fits = |size: &usize| room.checked_sub(size + FRAMING).map(|rest| room = rest).is_some();
    sizes.into_iter().take(LIST_STEPS).take_while(fits).count()
}
