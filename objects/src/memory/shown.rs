//! What a register holds, in words that a person can read.

use ciborium::Value;
use serde::Serialize;

/// Puts a register's bytes in words, unless they are not of the type that it knows.
pub type Show = fn(&[u8]) -> Option<String>;

/// Bytes of no known type: as text if they are text, then as CBOR, and else in hexadecimal.
///
/// ```
/// use slmem_objects::memory::show_bytes;
///
/// assert_eq!(show_bytes(b"[1,2]"), "[1,2]");
/// assert_eq!(show_bytes(b"\x82\x01\x63inc"), "[1, \"inc\"]");
/// assert_eq!(show_bytes(b"\xff\x00"), "0xff00");
/// ```
pub fn show_bytes(bytes: &[u8]) -> String {
    let as_cbor = || {
        let mut rest = bytes;
        let value = ciborium::from_reader(&mut rest).ok()?;
        rest.is_empty().then(|| show_value(&value))
    };
    as_text(bytes).or_else(as_cbor).unwrap_or_else(|| {
        bytes.iter().fold("0x".into(), |digits, byte| digits + &format!("{byte:02x}"))
    })
}

/// A value much as JSON would write it.
pub(super) fn show(value: &impl Serialize) -> Option<String> {
    Value::serialized(value).ok().as_ref().map(show_value)
}

fn as_text(bytes: &[u8]) -> Option<String> {
    let is_text = |text: &&str| !text.is_empty() && !text.contains(char::is_control);
    str::from_utf8(bytes).ok().filter(is_text).map(str::to_owned)
}

fn show_value(value: &Value) -> String {
    let list = |items: Vec<String>| items.join(", ");
    match value {
        // A snapshot's entry is JSON text, or the number of the object above it.
        Value::Bytes(bytes) => match (as_text(bytes), bytes[..].try_into()) {
            (Some(text), _) => text,
            (None, Ok(number)) => i64::from_le_bytes(number).to_string(),
            (None, Err(_)) => show_bytes(bytes),
        },
        Value::Integer(number) => i128::from(*number).to_string(),
        Value::Float(number) => number.to_string(),
        Value::Text(text) => format!("{text:?}"),
        Value::Bool(truth) => truth.to_string(),
        Value::Tag(_, inner) => show_value(inner),
        Value::Array(items) => format!("[{}]", list(items.iter().map(show_value).collect())),
        Value::Map(fields) => {
            let field = |(name, value): &(Value, Value)| {
                let name = name.as_text().map_or_else(|| show_value(name), str::to_owned);
                format!("{name}: {}", show_value(value))
            };
            format!("{{{}}}", list(fields.iter().map(field).collect()))
        }
        _ => "null".into(),
    }
}
